"""Scoring a data set as users would: through `Client`."""

import os
from dataclasses import dataclass

import numpy as np

from iqa_client import Client, ImageError, Result
from iqa_core.base.arrays import Array
from iqa_training.datasets import Dataset, RatedImage
from iqa_training.progress import track


@dataclass(frozen=True)
class Scored:
    """The first four have an entry for each image that got a score."""

    images: list[RatedImage]
    qualities: Array
    scores: Array
    diagnoses: list[str | None]
    unscored: list[Result]

    def by_distortion(self) -> dict[str, Array]:
        """Each true distortion, in order of name -> the positions of its images."""
        truths = np.array([image.distortion or "" for image in self.images])
        kinds = sorted(set(truths.tolist()) - {""})
        return {kind: np.flatnonzero(truths == kind) for kind in kinds}


def score_dataset(client: Client, dataset: Dataset) -> Scored:
    """Score every image; of a stack, the first plane.

    Raises:
        ImageError: Not one image got a score.
    """
    paths = [os.fspath(image.path) for image in dataset.images]
    by_path: dict[str | None, Result] = {}
    for result in track(client.score_many(paths, maps=False), "Scoring", len(paths)):
        by_path.setdefault(result.path, result)
    results = [by_path[path] for path in paths]
    kept = [number for number, result in enumerate(results) if result.score is not None]
    unscored = [result for result in results if result.score is None]
    if not kept:
        example = f" ({unscored[0].path}: {why_unscored(unscored[0])})" if unscored else ""
        raise ImageError(f"{dataset.name}: no image could be scored{example}")
    return Scored(
        images=[dataset.images[number] for number in kept],
        qualities=dataset.qualities()[kept],
        scores=np.array([results[number].score for number in kept]),
        diagnoses=[results[number].distortion for number in kept],
        unscored=unscored,
    )


def why_unscored(result: Result) -> str:
    """Its error, or else its warnings."""
    return result.error or ", ".join(result.warnings)
