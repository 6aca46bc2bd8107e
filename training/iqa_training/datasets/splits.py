"""Random splits by reference, so that no scene is on two sides of one."""

import dataclasses
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np

from iqa_training.datasets.records import Dataset, RatedImage

FORMAT = 1


class Split(msgspec.Struct, frozen=True):
    """The references in each part."""

    training: tuple[str, ...]
    validation: tuple[str, ...]
    test: tuple[str, ...]
    format: int = FORMAT
    by: Literal["reference", "image"] = "reference"
    """By `image`, the parts hold the references of `each_its_own_reference`."""


def each_its_own_reference(dataset: Dataset) -> Dataset:
    """For a split by image, which lets a scene be on both sides."""
    images = (dataclasses.replace(image, reference=_image_key(image)) for image in dataset.images)
    return dataclasses.replace(dataset, images=tuple(images))


def split_by_reference(dataset: Dataset, held_out: tuple[float, float], seed: int) -> Split:
    """Draw a split.

    Args:
        dataset: Its references are shared out.
        held_out: The shares, from 0 to 1, for validation and for testing.
        seed: Decides the draw.

    Raises:
        ValueError: No reference would be left for training.
    """
    references = dataset.references
    shuffled = [references[n] for n in np.random.default_rng(seed).permutation(len(references))]
    validation, test = (max(1, round(s * len(references))) if s else 0 for s in held_out)
    if validation + test >= len(references):
        raise ValueError(
            f"{dataset.name}: a split needs at least {validation + test + 1} references, "
            f"and it has {len(references)}"
        )
    return Split(
        training=tuple(sorted(shuffled[test + validation :])),
        validation=tuple(sorted(shuffled[test : test + validation])),
        test=tuple(sorted(shuffled[:test])),
    )


def held_out_by(dataset: Dataset, path: Path) -> Dataset:
    """The test images of a saved split, or a `ValueError` if it is a split of other data."""
    try:
        split = msgspec.json.decode(path.read_bytes(), type=Split)
    except msgspec.DecodeError as error:
        raise ValueError(f"{path}: not a split ({error})") from error
    if split.format != FORMAT:
        raise ValueError(f"{path}: format {split.format} is not known to this release")
    names = [
        _image_key(image) if split.by == "image" else image.reference for image in dataset.images
    ]
    if unknown := sorted(set(split.test) - set(names)):
        raise ValueError(f"{path}: {dataset.name} has no {split.by} {unknown[0]!r}")
    held_out = set(split.test)
    kept = (image for image, name in zip(dataset.images, names, strict=True) if name in held_out)
    return dataclasses.replace(dataset, images=tuple(kept))


def _image_key(image: RatedImage) -> str:
    return f"{image.reference}/{image.distortion or ''}/{image.path.name}"
