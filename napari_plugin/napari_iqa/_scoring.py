"""Reading and scoring the views of one layer, with a cache. Any thread may call it."""

import dataclasses
import math
import threading
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from cachetools import LRUCache
from numpy.typing import NDArray

from iqa_client import Client, ImageError, Result, intensity_range
from napari_iqa._view import View, is_in_memory

_CACHE_BYTES = 64 * 2**20
_RESULT_BYTES = 4096  # without its maps
_SAMPLES_A_SIDE = 128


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
class Verdict:
    request: Request
    result: Result
    limits: tuple[float, float] | None
    """The values that were taken as black and white. None if the view could not be read."""

    @property
    def view(self) -> View:
        return self.request.view


class Scorer:
    """Good for one state of a layer's data, and one model."""

    def __init__(self, levels: Sequence[Any]) -> None:
        self.levels = levels
        self._verdicts: LRUCache[tuple[Request, int], Verdict] = LRUCache(_CACHE_BYTES, _bytes_of)
        self._limits: LRUCache[Request, tuple[float, float]] = LRUCache(1024)
        self._lock = threading.Lock()

    def cached(self, request: Request) -> Verdict | None:
        key = request, self._fingerprint(request.view)
        with self._lock:
            return self._verdicts.get(key)

    def score(self, client: Client, request: Request) -> Verdict:
        """A view that cannot be read gives a result with `error` set. The model's faults raise."""
        if verdict := self.cached(request):
            return verdict
        key = request, self._fingerprint(request.view)
        try:
            pixels = _read(self.levels, request.view)
            limits = request.limits or self._shared_limits(request, pixels)
            result = client.score(pixels, intensity_range=limits, axes="YXC"[: pixels.ndim])
        except ImageError as error:
            failure = Result(path=None, error=str(error), model=str(client.model_info()))
            return Verdict(request, failure, None)
        verdict = Verdict(request, result, limits)
        with self._lock:
            self._verdicts[key] = verdict
        return verdict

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
        """Catches most edits in place that napari was not told of."""
        if not is_in_memory(self.levels[view.level]):
            return 0
        rows, columns = (max(1, side // _SAMPLES_A_SIDE) for side in view.shape)
        return zlib.crc32(view.read(self.levels[view.level])[::rows, ::columns].tobytes())


class _Stack(Sequence[NDArray[Any]]):
    """The planes that share a request's mapping, each read only when it is asked for."""

    def __init__(self, levels: Sequence[Any], request: Request, in_hand: NDArray[Any]) -> None:
        self._levels, self._request, self._in_hand = levels, request, in_hand
        self._sizes = [levels[request.view.level].shape[axis] for axis in request.shared_axes]

    def __len__(self) -> int:
        return int(math.prod(self._sizes))

    def __getitem__(self, number: Any) -> Any:
        places = map(int, np.unravel_index(number, self._sizes)) if self._sizes else ()
        view = self._request.view.at(dict(zip(self._request.shared_axes, places, strict=True)))
        try:
            plane = self._in_hand if view == self._request.view else _read(self._levels, view)
        except ImageError:  # one damaged plane must not stop the others from being scored
            plane = self._in_hand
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


def _bytes_of(verdict: Verdict) -> int:
    maps = (verdict.result.quality_map, verdict.result.probability_map)
    return min(_CACHE_BYTES, _RESULT_BYTES + sum(m.nbytes for m in maps if m is not None))
