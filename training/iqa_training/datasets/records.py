"""What every reader returns."""

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from iqa_core.base.arrays import Array, Pixels
from iqa_core.base.errors import ImageError
from iqa_core.reading import ReadOptions, choose_plane, open_planes


@dataclass(frozen=True)
class RatedImage:
    """An image file, with what its data set says of it."""

    path: Path
    rating: float
    """As the data set gives it."""
    reference: str
    """The picture that it was made from, or its own name. One reference stays in one split."""
    distortion: str | None = None

    def read(self) -> Pixels:
        """uint8 sRGB, [height, width, 3]. Raises `ImageError` if the file cannot be read."""
        return read_pixels(self.path)


@dataclass(frozen=True)
class Dataset:
    """Rated images, and the scale of their ratings."""

    name: str
    images: tuple[RatedImage, ...]
    scale: tuple[float, float]
    """The ratings that stand for the worst and for the best quality."""

    def qualities(self) -> Array:
        """The ratings from 0 to 100, higher is better."""
        worst, best = self.scale
        return np.array([(image.rating - worst) / (best - worst) * 100 for image in self.images])

    @property
    def references(self) -> list[str]:
        """Each once, in order of name."""
        return sorted({image.reference for image in self.images})

    @property
    def distortions(self) -> list[str]:
        """Each once, in order of name, which is the order of a classifier's outputs."""
        return sorted({image.distortion for image in self.images if image.distortion})

    def with_references(self, references: Collection[str]) -> Self:
        """Only these references' images, on the same scale."""
        chosen = set(references)
        kept = tuple(image for image in self.images if image.reference in chosen)
        return dataclasses.replace(self, images=kept)

    def with_distortions(self, distortions: Collection[str]) -> Self:
        """Only the images with these distortions. Raises `ValueError` for one that it lacks."""
        if unknown := sorted(set(distortions) - set(self.distortions)):
            known = ", ".join(self.distortions) or "none"
            raise ValueError(f"{self.name}: no distortion is called {unknown[0]!r}; it has {known}")
        kept = tuple(image for image in self.images if image.distortion in distortions)
        return dataclasses.replace(self, images=kept)


def read_pixels(path: Path) -> Pixels:
    """What `Client` would score."""
    try:
        plane, _ = choose_plane(open_planes(path, ReadOptions()), None)
        return plane.read().pixels
    except ImageError as error:
        raise ImageError(f"{path}: {error}") from error
