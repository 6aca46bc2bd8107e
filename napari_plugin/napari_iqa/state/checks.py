"""Keeping a QC review in step with the viewer."""

import functools
import math
import os
import threading
from collections.abc import Iterator

from cachetools import LRUCache

from iqa_client import IqaError
from napari_iqa.layers.source import Source
from napari_iqa.scoring.decisions import DecisionStore
from napari_iqa.scoring.origin import Origin, PlaneOrigin
from napari_iqa.scoring.review import Dataset, Review, check
from napari_iqa.scoring.view import View, is_in_memory
from napari_iqa.state.live import Live
from napari_iqa.state.settings import decisions_path
from napari_iqa.state.worker import Worker

_MAX_AUTOMATIC_PIXELS = 10**9
_SPARE_LETTERS = "PMQRUVWABDEFGHJKLN"


class Checks:
    """Files and arrays in memory are checked as they are selected; other lazy arrays on request.

    Attributes:
        review: Of the selected layer and those that are judged with it, once it is ready.
        problem: Why there is no review.
        limits: The path of a file of limits, or "".
    """

    def __init__(self, live: Live) -> None:
        self.review: Review | None = None
        self._counts: list[int] = []  # one run's own, as a cancelled run may still write to them
        self.problem: str | None = None
        self.limits = ""
        self._live, self._worker = live, Worker()
        self._dataset: Dataset | None = None
        self._reviews: LRUCache[Dataset, Review] = LRUCache(16)
        self._cancelled = threading.Event()

    @property
    def progress(self) -> tuple[int, int] | None:
        """While checking: the fields that are done, and their total."""
        return (self._counts[0], self._counts[1]) if self._counts else None

    @property
    def can_start(self) -> bool:
        return self._dataset is not None

    def follow(self, is_shown: bool) -> None:
        """Call this whenever the viewer has changed."""
        source = self._live.source
        dataset = self._dataset_of(source) if source else None
        if dataset != self._dataset:
            self.cancel()
            self._dataset, self.problem = dataset, None
            self.review = self._reviews.get(dataset) if dataset else None
        is_idle = not (self.review or self.progress or self.problem)
        if is_shown and is_idle and self._live.is_live and source and _is_automatic(source):
            self.start()

    def start(self) -> None:
        """Check the selected layer's data set afresh."""
        self.cancel()
        if self._dataset is None:
            return
        self._cancelled = cancelled = threading.Event()
        self.review, self._counts = None, (counts := [0, 0])
        self._reviews.pop(self._dataset, None)

        def on_progress(done: int, total: int) -> None:
            if cancelled.is_set():
                raise IqaError("cancelled")
            counts[:] = done, total

        store = DecisionStore(decisions_path())
        work = functools.partial(check, self._dataset, self.limits, store, on_progress)
        self._worker.start(work, self._on_review, self._on_end)

    def cancel(self, problem: str | None = None) -> None:
        self._cancelled.set()
        self._worker.cancel()
        self._counts, self.problem = [], problem

    def close(self) -> None:
        self.cancel()
        self._reviews.clear()
        self.review = self._dataset = None

    def use_limits(self, path: str) -> None:
        self.limits = path
        self._reviews.clear()
        self.start()

    def in_view(self) -> tuple[int, PlaneOrigin] | None:
        """Return the number of the field in view, and the plane of it that is."""
        review, target = self.review, self._live.target
        if not (review and target):
            return None
        origin, view = self._origin_of(target.source), target.placement.view
        number, plane = review.field_at(origin, view), origin.plane_at(view)
        return None if number is None or plane is None else (number, plane)

    def go_to(self, number: int) -> bool:
        """Show a field at the plane that was judged. Returns False if no layer has it."""
        location = self.review.locations.get(number) if self.review else None
        for source in self._sources() if location else ():
            if location and self._origin_of(source) is location.origin:
                source.reveal(self._live.images(), solo=True)  # a sound channel would hide a fault
                source.go_to(plane_view(location.position, location.slice.size))
                return True
        return False

    def _origin_of(self, source: Source) -> Origin:
        assert self.review
        return source.origin or self.review.origins[0]

    def _sources(self) -> Iterator[Source]:
        """Yield the layers that are judged together with the selected one."""
        selected = self._live.source
        group = _group_of(selected) if selected else None
        for source in map(self._live.source_of, reversed(self._live.images())):
            if source is selected or (group and _group_of(source) == group):
                yield source

    def _dataset_of(self, source: Source) -> Dataset | None:
        if source.layer.multiscale:
            return None
        if source.origin:
            return Dataset(tuple(each.origin for each in self._sources() if each.origin))
        return Dataset((), source.layer.data, _letters(source), (source, source.revision))

    def _on_review(self, review: Review) -> None:
        assert self._dataset
        self.review = self._reviews[self._dataset] = review

    def _on_end(self, problem: str | None) -> None:
        self._counts, self.problem = [], problem
        self._live.invalidate()


def plane_view(position: tuple[int, ...], size: tuple[int, int]) -> View:
    """Return the view of a whole plane, given its sliders' steps and its width and height."""
    return View((*position, range(size[1]), range(size[0])), 0, (1.0,) * (len(position) + 2))


def _group_of(source: Source) -> object:
    """Return what layers that are judged together share: the paths opened, or a plate's folder."""
    if (origin := source.origin) is None:
        return None
    if origin.has_wells and len(origin.paths) == 1 and "well" not in origin.axes:
        return os.path.dirname(origin.paths[0])
    return origin.paths


def _is_automatic(source: Source) -> bool:
    data = source.levels[0]
    is_small = math.prod(data.shape) <= _MAX_AUTOMATIC_PIXELS
    return source.is_scientific and bool(source.origin or (is_in_memory(data) and is_small))


def _letters(source: Source) -> str:
    """Return the `axes` of a layer's array for `qc`."""
    layer = source.layer
    view = plane_view((0,) * (layer.ndim - 2), (1, 1))
    named = {source.depth_axis(view): "Z", None if layer.rgb else source.channel_axis(view): "C"}
    spare = iter(_SPARE_LETTERS)
    return "".join(named.get(axis) or next(spare) for axis in view.sliders) + "YXC"[: 2 + layer.rgb]
