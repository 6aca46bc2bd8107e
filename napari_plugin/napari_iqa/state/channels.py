"""The focus curves of the stack in view: one for each of its channels."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from iqa_core.measures.focus.curve import FocusCurve
from napari_iqa.scoring.scorer import Scorer
from napari_iqa.scoring.view import View, is_in_memory
from napari_iqa.state.live import Live
from napari_iqa.state.worker import Worker

_MAX_CHANNELS = 8
_MAX_AUTOMATIC_PIXELS = 10**9
_MAX_AUTOMATIC_FILE_PIXELS = 10**8


@dataclass(frozen=True)
class Channel:
    name: str
    scorer: Scorer
    view: View
    """Of its first plane."""
    axis: int
    is_scored: bool
    """Whether it is the one whose score is shown."""

    @property
    def length(self) -> int:
        return self.scorer.length(self.view, self.axis)

    @property
    def traced(self) -> tuple[View, FocusCurve] | None:
        return self.scorer.curve(self.view, self.axis)

    @property
    def is_up_to_date(self) -> bool:
        return self.scorer.has_curve(self.view, self.axis)


class Channels:
    """Stacks in memory, and small ones in files, are traced at once; others on request."""

    def __init__(self, live: Live) -> None:
        self.every: list[Channel] = []
        self.progress: tuple[int, int] | None = None
        """While tracing: the planes that are done, and all of them."""
        self.problem: str | None = None
        self._live, self._worker = live, Worker()
        self._tracing: list[Channel] = []
        self._on_done: Callable[[], None] | None = None

    @property
    def scored(self) -> Channel | None:
        return next((channel for channel in self.every if channel.is_scored), None)

    @property
    def is_requested(self) -> bool:
        """Whether the user is waiting for the tracing that is under way."""
        return self._on_done is not None

    def follow(self) -> None:
        """Call this whenever the viewer has changed."""
        before, self.every = self.every, _find_channels(self._live)
        if self.every != before:
            self.cancel()
            self.problem = None
        if self._live.is_live and not (self._tracing or self.problem):
            self._trace([channel for channel in self.every if _is_cheap(channel)])

    def request(self, on_done: Callable[[], None]) -> None:
        """Trace what is missing, and call `on_done` unless the stack leaves the view first."""
        self.cancel()
        self._trace(self.every)
        if self._tracing:
            self._on_done = on_done
            self._live.invalidate()
        else:
            on_done()

    def cancel(self) -> None:
        self._worker.cancel()
        self._tracing, self._on_done, self.progress = [], None, None

    def _trace(self, channels: list[Channel]) -> None:
        self._tracing = missing = [channel for channel in channels if not channel.is_up_to_date]

        def trace() -> Iterator[None]:
            for channel in missing:
                yield from channel.scorer.trace(channel.view, channel.axis)

        if missing:
            self.progress = 0, sum(channel.length for channel in missing)
            self._worker.start(trace, self._on_plane, self._on_end)

    def _on_plane(self, _: None) -> None:
        if self.progress:
            self.progress = self.progress[0] + 1, self.progress[1]
        if self.is_requested:
            self._live.invalidate()

    def _on_end(self, problem: str | None) -> None:
        on_done, self.problem = self._on_done, problem
        self.cancel()
        if on_done and not problem:
            on_done()
        self._live.invalidate()


def _find_channels(live: Live) -> list[Channel]:
    """Return the steps of a channel slider, or else the layers aligned with the scored one."""
    target = live.target
    axis = target.source.depth_axis(target.request.view) if target else None
    if target is None or axis is None:
        return []
    source, view = target.source, target.request.view.at({axis: 0})
    if (across := source.channel_axis(view)) is not None:
        steps = range(target.scorer.length(view, across))
        name = source.axis_name(across)
        found = [(f"{name} = {n}", target.scorer, view.at({across: n})) for n in steps]
    else:
        layers = filter(source.is_aligned_with, reversed(live.images()))
        scorers = ((layer.name, live.scorer(live.source_of(layer))) for layer in layers)
        found = [(name, scorer, view) for name, scorer in scorers if scorer]
    channels = [
        Channel(name, scorer, own, axis, scorer is target.scorer and own == view)
        for name, scorer, own in found
    ]
    are_too_many = len(channels) > _MAX_CHANNELS  # wells or wavelengths, rather than stains
    return [channel for channel in channels if channel.is_scored or not are_too_many]


def _is_cheap(channel: Channel) -> bool:
    levels, pixels = channel.scorer.levels, channel.length * math.prod(channel.view.shape)
    if channel.scorer.origin:
        return len(levels) == 1 and pixels <= _MAX_AUTOMATIC_FILE_PIXELS
    return len(levels) == 1 and is_in_memory(levels[0]) and pixels <= _MAX_AUTOMATIC_PIXELS
