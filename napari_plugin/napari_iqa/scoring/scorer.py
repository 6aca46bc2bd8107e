"""Reading and scoring the views of one layer, with a cache. Any thread may call it."""

import dataclasses
import math
import threading
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from cachetools import LRUCache
from numpy.typing import NDArray

from iqa_client import Client, ImageError, Result, intensity_range
from iqa_core.measures.detail import Detail, measure_detail
from iqa_core.measures.focus.curve import FocusCurve, trace_focus
from iqa_core.measures.plane import measure_values
from iqa_core.measures.plates.fields import Slice
from iqa_core.reading import Picture
from iqa_core.reading.missing import with_gaps
from napari_iqa.scoring.origin import Origin
from napari_iqa.scoring.view import View, is_in_memory

_CACHE_BYTES = 64 * 2**20
_RESULT_BYTES = 4096  # without its maps
_SAMPLES_PER_SIDE = 128
_MAX_QUICK_SLIDE_PIXELS = 25_000_000


@dataclass(frozen=True)
class Request:
    view: View
    shared_axes: tuple[int, ...] = ()
    """The sliders whose planes share one intensity mapping."""
    limits: tuple[float, float] | None = None
    """Black and white, if they are not to follow from the data."""

    def at(self, sliders: dict[int, int]) -> "Request":
        return dataclasses.replace(self, view=self.view.at(sliders))


@dataclass(frozen=True)
class ScoredView:
    request: Request
    result: Result
    limits: tuple[float, float] | None
    """The values that were taken as black and white. None if the view could not be read."""
    measures: dict[str, float | None] = field(default_factory=dict)

    @property
    def view(self) -> View:
        return self.request.view

    def without_maps(self) -> "ScoredView":
        """Return a copy without maps, small enough to keep one for every plane."""
        light = dataclasses.replace(
            self.result, quality_map=None, probability_map=None, judged_map=None
        )
        return dataclasses.replace(self, result=light)


class Scorer:
    """A cache of scores and focus curves, valid for one state of a layer and one model."""

    def __init__(self, levels: Sequence[Any], origin: Origin | None = None) -> None:
        self.levels = levels
        self.origin = origin if origin and origin.backs(levels[0]) else None
        self._cache: LRUCache[tuple[Request, int], ScoredView] = LRUCache(_CACHE_BYTES, _bytes_of)
        self._limits: LRUCache[Request, tuple[float, float]] = LRUCache(1024)
        self._curves: LRUCache[object, tuple[View, FocusCurve]] = LRUCache(1024)
        self._lock = threading.Lock()

    def cached(self, request: Request) -> ScoredView | None:
        request = self._whole_slide(request) or request
        key = request, self._fingerprint(request.view)
        with self._lock:
            return self._cache.get(key)

    def score(self, client: Client, request: Request) -> ScoredView:
        """Score a view. One that cannot be read has `error` set; the model's failures raise."""
        request = self._whole_slide(request) or request
        if scored := self.cached(request):
            return scored
        key = request, self._fingerprint(request.view)
        try:
            if (stored := self._whole_plane(request.view)) and not request.limits:
                scored = _score_from_file(client, request, stored)
            else:
                pixels = _read(self.levels, request.view)
                limits = request.limits or self._shared_limits(request, pixels)
                result = client.score(pixels, intensity_range=limits, axes="YXC"[: pixels.ndim])
                scored = ScoredView(request, result, limits, measure_values(*_raw(pixels)))
        except ImageError as error:
            failure = Result(path=None, error=str(error), model=str(client.model_info()))
            return ScoredView(request, failure, None)
        with self._lock:
            self._cache[key] = scored
        return scored

    def is_large_slide(self, request: Request) -> bool:
        """Whether `request` is for the whole of a slide that takes minutes to score."""
        whole = self._whole_slide(request)
        return whole is not None and math.prod(whole.view.shape) > _MAX_QUICK_SLIDE_PIXELS

    def values(self, view: View) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
        """Return a view's stored values, and which are valid. Raises `ImageError`."""
        if stored := self._whole_plane(view):
            raw = stored.open().raw()
            return raw.values, raw.valid
        return _raw(_read(self.levels, view))

    def length(self, view: View, axis: int) -> int:
        """Return how many planes the view's level has along a slider."""
        return int(self.levels[view.level].shape[axis])

    def curve(self, view: View, axis: int) -> tuple[View, FocusCurve] | None:
        """Return the last curve traced through a view's stack, after the view of its first plane.

        That may be another rectangle or level, since a curve outlasts a pan.
        """
        with self._lock:
            return self._curves.get(_stack_of(view, axis))

    def has_curve(self, view: View, axis: int) -> bool:
        """Whether `curve` is for just this rectangle and level."""
        known = self.curve(view, axis)
        return known is not None and known[0] == view.at({axis: 0})

    def trace(self, view: View, axis: int) -> Iterator[None]:
        """Find the focus curve through a view, pausing after each plane to allow a cancel."""
        if self.has_curve(view, axis):
            return
        details = []
        for place in range(self.length(view, axis)):
            details.append(self._detail(view.at({axis: place})))
            yield
        if not any(details):
            details = [measure_detail(np.zeros(view.shape, np.uint8))] * len(details)
        traced = view.at({axis: 0}), trace_focus(details)
        with self._lock:
            self._curves[_stack_of(view, axis)] = traced

    def _detail(self, view: View) -> Detail | None:
        try:
            return measure_detail(*self.values(view))
        except ImageError:  # the curve passes over it, and scoring names the cause
            return None

    def _whole_plane(self, view: View) -> Slice | None:
        """Return the plane in its file, if `view` is all of it at full size."""
        plane = self.origin.plane_at(view) if self.origin and view.level == 0 else None
        if plane is None or any(extent.start for extent in view.extents.values()):
            return None
        width, height = plane.slice.size
        return plane.slice if view.shape[0] >= height and view.shape[1] >= width else None

    def _whole_slide(self, request: Request) -> Request | None:
        """Return the request at full size, if it is for all of a slide at any level."""
        view, origin = request.view, self.origin
        if not (origin and origin.is_slide and origin.plane_at(view)) or request.limits:
            return None
        if any(len(e) < self.levels[view.level].shape[a] for a, e in view.extents.items()):
            return None
        index: list[int | range] = [
            *map(view.plane, view.sliders),
            *(range(self.levels[0].shape[a]) for a in view.extents),
        ]
        return dataclasses.replace(request, view=View(tuple(index), 0, (1.0,) * len(index)))

    def _shared_limits(self, request: Request, pixels: NDArray[Any]) -> tuple[float, float]:
        if pixels.dtype == np.uint8:  # always taken as it is, so no other plane need be read
            return 0, 255
        key = request.at(dict.fromkeys(request.shared_axes, 0))
        with self._lock:
            limits = self._limits.get(key)
        if limits is None:
            limits = intensity_range(_Stack(self.levels, request, pixels))
            if request.shared_axes:
                with self._lock:
                    self._limits[key] = limits
        return limits

    def _fingerprint(self, view: View) -> int:
        """Return a checksum that catches most edits in place that napari was not told of."""
        if not is_in_memory(self.levels[view.level]):
            return 0
        rows, columns = (max(1, side // _SAMPLES_PER_SIDE) for side in view.shape)
        return zlib.crc32(view.read(self.levels[view.level])[::rows, ::columns].tobytes())


class _Stack(Sequence[NDArray[Any]]):
    """The planes that share a request's mapping, each read only when it is asked for."""

    def __init__(self, levels: Sequence[Any], request: Request, loaded: NDArray[Any]) -> None:
        self._levels, self._request, self._loaded = levels, request, loaded
        self._sizes = [levels[request.view.level].shape[axis] for axis in request.shared_axes]

    def __len__(self) -> int:
        return int(math.prod(self._sizes))

    def __getitem__(self, number: Any) -> Any:
        places = map(int, np.unravel_index(number, self._sizes)) if self._sizes else ()
        view = self._request.view.at(dict(zip(self._request.shared_axes, places, strict=True)))
        try:
            plane = self._loaded if view == self._request.view else _read(self._levels, view)
        except ImageError:  # one damaged plane must not stop the others from being scored
            plane = self._loaded
        return plane[..., :3] if plane.ndim == 3 else plane


def _score_from_file(client: Client, request: Request, stored: Slice) -> ScoredView:
    """Score a plane as the command does: with its file's window, colour profile and gaps."""
    plane = stored.open()
    if plane.is_slide:
        return ScoredView(request, client.score(stored.path or "", index=plane.index), None)
    raw, picture = plane.raw(), plane.read()
    result = client.score(_masked(picture), axes="YXC")
    result = dataclasses.replace(result, warnings=sorted({*result.warnings, *picture.warnings}))
    window = plane.series.window(plane.index, raw.values, is_whole=True)
    measures = measure_values(raw.values, raw.valid, raw.full_scale)
    return ScoredView(request, result, (window.black, window.white), measures)


def _masked(picture: Picture) -> NDArray[Any]:
    return picture.pixels if picture.valid is None else with_gaps(picture.pixels, ~picture.valid)


def _read(levels: Sequence[Any], view: View) -> NDArray[Any]:
    try:
        pixels = view.read(levels[view.level])
    except Exception as error:  # a lazy array runs code of its own, which may raise anything
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ImageError(f"cannot read this plane: {cause}") from error
    if pixels.dtype.kind not in "buif":
        raise ImageError(f"an array of {pixels.dtype} is not an image")
    return pixels


def _raw(pixels: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """Return the values, and which of them are not transparent."""
    has_alpha = pixels.ndim == 3 and pixels.shape[-1] == 4
    return (pixels[..., :3], pixels[..., 3] > 0) if has_alpha else (pixels, None)


def _stack_of(view: View, axis: int) -> object:
    return axis, *((other, view.plane(other)) for other in view.sliders if other != axis)


def _bytes_of(scored: ScoredView) -> int:
    maps = (scored.result.quality_map, scored.result.probability_map)
    return min(_CACHE_BYTES, _RESULT_BYTES + sum(m.nbytes for m in maps if m is not None))
