"""Linear filters on grey images: float32 arrays of shape [height, width]."""

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Array, Floats


def resize(image: Array, shape: tuple[int, ...]) -> Floats:
    """Return `image` resampled to `shape`, a height and a width, without aliasing."""
    source = Image.fromarray(image.astype(np.float32))
    return np.asarray(source.resize((shape[1], shape[0]), Image.Resampling.LANCZOS))


def fitted_shape(shape: tuple[int, ...], max_side: float) -> tuple[int, int]:
    """Return `shape`, scaled down if it is longer than `max_side`."""
    zoom = min(1, max_side / max(shape[:2]))
    return max(1, round(shape[0] * zoom)), max(1, round(shape[1] * zoom))


def smooth(image: Floats, passes: int = 1) -> Floats:
    """Return `image` under a binomial filter, whose variance is half of `passes`."""
    for _ in range(passes):
        padded = np.pad(image, 1, mode="edge")
        rows = padded[:-2] + padded[2:] + 2 * padded[1:-1]
        image = (rows[:, :-2] + rows[:, 2:] + 2 * rows[:, 1:-1]) / 16
    return image


def high_pass(image: Floats, scale: int) -> Floats:
    """Return the detail of `image` that is finer than about `scale` pixels."""
    source = Image.fromarray(image)
    coarse = Image.fromarray(smooth(np.asarray(source.reduce(scale))))
    box = (0, 0, source.width / scale, source.height / scale)
    return np.asarray(
        image - np.asarray(coarse.resize(source.size, Image.Resampling.BILINEAR, box))
    )


def pool(image: Array, cell: int) -> Floats:
    """Return the mean of each square of `cell` pixels."""
    return np.asarray(Image.fromarray(image.astype(np.float32, copy=False)).reduce(cell))
