"""Making files to read, and reading them."""

import io

import numpy as np
import tifffile
from PIL import Image

from iqa_core.reading import ReadOptions, open_planes


def planes(source, **options):
    return list(open_planes(source, ReadOptions(**options)))


def read(source, **options):
    return planes(source, **options)[0].read()


def saved(image, codec, **options):
    buffer = io.BytesIO()
    (Image.fromarray(image) if isinstance(image, np.ndarray) else image).save(
        buffer, codec, **options
    )
    return buffer.getvalue()


def tiff(array, **options):
    buffer = io.BytesIO()
    tifffile.imwrite(buffer, array, **options)
    return buffer.getvalue()


def stretched(pixels, white):
    return (pixels * (white / 255)).round().astype(np.uint16)


def with_alpha(pixels, alpha=255):
    return np.dstack([pixels, np.broadcast_to(alpha, pixels.shape[:2])]).astype(pixels.dtype)


def distance(a, b):
    return np.abs(a.astype(float) - b).mean()
