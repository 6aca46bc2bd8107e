"""How a result finds its picture again, to show it."""

import io
from dataclasses import dataclass, field

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Pixels
from iqa_core.reading import ReadOptions

_THUMBNAIL_SIDE = 512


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
    step = -(-max(pixels.shape[:2]) // _THUMBNAIL_SIDE)
    # Picking pixels out, unlike averaging them, takes no longer for a large picture.
    picked = pixels[::step, ::step]
    encoded = io.BytesIO()
    Image.fromarray(picked).save(encoded, "JPEG", quality=70)
    return encoded.getvalue()


def unpack_thumbnail(data: bytes) -> Pixels:
    return np.asarray(Image.open(io.BytesIO(data)))
