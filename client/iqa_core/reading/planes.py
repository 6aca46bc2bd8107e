"""The planes of an opened source, each decoded on demand to upright sRGB."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from iqa_core.base.arrays import Array
from iqa_core.base.errors import ImageError
from iqa_core.reading.color.srgb import split_alpha, upright
from iqa_core.reading.frames import Box, as_image_errors
from iqa_core.reading.intensity import full_window
from iqa_core.reading.missing import Mask, find_valid
from iqa_core.reading.pictures import Picture
from iqa_core.reading.series import Series


@dataclass(frozen=True)
class RawPlane:
    """A plane's values as they are stored: upright, but neither windowed nor resized."""

    values: Array
    """[height, width] or [height, width, 3], in the file's own type. Do not write to it."""
    valid: Mask | None
    """As in `Picture`."""
    full_scale: int | None
    """The largest value, if the file states a bit depth or is in a photo format."""
    channel: str | None
    """The channel's name, if the file gives one."""
    warnings: frozenset[str] = frozenset()
    """Such as `missing_data` and `truncated`."""


@dataclass(frozen=True)
class Plane:
    """One picture in a source. Its size is known; nothing is decoded until it is asked for.

    The methods that decode raise `ImageError` if the plane is damaged or over the pixel limit,
    and `MissingDataError` if it was never recorded.
    """

    series: Series
    index: dict[str, int]
    file_bytes: bytes | None = None
    """The file, if reading it with default options and no extra gives just this plane."""
    decoded: Picture | None = None
    """For callers that need the pixels too, and would not have them decoded twice."""
    snapshot: Array | ImageError | None = dataclasses.field(default=None, repr=False, compare=False)
    """The samples that `held` copied from the source, or its error."""

    @property
    def size(self) -> tuple[int, int]:
        """Width and height, upright."""
        return self.series.size

    @property
    def is_slide(self) -> bool:
        """Whether it is to be judged tile by tile, and may be too large to `read`."""
        return self.series.is_slide

    @property
    def names(self) -> dict[str, str]:
        """What the file calls this plane's "well", "series" and "channel", where it does."""
        channels = self.series.channel_names
        channel = {"channel": channels[self.index.get("C", 0)]} if channels else {}
        return {key: name for key, name in (self.series.frames.names | channel).items() if name}

    def read(self) -> Picture:
        """Decode the picture that is judged: `size`, divided by the series' `reduction`."""
        return self.decoded or self._reduced(self.series.reduction)

    def preview(self, side: int) -> Picture:
        """Decode the picture at most `side` pixels long, from a pyramid if there is one."""
        reduction = max(1, max(self.size) / side)
        if self.decoded and reduction >= self.series.reduction:
            return self.decoded.resized(self._size_at(reduction))
        return self._reduced(reduction)

    def region(self, box: Box) -> Picture:
        """Decode at full resolution the part of `box` (left, top, width, height) in the picture.

        Raises:
            ValueError: No part of it is.
        """
        series, left, top = self.series, max(0, box[0]), max(0, box[1])
        right, bottom = min(box[0] + box[2], self.size[0]), min(box[1] + box[3], self.size[1])
        if right <= left or bottom <= top:
            raise ValueError(f"the box {box} is outside the picture")
        if series.has_pyramid:
            inside = (left, top, right - left, bottom - top)
            return series.part(self.index, series.frames.levels[0], inside)
        whole = self.read() if series.reduction == 1 else self._reduced(1)
        valid = None if whole.valid is None else whole.valid[top:bottom, left:right].copy()
        return Picture(whole.pixels[top:bottom, left:right].copy(), whole.warnings, valid)

    def raw(self) -> RawPlane:
        """Decode the stored values. Colours other than grey and RGB come as 8-bit sRGB."""
        frames, samples, channel = self.series.frames, self._samples(), self.names.get("channel")
        with as_image_errors(self.series.kind):
            colour, values, alpha = split_alpha(samples, frames)
        if colour not in ("grey", "RGB"):
            picture = self.series.convert(self.index, samples)
            return RawPlane(picture.pixels, picture.valid, 255, channel, picture.warnings)
        valid, values = find_valid(values, alpha), np.asarray(values)
        white = int(full_window(values.dtype, frames.full_scale).white)
        if frames.white_is_zero and values.dtype.kind in "bu":
            values = ~values if values.dtype.kind == "b" else white - values
        is_stated = frames.is_photo or white != full_window(values.dtype, None).white
        return RawPlane(
            upright(values[..., 0] if colour == "grey" else values, frames.orientation),
            None if valid is None else upright(valid, frames.orientation),
            white if is_stated else None,
            channel,
            self.series.warnings(samples),
        )

    def held(self) -> "Plane":
        """Return the plane with its own copy of its samples, so that its source may change."""
        try:
            samples = self.series.samples(self.index)
            samples = samples.copy(order="K") if self.series.kind == "array" else samples
            if self.series.axes:  # the window needs the stack's other planes
                with as_image_errors(self.series.kind):
                    self.series.window(self.index, samples, is_whole=True)
        except ImageError as error:
            return dataclasses.replace(self, snapshot=error)
        return dataclasses.replace(self, snapshot=samples)

    def _samples(self) -> Array:
        if isinstance(self.snapshot, ImageError):
            raise self.snapshot
        return self.series.samples(self.index) if self.snapshot is None else self.snapshot

    def _size_at(self, reduction: float) -> tuple[int, int]:
        width, height = (max(1, round(side / reduction)) for side in self.size)
        return width, height

    def _reduced(self, reduction: float) -> Picture:
        if reduction > 1 and self.series.has_pyramid:
            return self.series.from_pyramid(self.index, self._size_at(reduction))
        picture = self.series.convert(self.index, self._samples())
        return picture.resized(self._size_at(reduction)) if reduction > 1 else picture


def describe_index(index: Mapping[str, int]) -> str:
    """Format a plane's position for messages, such as "Z=9 C=0"."""
    return " ".join(f"{axis}={position}" for axis, position in index.items())


def choose_plane(
    planes: Iterator[Plane], index: Mapping[str, int] | None
) -> tuple[Plane, set[str]]:
    """Pick one plane of a source.

    Args:
        planes: As `open_planes` gives them.
        index: Its position, in which an axis left out is 0. None takes the first.

    Returns:
        The plane, and any warning about the choice.

    Raises:
        ImageError: There is no such plane.
    """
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
