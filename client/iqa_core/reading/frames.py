"""What every decoder hands over: a file's layout at once, and its samples on demand."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from iqa_core.base.arrays import Array

Colour = Literal["grey", "RGB", "CMYK", "YCbCr", "LAB"]
COLOUR_CHANNELS: dict[Colour, int] = {"grey": 1, "RGB": 3, "CMYK": 4, "YCbCr": 3, "LAB": 3}


@dataclass
class Frames:
    """Planes of one size and type: a photo has one, a stack or an animation many."""

    width: int
    height: int
    read: Callable[[tuple[int, ...]], Array]
    """From a position along `axes` to samples of shape [height, width] or [height, width, n]."""
    axes: dict[str, int] = field(default_factory=dict)
    colour: Colour | None = None
    """None: grey, grey with alpha, RGB or RGBA, by the number of samples."""
    has_alpha: bool = False
    premultiplied: bool = False
    white_is_zero: bool = False
    full_scale: int | None = None
    """The value of white, where the file states one that is not its sample type's largest."""
    is_photo: bool = False
    """Cameras and browsers use this format, so its values are never windowed."""
    icc: bytes | None = None
    orientation: int = 1
    """As in EXIF, 1 to 8."""
    warnings: set[str] = field(default_factory=set)
    """`read` may add to these."""
    decoded_pixels: int = 0
    """How many pixels `read` decodes at once, if more than one plane's."""
    keeps_open: object = None
    """The file closes when the last reference to this goes."""
