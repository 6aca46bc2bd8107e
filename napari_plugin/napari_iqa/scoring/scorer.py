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
from napari_iqa.scoring.view import View, is_in_memory

_CACHE_BYTES = 64 * 2**20
_RESULT_BYTES = 4096  # without its maps
_SAMPLES_PER_SIDE = 128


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

    def __init__(self, levels: Sequence[Any]) -> None:
        self.levels = levels
        self._cache: LRUCache[tuple[Request, int], ScoredView] = LRUCache(_CACHE_BYTES, _bytes_of)
        self._limits: LRUCache[Request, tuple[float, float]] = LRUCache(1024)
        self._curves: LRUCache[object, tuple[View, FocusCurve]] = LRUCache(1024)
        self._lock = threading.Lock()

    def cached(self, request: Request) -> ScoredView | None:
        key = request, self._fingerprint(request.view)
        with self._lock:
            return self._cache.get(key)

    def score(self, client: Client, request: Request) -> ScoredView:
        """A view that cannot be read gives a result with `error` set. The model's faults raise."""
        if scored := self.cached(request):
            return scored
        key = request, self._fingerprint(request.view)
        try:
            pixels = _read(self.levels, request.view)
            limits = request.limits or self._shared_limits(request, pixels)
            result = client.score(pixels, intensity_range=limits, axes="YXC"[: pixels.ndim])
        except ImageError as error:
            failure = Result(path=None, error=str(error), model=str(client.model_info()))
            return ScoredView(request, failure, None)
        scored = ScoredView(request, result, limits, measure_values(*_raw(pixels)))
        with self._lock:
            self._cache[key] = scored
        return scored

    def length(self, view: View, axis: int) -> int:
        """How many planes the view's level has along a slider."""
        return int(self.levels[view.level].shape[axis])

    def curve(self, view: View, axis: int) -> tuple[View, FocusCurve] | None:
        """The last curve traced through a view's stack, after the view of its first plane.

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
        traced = view.at({axis: 0}), trace_focus(details)
        with self._lock:
            self._curves[_stack_of(view, axis)] = traced

    def _detail(self, view: View) -> Detail:
        try:
            return measure_detail(*_raw(_read(self.levels, view)))
        except ImageError:  # the curve passes over a blank plane, and scoring names the cause
            return measure_detail(np.zeros(view.shape, np.uint8))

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
