"""Keeping the score in step with the viewer."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QObject, Qt, QTimer

from napari_iqa.layers.managed import is_managed
from napari_iqa.layers.source import NothingInViewError, Source
from napari_iqa.scoring.geometry import Placement
from napari_iqa.scoring.scorer import Request, ScoredView, Scorer
from napari_iqa.scoring.view import View
from napari_iqa.state.connection import Connection
from napari_iqa.state.worker import Signal, Worker

_DEBOUNCE_MS = 30
_WATCH_CORNERS_MS = 100


@dataclass(frozen=True)
class Target:
    """What is in view, and the means to score it."""

    source: Source
    scorer: Scorer
    request: Request
    placement: Placement


class Live(QObject):
    """After each `changed`, `scored` is either None or about the plane on the screen.

    Results only ever go into the cache, and what is shown is looked up there by what is in view.
    So a result that comes late cannot be taken for the present one.
    """

    changed = Signal()
    _invalidated = Signal()

    def __init__(self, viewer: Any, connection: Connection) -> None:
        super().__init__()
        self.source: Source | None = None
        self.target: Target | None = None
        self.scored: ScoredView | None = None
        self.message = ""
        """Why `scored` is None."""
        self._viewer, self._connection = viewer, connection
        self.is_paused = False
        """Nothing is scored while no widget shows the score."""
        self.is_live, self._uses_contrast_limits = True, False
        self._is_requested = self._is_stale = self._is_closed = False
        self._sources: dict[Any, Source] = {}
        self._scorers: dict[Source, tuple[object, Scorer]] = {}
        self._attempted: tuple[Scorer, Request] | None = None
        self._failure: str | None = None
        self._corners = b""
        self._worker, self._slide_worker = Worker(), Worker()
        self._slide: Scorer | None = None
        """The one whose whole slide is being scored, which goes on whatever is in view."""
        self._slide_failure: str | None = None

        self._debounce = QTimer(self)
        self._debounce.setSingleShot(True)
        self._debounce.timeout.connect(self._score)
        self._corner_watch = QTimer(self)  # napari moves a layer's corners with no event
        self._corner_watch.timeout.connect(self._check_corners)
        # Queued, for layers must not change inside napari's events. It still precedes a repaint.
        self._invalidated.connect(self._update, Qt.ConnectionType.QueuedConnection)
        connection.changed.connect(self._retry)

        dims, layers = viewer.dims.events, viewer.layers.events
        moves = [dims.point, dims.order, dims.ndisplay, dims.axis_labels, dims.units]
        moves += [dims.margin_left, dims.margin_right]
        changes = (layers.inserted, layers.removed, layers.moved, layers.renamed)
        self._handlers: list[tuple[Any, Callable[[], None]]] = [
            *((event, self.invalidate) for event in (*moves, *changes)),
            (viewer.layers.selection.events.active, self._follow_selection),
        ]
        for event, handler in self._handlers:
            event.connect(handler)
        self._follow_selection()
        self.invalidate()

    def close(self) -> None:
        self._is_closed = True
        for event, handler in self._handlers:
            event.disconnect(handler)
        for source in self._sources.values():
            source.close()
        self._corner_watch.stop()
        self._debounce.stop()
        self._worker.cancel()
        self._slide_worker.cancel()
        self._sources, self._scorers = {}, {}
        self.source = self.target = self.scored = self._attempted = None

    def images(self) -> list[Any]:
        """Return the layers that can be scored, from the top down."""
        layers = reversed(self._viewer.layers)
        return [layer for layer in layers if isinstance(layer, Image) and not is_managed(layer)]

    @property
    def can_score(self) -> bool:
        """Whether `score_now` would do anything that is not done or under way."""
        is_under_way = self._attempted is not None and not self._failure
        is_under_way |= self.target is not None and self.target.scorer is self._slide
        return bool(self.target and self._connection.client and self.message and not is_under_way)

    def scored_placement(self) -> Placement | None:
        """Return where the scored view lies. After a pan, that differs from the target."""
        if not (self.scored and self.target):
            return None
        return dataclasses.replace(self.target.placement, view=self.scored.view)

    def set_live(self, is_live: bool) -> None:
        self.is_live = is_live
        self.invalidate()

    def set_paused(self, is_paused: bool) -> None:
        if is_paused != self.is_paused:
            self.is_paused = is_paused
            self._retry()

    def use_contrast_limits(self, uses_them: bool) -> None:
        self._uses_contrast_limits = uses_them
        self.invalidate()

    def score_now(self) -> None:
        self._is_requested = True
        self._retry()

    def source_of(self, layer: Any) -> Source:
        """Return the source of one of `images`."""
        if layer not in self._sources:
            self._sources[layer] = Source(self._viewer, layer, self.invalidate)
        return self._sources[layer]

    def request(self, source: Source, view: View) -> Request:
        limits = tuple(source.layer.contrast_limits) if self._uses_contrast_limits else None
        return Request(view, source.shared_axes(view), limits)

    def scorer(self, source: Source) -> Scorer | None:
        """Return its scorer: a new one after an edit or a change of model, None once it is gone."""
        if source not in self._sources.values():
            return None
        stamp = source.revision, self._connection.settings, self._connection.model
        if source not in self._scorers or self._scorers[source][0] != stamp:
            self._scorers[source] = stamp, Scorer(source.levels, source.origin)
        return self._scorers[source][1]

    def invalidate(self) -> None:
        if not self._is_stale:
            self._is_stale = True
            self._invalidated.emit()

    def update_now(self) -> None:
        """Catch up with the viewer at once. Do not call it from one of napari's events."""
        self._update()

    def _retry(self) -> None:
        self._attempted = None
        self.invalidate()

    def _choose(self, layer: Any) -> None:
        self.source = self.source_of(layer)
        self.invalidate()

    def _follow_selection(self) -> None:
        if (layer := self._viewer.layers.selection.active) in self.images():
            self._choose(layer)

    def _check_corners(self) -> None:
        if self.source and self.source.layer.corner_pixels.tobytes() != self._corners:
            self.invalidate()

    def _update(self) -> None:
        if self._is_closed:
            return
        self._follow_layers()
        self._is_stale = False
        previous, self.target, self.message = self.target, None, ""
        try:
            self.target = self._find_target()
        except NothingInViewError as reason:
            self.message = str(reason)
        self.scored = (
            self._look_up(self.target, previous) if self.target and not self.is_paused else None
        )
        self.changed.emit()

    def _follow_layers(self) -> None:
        images = self.images()
        for layer in [layer for layer in self._sources if layer not in images]:
            source = self._sources.pop(layer)
            source.close()
            self._scorers.pop(source, None)
        if self.source not in self._sources.values():
            self.source = self._attempted = None
            self._worker.cancel()
            if images:
                self._choose(images[0])
        if self.source and self.source.is_cropped:
            self._corners = self.source.layer.corner_pixels.tobytes()
            self._corner_watch.start(_WATCH_CORNERS_MS)
        else:
            self._corner_watch.stop()

    def _find_target(self) -> Target:
        source = self.source
        scorer = source and self.scorer(source)
        if not (source and scorer):
            raise NothingInViewError(
                "Open an image, or try the focus series in File > Open Sample."
            )
        placement = source.placement()
        return Target(source, scorer, self.request(source, placement.view), placement)

    def _look_up(self, target: Target, previous: Target | None) -> ScoredView | None:
        is_requested, self._is_requested = self._is_requested, False
        if self._connection.client is None:
            self.message = self._connection.problem or "Loading the model…"
            return None
        if scored := target.scorer.cached(target.request):
            self._attempted = None
            return scored
        if target.scorer.is_large_slide(target.request):
            self._attempted, self.message = None, self._score_slide(target, is_requested)
            return None
        is_attempted = self._attempted == (target.scorer, target.request)
        if is_attempted and self._failure:
            self.message = self._failure
            return None
        if not is_attempted and (self.is_live or is_requested):
            self._attempted, self._failure = (target.scorer, target.request), None
            self._worker.cancel()
            self._debounce.start(_DEBOUNCE_MS)
        elif not is_attempted:
            self._attempted = None
        self.message = "Scoring…" if self._attempted else "Live is off. Press Score for this plane."
        # A pan leaves the last map true where it lies, so it stays until the next one comes.
        kept = self.scored
        if kept and previous and previous.scorer is target.scorer and _is_pan(kept, target.request):
            return target.scorer.cached(kept.request)
        return None

    def _score_slide(self, target: Target, is_requested: bool) -> str:
        """Start on a whole slide if the user has asked, and return what to tell them."""
        client = self._connection.client

        def on_scored(scored: ScoredView) -> None:
            self._slide_failure = scored.result.error

        def on_end(problem: str | None) -> None:
            self._slide, self._slide_failure = None, self._slide_failure or problem
            self.invalidate()

        if is_requested and client:
            self._slide, self._slide_failure = target.scorer, None
            self._slide_worker.start(
                lambda: [target.scorer.score(client, target.request)], on_scored, on_end
            )
        if self._slide is target.scorer:
            return "Scoring all the tissue at full size…"
        return self._slide_failure or "Press Score for the whole slide, or zoom in on a part."

    def _score(self) -> None:
        client, attempted = self._connection.client, self._attempted
        if client and attempted:
            scorer, request = attempted
            self._worker.start(
                lambda: [scorer.score(client, request)], self._on_scored, self._on_end
            )

    def _on_scored(self, scored: ScoredView) -> None:
        self._failure = scored.result.error

    def _on_end(self, problem: str | None) -> None:
        self._failure = self._failure or problem
        if not self._failure:
            self._attempted = None
        self.invalidate()


def _is_pan(scored: ScoredView, request: Request) -> bool:
    before, after = scored.view, request.view
    return (
        before.level == after.level
        and before.sliders == after.sliders
        and dataclasses.replace(scored.request, view=after) == request
    )
