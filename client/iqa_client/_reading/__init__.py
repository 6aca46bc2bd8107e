"""Reading images: the one way in for the library, the command, the server and the plugin."""

import importlib
import io
import math
import os
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from PIL import Image

from iqa_client._arrays import Array, Pixels
from iqa_client._errors import ImageError, one_line
from iqa_client._limits import MAX_PIXELS, MIN_SIDE
from iqa_client._reading import formats
from iqa_client._reading.arrays import open_array
from iqa_client._reading.colour import split_alpha, to_srgb
from iqa_client._reading.frames import Frames
from iqa_client._reading.intensity import Window, choose_window, full_window, spread_out
from iqa_client._reading.pillow import still
from iqa_client._result import describe_index

Source: TypeAlias = str | os.PathLike[str] | bytes | BinaryIO | Image.Image | Array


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
        with _blaming(self._kind):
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


def open_planes(source: Source, options: ReadOptions) -> Iterator[Plane]:
    """Every plane of `source`, in order. Errors give the cause; the caller adds the name."""
    data = None
    if isinstance(source, Image.Image):
        kind, found = "image", [still(source)]
    elif hasattr(source, "shape") and hasattr(source, "dtype"):
        kind, found = "array", [open_array(source, options.axes)]
    else:
        kind, found, data = _open_encoded(source)
    if options.intensity_range or options.resize or len(found) > 1 or found[0].axes:
        data = None
    for number, frames in enumerate(found):
        series = Series(frames, kind, options)
        series.check_size()
        which = {"series": number} if len(found) > 1 else {}
        for position in _positions(list(frames.axes.values())):
            yield Plane(series, which | dict(zip(frames.axes, position, strict=True)), data)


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


def intensity_range(planes: Sequence[Any] | Array) -> tuple[float, float]:
    """The values that scoring takes as black and white for a stack of `planes`.

    Pass it as `intensity_range=` when you score planes or regions one by one, so that their scores
    compare. A plane is [height, width] or [height, width, 3]; at most 16 are read.
    """

    def read(number: int) -> Array:
        plane = np.asarray(planes[number])
        if plane.ndim not in (2, 3) or (plane.ndim == 2 and plane.shape[1] in (3, 4)):
            raise ValueError(f"a plane cannot have shape {plane.shape}; put one image in a list")
        return plane

    window = choose_window(map(read, spread_out(len(planes))))
    return float(window.black), float(window.white)


def _positions(shape: list[int]) -> Iterator[tuple[int, ...]]:
    for number in range(math.prod(shape)):  # not itertools.product, which would list each axis
        yield tuple(map(int, np.unravel_index(number, shape))) if shape else ()


def _open_encoded(source: Any) -> tuple[str, list[Frames], bytes | None]:
    if isinstance(source, str | os.PathLike):
        return _open_path(source)
    if isinstance(source, bytes | bytearray | memoryview):
        data = bytes(source)
    elif hasattr(source, "read"):
        data = source.read()
    else:
        raise TypeError(f"an image is a path, bytes, a PIL image or an array, not {type(source)}")
    return *_decode_header(_identify(data[: formats.HEAD_BYTES]), io.BytesIO(data)), data


def _open_path(path: str | os.PathLike[str]) -> tuple[str, list[Frames], bytes | None]:
    try:
        with open(path, "rb") as file:
            head = file.read(formats.HEAD_BYTES)
            known = _identify(head)
            if not file.seekable():
                return _open_encoded(head + file.read())
            if known.name != "TIFF":
                file.seek(0)
                return _open_encoded(file.read())
            # A stack may be larger than memory, so the file stays open while its planes are in use.
            kept = os.fdopen(os.dup(file.fileno()), "rb")
            kept.seek(0)
    except (OSError, ValueError) as error:
        raise ImageError(f"cannot open it: {one_line(error)}") from error
    owner = _Closer(kept)
    kind, found = _decode_header(known, kept)
    for frames in found:
        frames.keeps_open = owner
    return kind, found, None


class _Closer:
    def __init__(self, file: BinaryIO) -> None:
        weakref.finalize(self, file.close)


def _identify(head: bytes) -> formats.Format:
    if not head:
        raise ImageError("the file is empty")
    known = formats.recognise(head)
    if known is None:
        raise ImageError("not an image, or not in a format that is read")
    if known.decoder is None:
        raise formats.unreadable(known)
    return known


def _decode_header(known: formats.Format, file: BinaryIO) -> tuple[str, list[Frames]]:
    module, _, function = str(known.decoder).partition(".")
    decoder = getattr(importlib.import_module(f"{__name__}.{module}"), function)
    kind = f"{known.name} file"
    with _blaming(kind):
        return kind, decoder(file)


@contextmanager
def _blaming(kind: str) -> Iterator[None]:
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
