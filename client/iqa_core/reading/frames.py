"""What every decoder hands over: a file's layout at once, and its samples on demand."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from iqa_core.base.arrays import Array
from iqa_core.base.errors import ImageError, one_line
from iqa_core.reading.color_space import ColourSpace

Colour = Literal["grey", "RGB", "CMYK", "YCbCr", "LAB"]
COLOUR_CHANNELS: dict[Colour, int] = {"grey": 1, "RGB": 3, "CMYK": 4, "YCbCr": 3, "LAB": 3}

Position: TypeAlias = tuple[int, ...]
Box: TypeAlias = tuple[int, int, int, int]
"""Left, top, width and height."""


@dataclass(frozen=True)
class Level:
    """One resolution of a pyramid, of which any part can be read without the rest."""

    width: int
    height: int
    read: Callable[[Position, Box], Array]
    """As `Frames.read`, for a box that lies within this level."""


@dataclass
class Frames:
    """Planes of one size and type: a photo has one, a stack or an animation many."""

    width: int
    height: int
    read: Callable[[Position], Array]
    """From a position along `axes` to samples of shape [height, width] or [height, width, n].
    A masked array says which are missing."""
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
    colour_space: ColourSpace | None = None
    """Where the file names one that is not sRGB. It comes before `icc`."""
    orientation: int = 1
    """As in EXIF, 1 to 8."""
    levels: list[Level] = field(default_factory=list)
    """Largest first, starting at full size."""
    is_slide: bool = False
    """A slide scanner wrote it."""
    is_camera_raw: bool = False
    place: dict[str, int] = field(default_factory=dict)
    """Where these planes are on a plate."""
    names: dict[str, str] = field(default_factory=dict)
    """What the file calls them, under "series" or "well"."""
    channel_names: tuple[str, ...] = ()
    spacing_um: dict[str, float] = field(default_factory=dict)
    warnings: set[str] = field(default_factory=set)
    """`read` may add to these."""
    decoded_pixels: int = 0
    """How many pixels `read` decodes at once, if more than one plane's."""
    keeps_open: object = None
    """The file closes when the last reference to this goes."""


def unreadable_frames(error: Exception) -> Frames:
    """Stands for one bad image in a file of many, so that the others are still read."""

    def read(_: Position) -> Array:
        raise error

    return Frames(1, 1, read)


def scale_of(bits: int | None) -> int | None:
    """White for a camera's stated bit depth, if that says more than a sample type does."""
    return 2**bits - 1 if bits and 8 < bits < 16 else None


@contextmanager
def blaming(kind: str) -> Iterator[None]:
    """Decoders raise every kind of exception on bad data."""
    try:
        yield
    except ImageError:
        raise
    except MemoryError as error:
        raise ImageError(f"not enough memory to decode the {kind}") from error
    except Exception as error:
        cause = one_line(error).replace("not identified by this driver", "its header is invalid")
        raise ImageError(f"the {kind} is damaged or cut short ({cause})") from error
