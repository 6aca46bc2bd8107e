"""Random patches of rated images, each with its image's quality and distortion."""

import copy
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from iqa_core.base.arrays import Array, Pixels
from iqa_training.datasets.records import Dataset
from iqa_training.fitting.loop import device
from iqa_training.progress import track

# Patches start on JPEG's grid, as they do when an image is scored.
_ALIGNMENT = 8


@dataclass(frozen=True)
class Batch:
    pixels: Tensor
    """uint8 [n, side, side, 3]."""
    quality: Tensor
    """[n, 1], from 0 to 1."""
    label: Tensor
    """[n]: positions in the data set's `distortions`, or -1 where it names none."""


class Patches:
    """Images are decoded once, to a temporary file in `scratch`: they need not fit in memory."""

    def __init__(self, dataset: Dataset, side: int, border: int, scratch: Path) -> None:
        self._side = side
        self._pixels = _decode(dataset, side, border, scratch)
        self._qualities = dataset.qualities().astype(np.float32) / 100
        self._references = np.array([image.reference for image in dataset.images])
        numbers = {name: number for number, name in enumerate(dataset.distortions)}
        self._labels = np.array([numbers.get(i.distortion or "", -1) for i in dataset.images])
        self.images = np.arange(len(dataset.images))

    def with_references(self, references: tuple[str, ...]) -> Self:
        return self._where(np.isin(self._references[self.images], references))

    def with_labels(self, labels: list[int]) -> Self:
        return self._where(np.isin(self._labels[self.images], labels))

    def draw(self, rng: Generator, images: int, each: int = 1) -> Batch:
        """`each` patches, one after the other, from each of `images` random images."""
        return self.draw_from(rng, np.repeat(rng.choice(self.images, images), each))

    def draw_from(self, rng: Generator, images: Array) -> Batch:
        """One patch from each of these images, half of them mirrored."""
        side = self._side
        pixels = np.empty((len(images), side, side, 3), np.uint8)
        for patch, number, draws in zip(pixels, images, rng.random((len(images), 3)), strict=True):
            image = self._pixels[number]
            top, left = (
                int(draw * ((size - side) // _ALIGNMENT + 1)) * _ALIGNMENT
                for draw, size in zip(draws[:2].tolist(), image.shape[:2], strict=True)
            )
            block = image[top : top + side, left : left + side]
            patch[:] = block[:, ::-1] if draws[2] < 0.5 else block
        arrays = pixels, self._qualities[images, None], self._labels[images]
        return Batch(*(torch.from_numpy(array).to(device()) for array in arrays))

    def _where(self, kept: Array) -> Self:
        subset = copy.copy(self)
        subset.images = self.images[kept]
        return subset


def _decode(dataset: Dataset, side: int, border: int, scratch: Path) -> list[Pixels]:
    shapes = []
    with tempfile.TemporaryFile(dir=scratch) as file:
        for image in track(dataset.images, f"Reading {dataset.name}", len(dataset.images)):
            pixels = image.read()
            margins = [(border, max(border, side - border - size)) for size in pixels.shape[:2]]
            padded = np.pad(pixels, [*margins, (0, 0)], "symmetric")
            file.write(padded.tobytes())
            shapes.append(padded.shape)
        file.flush()
        stored = np.asarray(np.memmap(file, np.uint8, "r"))
    parts = np.split(stored, np.cumsum([np.prod(shape) for shape in shapes])[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
