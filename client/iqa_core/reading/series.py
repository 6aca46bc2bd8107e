"""Planes of one size: their limits, their intensity windows, and decoding them."""

import dataclasses
import math
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from iqa_core.base.arrays import Array
from iqa_core.base.errors import ImageError
from iqa_core.base.limits import MAX_PIXELS, MIN_SIDE
from iqa_core.reading import pyramid
from iqa_core.reading.axes import first_absent, name_axes, positions
from iqa_core.reading.color.srgb import split_alpha, to_srgb
from iqa_core.reading.frames import Box, Frames, Level, Position, as_image_errors
from iqa_core.reading.intensity import Window, choose_window, full_window, sample_indices
from iqa_core.reading.missing import MISSING_DATA, Mask, MissingDataError, find_valid
from iqa_core.reading.pictures import Picture

MAX_SLIDE_PIXELS = 1 << 37
"""More than the whole of a 75 x 25 mm slide at 0.125 micrometres a pixel."""

_WINDOW_FROM_PATCHES = 1 << 26  # pixels


@dataclass(frozen=True)
class ReadOptions:
    """How to read a source. `ScoreOptions` describes the fields."""

    intensity_range: tuple[float, float] | None = None
    axes: str | None = None
    resize: int | None = None
    max_pixels: int = MAX_PIXELS
    mean: tuple[float, ...] | None = None
    std: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        low, high = self.intensity_range or (0, 1)
        if not (math.isfinite(high - low) and low < high):
            raise ValueError(f"the intensity range must rise, not go from {low:g} to {high:g}")
        if self.resize is not None and self.resize < 1:
            raise ValueError(f"resize must be a number of pixels, not {self.resize}")
        if (self.mean is None) != (self.std is None):
            raise ValueError("mean and std go together")
        for values in (self.mean, self.std):
            if values is not None and not (len(values) in (1, 3) and np.isfinite(values).all()):
                raise ValueError(f"mean and std take one number or three, not {values}")
        if min(self.std or [1]) <= 0:
            raise ValueError(f"std must be positive, not {self.std}")


class Series:
    """Planes that share a size and, within a channel, an intensity window.

    Attributes:
        size: Width and height, upright.
        axes: The length of each axis but Y and X, slowest first.
        channel_names: One for each channel, or none if the file names none.
        channel_colours: Likewise, as "#rrggbb".
        is_incomplete: Some of the planes that the file announces are absent.
        spacing_um: Micrometres from one sample to the next, along the axes where it is stated.
    """

    def __init__(self, frames: Frames, kind: str, options: ReadOptions) -> None:
        frames = name_axes(frames, options.axes)
        self.frames, self.options, self.kind = frames, options, kind
        turned = 5 <= frames.orientation <= 8
        self.size = (frames.height, frames.width) if turned else (frames.width, frames.height)
        self.axes = frames.axes
        self.spacing_um = {a: um for a, um in frames.spacing_um.items() if a in (*self.axes, *"XY")}
        self.channel_names, self.channel_colours = (
            values if any(values) and len(values) == self.axes.get("C", 1) else ()
            for values in (frames.channel_names, frames.channel_colours)
        )
        self._first_absent = first_absent(self.axes, frames.recorded)
        self.is_incomplete = self._first_absent is not None
        self._pixels = frames.width * frames.height
        # Without a level small enough to look over, there is no telling where the tissue is.
        smallest = frames.levels[-1] if frames.levels else None
        self.has_pyramid = bool(
            smallest
            and smallest.width * smallest.height <= options.max_pixels
            and self._pixels <= MAX_SLIDE_PIXELS
        )
        self._windows: dict[int | None, Window] = {}
        self._lock = threading.Lock()

    @property
    def reduction(self) -> float:
        """How many pixels, along a side, `Plane.read` shrinks into one, leaving enough to judge."""
        asked = max(self.size) / (self.options.resize or math.inf)
        return max(1, min(asked, min(self.size) / MIN_SIDE))

    @property
    def is_slide(self) -> bool:
        is_large = self._pixels > self.options.max_pixels
        return self.has_pyramid and self.reduction == 1 and (self.frames.is_slide or is_large)

    def positions(self) -> Iterator[Position]:
        """Yield the position of each recorded plane, in order.

        If the series is incomplete, the first absent position is among them, so that reading it
        reports all the absent planes in one error.
        """
        if self.frames.recorded is None:
            return positions(self.axes)
        absent = [] if self._first_absent is None else [self._first_absent]
        return iter(sorted([*self.frames.recorded, *absent]))

    def warnings(self, samples: Array) -> frozenset[str]:
        """Return the warnings about the file and about one whole plane's `samples`."""
        is_partial = self.frames.gaps_are_lost and hasattr(samples, "mask")
        return frozenset(self.frames.warnings | ({MISSING_DATA} if is_partial else set()))

    def check_size(self) -> None:
        """Refuse planes that are empty, or too large to decode whole."""
        (width, height), limit = self.size, self.options.max_pixels
        if min(width, height) < 1:
            raise ImageError(f"the {self.kind} has no pixels")
        if max(self._pixels, self.frames.decoded_pixels) > limit:
            lacks_pyramid = self.frames.levels and self._pixels <= MAX_SLIDE_PIXELS
            advice = "" if self.has_pyramid or not lacks_pyramid else ", and it has no pyramid"
            raise ImageError(f"{width} x {height} pixels is over the limit of {limit:,}{advice}")

    def samples(self, index: Mapping[str, int]) -> Array:
        """Decode a whole plane, and return its samples as they are stored."""
        self.check_size()
        with as_image_errors(self.kind):
            samples = self.frames.read(self._position(index))
        if self.frames.gaps_are_lost and np.all(getattr(samples, "mask", False)):
            raise MissingDataError("no data was written for this plane")
        return samples

    def convert(self, index: Mapping[str, int], samples: Array) -> Picture:
        """Convert a whole plane's `samples` to sRGB."""
        with as_image_errors(self.kind):
            picture = to_srgb(samples, self.frames, self.window(index, samples, is_whole=True))
        return dataclasses.replace(picture, warnings=picture.warnings | self.warnings(samples))

    def part(self, index: Mapping[str, int], level: Level, box: Box) -> Picture:
        """Decode the picture in a box of one level of the pyramid."""
        with as_image_errors(self.kind):
            samples = level.read(self._position(index), box)
            return to_srgb(samples, self.frames, self.window(index, samples, is_whole=False))

    def from_pyramid(self, index: Mapping[str, int], size: tuple[int, int]) -> Picture:
        """Decode a whole plane at a smaller `size`, from the nearest level."""
        if size[0] * size[1] > (limit := self.options.max_pixels):
            raise ImageError(f"{size[0]} x {size[1]} pixels is over the limit of {limit:,}")
        level = pyramid.nearest_level(self.frames.levels, size)
        return pyramid.shrink(level, size, lambda box: self.part(index, level, box))

    def window(self, index: Mapping[str, int], samples: Array, is_whole: bool) -> Window:
        """Return the window of a plane's channel. `samples` are that plane's, or a part of them."""
        frames, channel = self.frames, index.get("C")
        if self.options.intensity_range:
            return Window(*self.options.intensity_range)
        is_managed = frames.colour_space or (frames.icc and samples.dtype.kind == "u")
        if frames.is_photo or is_managed or samples.dtype in (np.uint8, bool):
            return full_window(samples.dtype, frames.full_scale)
        with self._lock:
            if channel not in self._windows:
                self._windows[channel] = choose_window(
                    map(self._colours, self._window_samples(channel, samples, is_whole)),
                    frames.full_scale,
                )
            return self._windows[channel]

    def _position(self, index: Mapping[str, int]) -> Position:
        """Return a plane's position along `axes`, or raise `ImageError` if it is absent."""
        position, recorded = tuple(index[axis] for axis in self.axes), self.frames.recorded
        if recorded is None or position in recorded:
            return position
        count = f"{len(recorded):,} of its {math.prod(self.axes.values()):,} planes"
        if self.frames.is_cut_short:
            raise ImageError(f"the {self.kind} is cut short: it holds {count}")
        cause = self.frames.absence or "the others were never recorded"
        raise MissingDataError(f"the {self.kind} holds {count}; {cause}")

    def _colours(self, samples: Array) -> tuple[Array, Mask | None]:
        _, values, alpha = split_alpha(samples, self.frames)
        return values, find_valid(values, alpha)

    def _window_samples(
        self, channel: int | None, samples: Array, is_whole: bool
    ) -> Iterator[Array]:
        """Yield the samples from which a channel's window is chosen."""
        shape = [1 if axis == "C" else size for axis, size in self.axes.items()]
        if is_whole and math.prod(shape) == 1:
            yield samples
            return
        is_huge = self._pixels > min(_WINDOW_FROM_PATCHES, self.options.max_pixels)
        found = False
        for position in self._spread_positions(channel, shape):
            with suppress(Exception):  # that plane reports its own damage when its turn comes
                if is_huge and self.has_pyramid:
                    yield from pyramid.patches(self.frames.levels, position)
                else:
                    yield self.frames.read(position)
                found = True
        if not found:
            yield samples

    def _spread_positions(self, channel: int | None, shape: list[int]) -> Iterator[Position]:
        """Yield evenly spaced positions among a channel's recorded planes."""
        if self.frames.recorded is None:
            for number in sample_indices(math.prod(shape)):
                index = dict(zip(self.axes, map(int, np.unravel_index(number, shape)), strict=True))
                yield self._position(index if channel is None else index | {"C": channel})
        elif recorded := sorted(
            position
            for position in self.frames.recorded
            if dict(zip(self.axes, position, strict=True)).get("C") == channel
        ):
            yield from (recorded[number] for number in sample_indices(len(recorded)))
