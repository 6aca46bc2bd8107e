"""What every decoder returns: a file's layout at once, and its samples on demand."""

from collections.abc import Callable, Collection, Iterable, Iterator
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
    channel_colours: tuple[str, ...] = ()
    """How the file displays each channel, as "#rrggbb"; "" where it does not say."""
    spacing_um: dict[str, float] = field(default_factory=dict)
    warnings: set[str] = field(default_factory=set)
    """`read` may add to these."""
    decoded_pixels: int = 0
    """How many pixels `read` decodes at once, if more than one plane's."""
    recorded: Collection[Position] | None = None
    """The positions that hold data, if not all do."""
    is_cut_short: bool = False
    """The other positions were lost with the end of the file, rather than never recorded."""
    absence: str = ""
    """Why they are absent, as a clause, if the reader knows."""
    gaps_are_lost: bool = False
    """Masked samples should have been written, unlike a mosaic's gaps or a no-data value."""
    has_unnamed_axes: bool = False
    """The file does not say what its pages are."""
    unnamed_samples: int = 0
    """The number of samples a pixel, if the writer may only have guessed that they are colours."""
    keeps_open: object = None
    """The file closes when the last reference to this goes."""


def unreadable_frames(error: Exception) -> Frames:
    """Return a placeholder that raises `error` when read, so a file's other images go on."""

    def read(_: Position) -> Array:
        raise error

    return Frames(1, 1, read)


def scale_of(bits: int | None) -> int | None:
    """Return the largest value of a bit depth from 9 to 15, which no sample type implies."""
    return 2**bits - 1 if bits and 8 < bits < 16 else None


def hex_colour(rgb: Iterable[int]) -> str:
    """Format red, green and blue from 0 to 255 as "#rrggbb", ignoring any alpha."""
    return "#" + bytes(map(int, rgb))[:3].hex()


@contextmanager
def as_image_errors(kind: str) -> Iterator[None]:
    """Turn whatever a decoder raises on bad data into an `ImageError` about the `kind` of file."""
    try:
        yield
    except ImageError:
        raise
    except MemoryError as error:
        raise ImageError(f"not enough memory to decode the {kind}") from error
    except Exception as error:
        cause = one_line(error).replace("not identified by this driver", "its header is invalid")
        raise ImageError(f"the {kind} is damaged or cut short ({cause})") from error
