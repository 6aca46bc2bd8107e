"""Patches of rated images, each with its image's quality and distortion."""

import copy
import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from iqa_core.base.arrays import Array, Pixels
from iqa_core.bundles.manifest import Grid
from iqa_training.datasets.records import Dataset
from iqa_training.fitting.loop import device
from iqa_training.papers.options import Options
from iqa_training.progress import track


@dataclass(frozen=True)
class Batch:
    """Patches with their labels, on the device that trains."""

    pixels: Tensor
    """uint8 [n, side, side, 3]."""
    quality: Tensor
    """[n, 1], from 0 to 1."""
    label: Tensor
    """[n]: positions in the data set's `distortions`, or -1 where it names none."""

    def joined(self, other: "Batch") -> "Batch":
        """These patches, and then the other's."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Batch(*map(torch.cat, pairs))


class Patches:
    """Images are decoded once, to a temporary file: they need not fit in memory.

    Args:
        dataset: The rated images.
        side: Of a patch, in pixels.
        grid: How the network's bundle cuts images; tiles are its whole cells.
        options: Decide how batches are sampled.
        scratch: The folder for the temporary file.
    """

    def __init__(
        self, dataset: Dataset, side: int, grid: Grid, options: Options, scratch: Path
    ) -> None:
        self._side, self._stride, self._options = side, grid.cell, options
        self._pixels = _decode(dataset, side, grid.border, scratch)
        self._qualities = dataset.qualities().astype(np.float32) / 100
        self._references = np.array([image.reference for image in dataset.images])
        numbers = {name: number for number, name in enumerate(dataset.distortions)}
        self._labels = np.array([numbers.get(i.distortion or "", -1) for i in dataset.images])
        self.images: Array = np.arange(len(dataset.images))
        self._subsets: dict[bytes, Self] = {}
        self._epoch, self._order = 0, np.empty((0, 3), int)

    def with_references(self, references: tuple[str, ...]) -> Self:
        """Those of some references' images."""
        return self._subset(np.isin(self._references[self.images], references))

    def with_labels(self, labels: list[int]) -> Self:
        """Those of the images with some distortions, given by position."""
        return self._subset(np.isin(self._labels[self.images], labels))

    def steps_per_epoch(self, size: int) -> int:
        """How many batches of `size` take in every tile."""
        return math.ceil(sum(len(self._tiles(image)) for image in self.images) / size)

    def batch(self, step: int, rng: Generator, size: int) -> Batch:
        """A step's patches: random ones, or the next of an epoch's shuffled tiles."""
        if self._options.sampling == "random":
            return self.draw(rng, size)
        if not len(self._order):
            self._shuffle(0)
        epoch, done = divmod(step, math.ceil(len(self._order) / size))
        if epoch != self._epoch:
            self._shuffle(epoch)
        positions = self._order.take(range(done * size, (done + 1) * size), 0, mode="wrap")
        return self._crop(positions, rng.random(size))

    def draw(self, rng: Generator, images: int, each: int = 1) -> Batch:
        """`each` random patches, one after the other, from each of `images` random images."""
        return self.draw_from(rng, np.repeat(rng.choice(self.images, images), each))

    def draw_from(self, rng: Generator, images: Array) -> Batch:
        """One random patch from each of these images."""
        draws, alignment = rng.random((len(images), 3)), self._options.alignment
        max_corner = np.array([self._pixels[image].shape[:2] for image in images]) - self._side
        corners = (draws[:, :2] * (max_corner // alignment + 1)).astype(int) * alignment
        return self._crop(np.column_stack([images, corners]), draws[:, 2])

    def tiles_of(self, image: int, max_count: int) -> Iterator[Batch]:
        """Every tile of an image, unmirrored, at most `max_count` at a time."""
        tiles = self._tiles(image)
        for part in np.array_split(tiles, math.ceil(len(tiles) / max_count)):
            yield self._crop(part, np.ones(len(part)))

    def _tiles(self, image: int) -> Array:
        """[tiles, 3]: image, top and left."""
        height, width = (size - self._side + 1 for size in self._pixels[image].shape[:2])
        positions = np.mgrid[image : image + 1, : height : self._stride, : width : self._stride]
        return positions.reshape(3, -1).T

    def _shuffle(self, epoch: int) -> None:
        """The order depends on the epoch alone, so that a resumed run finds it again."""
        tiles = np.concatenate([self._tiles(image) for image in self.images])
        self._epoch, self._order = epoch, np.random.default_rng(epoch).permutation(tiles)

    def _crop(self, positions: Array, flip_draws: Array) -> Batch:
        side, images = self._side, positions[:, 0]
        pixels = np.empty((len(positions), side, side, 3), np.uint8)
        for patch, (image, top, left), flip_draw in zip(
            pixels, positions.tolist(), flip_draws, strict=True
        ):
            block = self._pixels[image][top : top + side, left : left + side]
            patch[:] = block[:, ::-1] if self._options.mirror and flip_draw < 0.5 else block
        arrays = pixels, self._qualities[images, None], self._labels[images]
        return Batch(*(torch.from_numpy(array).to(device()) for array in arrays))

    def _subset(self, kept: Array) -> Self:
        """Subsets are kept, and with them their shuffled tiles."""
        if (key := kept.tobytes()) not in self._subsets:
            subset = self._subsets[key] = copy.copy(self)
            subset.images, subset._subsets, subset._order = self.images[kept], {}, self._order[:0]
        return self._subsets[key]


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
