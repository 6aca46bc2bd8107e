"""The planes of an opened source, each decoded on demand to upright sRGB."""

import math
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Array, Pixels
from iqa_core.base.errors import ImageError, one_line
from iqa_core.base.limits import MAX_PIXELS, MIN_SIDE
from iqa_core.reading.colour import split_alpha, to_srgb
from iqa_core.reading.frames import Frames
from iqa_core.reading.intensity import Window, choose_window, full_window, spread_out


@dataclass(frozen=True)
class ReadOptions:
    intensity_range: tuple[float, float] | None = None
    axes: str | None = None
    resize: int | None = None
    max_pixels: int = MAX_PIXELS

    def __post_init__(self) -> None:
        low, high = self.intensity_range or (0, 1)
        if not (math.isfinite(high - low) and low < high):
            raise ValueError(f"the intensity range must rise, not go from {low:g} to {high:g}")
        if self.resize is not None and self.resize < 1:
            raise ValueError(f"resize must be a number of pixels, not {self.resize}")


@dataclass(frozen=True)
class Picture:
    """A decoded plane."""

    pixels: Pixels
    warnings: frozenset[str] = frozenset()


class Series:
    """Planes that share a size and, within a channel, an intensity window."""

    def __init__(self, frames: Frames, kind: str, options: ReadOptions) -> None:
        self.frames, self.options, self._kind = frames, options, kind
        turned = 5 <= frames.orientation <= 8
        self.size = (frames.height, frames.width) if turned else (frames.width, frames.height)
        self._windows: dict[int | None, Window] = {}
        self._lock = threading.Lock()

    @property
    def reduction(self) -> float:
        """How many pixels, along a side, `read` shrinks into one. It leaves enough to judge."""
        asked = max(self.size) / (self.options.resize or math.inf)
        return max(1, min(asked, min(self.size) / MIN_SIDE))

    def check_size(self) -> None:
        (width, height), limit = self.size, self.options.max_pixels
        if min(width, height) < 1:
            raise ImageError(f"the {self._kind} has no pixels")
        if max(width * height, self.frames.decoded_pixels) > limit:
            raise ImageError(f"{width} x {height} pixels is over the limit of {limit:,}")

    def read(self, index: dict[str, int]) -> Picture:
        self.check_size()
        with blaming(self._kind):
            samples = self.frames.read(tuple(index[axis] for axis in self.frames.axes))
            window = self.window(index.get("C"), samples)
            warnings = self.frames.warnings | ({"rescaled_intensity"} if window.rescaled else set())
            pixels = to_srgb(samples, self.frames, window, warnings)
        if self.reduction > 1:
            size = [round(side / self.reduction) for side in self.size]
            image = Image.fromarray(pixels)
            pixels = np.asarray(image.resize(size, Image.Resampling.LANCZOS, reducing_gap=3))
        return Picture(pixels, frozenset(warnings))

    def window(self, channel: int | None, samples: Array) -> Window:
        frames = self.frames
        if self.options.intensity_range:
            return Window(*self.options.intensity_range)
        if frames.is_photo or samples.dtype in (np.uint8, bool):
            return full_window(samples.dtype, frames.full_scale)
        if frames.icc and samples.dtype.kind == "u":  # colour-managed, so meant to look as it does
            return full_window(samples.dtype, frames.full_scale)
        with self._lock:
            if channel not in self._windows:
                planes = self._some_planes(channel) if frames.axes else iter([samples])
                colours = (split_alpha(plane, frames)[1] for plane in planes)
                self._windows[channel] = choose_window(colours, frames.full_scale)
            return self._windows[channel]

    def _some_planes(self, channel: int | None) -> Iterator[Array]:
        axes = self.frames.axes
        shape = [1 if axis == "C" else size for axis, size in axes.items()]
        for number in spread_out(math.prod(shape)):
            position = dict(zip(axes, map(int, np.unravel_index(number, shape)), strict=True))
            if channel is not None:
                position["C"] = channel
            try:
                yield self.frames.read(tuple(position.values()))
            except Exception:  # that plane reports its own damage when its turn comes
                continue


@dataclass(frozen=True)
class Plane:
    """One picture in a source. Its size is known; nothing is decoded until `read`."""

    series: Series
    index: dict[str, int]
    file_bytes: bytes | None = None
    """The file, if reading it with default options gives just this plane."""
    decoded: Picture | None = None
    """For callers that need the pixels too, and would not have them decoded twice."""

    @property
    def size(self) -> tuple[int, int]:
        """Width and height, upright."""
        return self.series.size

    def read(self) -> Picture:
        return self.decoded or self.series.read(self.index)


def describe_index(index: Mapping[str, int]) -> str:
    return " ".join(f"{axis}={position}" for axis, position in index.items())


def choose_plane(
    planes: Iterator[Plane], index: Mapping[str, int] | None
) -> tuple[Plane, set[str]]:
    """The plane at `index`, in which an axis left out is 0, and any warning about the choice."""
    if not index:
        first = next(planes)
        return first, {"first_plane_only"} if first.index and index is None else set()
    last: dict[str, int] = {}
    for plane in planes:
        last = plane.index
        if index.items() <= last.items():
            return plane, set()
    ending = describe_index(last) or "its only one"
    raise ImageError(f"it has no plane {describe_index(index)}; its last is {ending}")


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
