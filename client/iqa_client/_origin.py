"""How a result finds its picture again, to show it."""

import io
import sys
from dataclasses import dataclass, field

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Pixels
from iqa_core.reading import ReadOptions

NOTEBOOK_SIDE = 768
_DEFAULT_SIDE = 256  # few are ever looked at, and this adds under a millisecond to each
_NOTEBOOKS = ("ipykernel", "marimo")


@dataclass(frozen=True)
class Origin:
    """What a result was made from. It is small, as users keep results by the million."""

    file: str | None = None
    """An absolute path, which outlasts a change of directory."""
    options: ReadOptions = field(default_factory=ReadOptions)
    thumbnail: bytes | None = None
    """A JPEG of an image that was passed in memory, which its owner may change or free."""
    labels: tuple[str, ...] = ()
    """The model's, which a result without a score does not list."""


def pack_thumbnail(pixels: Pixels) -> bytes:
    import simplejpeg

    side = NOTEBOOK_SIDE if any(name in sys.modules for name in _NOTEBOOKS) else _DEFAULT_SIDE
    step = -(-max(pixels.shape[:2]) // side)
    # Subsampling, unlike averaging, takes no longer for a large picture.
    sampled = pixels[::step, ::step]
    # NumPy gathers scattered pixels three times as fast by channel.
    packed = np.empty(sampled.shape, np.uint8)
    for channel in range(3):
        packed[..., channel] = sampled[..., channel]
    return bytes(simplejpeg.encode_jpeg(packed, 70, colorsubsampling="420"))


def unpack_thumbnail(data: bytes) -> Pixels:
    return np.asarray(Image.open(io.BytesIO(data)))
