"""The stack in view: its focus curves, its best plane, and the score of every plane."""

import dataclasses
import functools
from typing import Any

from qtpy.QtWidgets import QProgressBar, QPushButton, QVBoxLayout, QWidget

from iqa_core.presentation.channels import channel_colour
from napari_iqa.layers.snapshots import add_best_planes
from napari_iqa.layers.source import Source
from napari_iqa.scoring import wording
from napari_iqa.scoring.export import plane_rows
from napari_iqa.scoring.profile import Profile
from napari_iqa.scoring.scorer import ScoredView
from napari_iqa.scoring.view import View
from napari_iqa.state.channels import Channels
from napari_iqa.state.connection import Connection
from napari_iqa.state.live import Live, Target
from napari_iqa.state.worker import Worker
from napari_iqa.widgets.controls import Choice, Text, row
from napari_iqa.widgets.plot import Curve, Plot
from napari_iqa.widgets.saving import save_scores


class Stack(QWidget):
    """Each layer keeps its curves until it is edited, or the model changes."""

    def __init__(self, viewer: Any, live: Live, connection: Connection) -> None:
        super().__init__()
        self._viewer, self._live, self._connection = viewer, live, connection
        self.channels = Channels(live)
        self._profiles: dict[Source, Profile] = {}
        self._running: Profile | None = None
        self._worker = Worker()

        self.plot = Plot()
        self.progress = QProgressBar()
        self.progress.setFormat("%v of %m")
        self.status = Text()
        self.best_button = QPushButton("Go to best")
        self.map_button = QPushButton("Focus map")
        self.map_button.setToolTip(
            "Add a layer of each region's best plane: a tilt or a fold shows."
        )
        self.axes = Choice("Axis of the stack")
        self.axes.setToolTip("The axis along which planes are compared.")
        self.run_button = QPushButton()
        self.export_button = QPushButton("Export curve…")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addWidget(self.plot, 1)
        layout.addWidget(self.progress)
        layout.addWidget(self.status)
        layout.addLayout(row(self.best_button, self.map_button, self.axes, stretch=self.axes))
        layout.addLayout(row(self.run_button, self.export_button))

        self.run_button.clicked.connect(self._start_or_cancel)
        self.axes.activated.connect(self._on_axis_chosen)
        self.plot.picked.connect(self._go_to)
        self.best_button.clicked.connect(self._on_best_clicked)
        self.map_button.clicked.connect(self._on_map_clicked)
        self.export_button.clicked.connect(self._export)

    @property
    def profile(self) -> Profile | None:
        """The layer's scores, if they are along the axis that is chosen."""
        target = self._live.target
        profile = self._profiles.get(self._live.source) if self._live.source else None
        if profile and target and profile.axis != target.source.main_axis(target.request.view):
            return None
        return profile

    def detach(self) -> None:
        self._stop()
        self.channels.cancel()
        self._profiles, self.channels.every = {}, []

    def display(self, with_scores: bool) -> None:
        """Follow the viewer. Without scores, only the focus curves are offered."""
        live, target = self._live, self._live.target
        self._profiles = {s: p for s, p in self._profiles.items() if live.scorer(s) is p.scorer}
        if self._running and self._connection.client is None:
            self._stop(self._connection.problem)
        if self._running not in self._profiles.values():
            self._stop()
        self.channels.follow()

        axis, options = None, []
        if target:
            source, view = target.source, target.request.view
            axis = source.main_axis(view)
            options = [
                (f"along {source.axis_name(axis)}", axis) for axis in source.stack_axes(view)
            ]
        self.axes.set_options(options, axis)
        self._enable(has_stack=axis is not None)
        self.run_button.setVisible(with_scores or self.progress.isVisibleTo(self))
        has_curves = axis is not None if with_scores else self.channels.scored is not None
        self.setVisible(has_curves or bool(self._running))
        if target and axis is not None:
            self._plot(target, axis)
            self.status.setText("\n".join(self._describe(target)))

    def _enable(self, has_stack: bool) -> None:
        profile, has_depth = self.profile, self.channels.scored is not None
        is_busy = bool(self._running) or self.channels.is_requested
        self.axes.setEnabled(has_stack and not is_busy)
        self.run_button.setEnabled(is_busy or (has_stack and self._connection.client is not None))
        self.run_button.setText("Cancel" if is_busy else "Score all planes")
        self.best_button.setEnabled(has_depth or bool(profile and profile.best is not None))
        self.map_button.setEnabled(has_depth)
        has_values = bool(profile and profile.scored_views) or self._has_curve()
        self.export_button.setEnabled(has_values and not is_busy)
        self.progress.setVisible(is_busy)
        self.status.setVisible(not is_busy)
        progress = self.channels.progress
        if self._running:
            progress = len(self._running.scored_views), self._running.length
        if progress:
            self.progress.setRange(0, progress[1])
            self.progress.setValue(progress[0])

    def _has_curve(self) -> bool:
        return self.channels.scored is not None and self.channels.scored.is_up_to_date

    def _plot(self, target: Target, axis: int) -> None:
        view, curves = target.request.view, []
        length, current = target.scorer.length(view, axis), view.sliders[axis]
        for number, channel in enumerate(self.channels.every):
            if (traced := channel.traced) and len(traced[1].values) == length:
                values, best = traced[1].values, traced[1].best
                heights = [100 * value / (values[best] or 1) for value in values]
                name = channel.name if len(self.channels.every) > 1 else "focus"
                curves.append(Curve(name, heights, best, channel_colour(number), channel.is_scored))
        profile = self.profile
        is_here = profile and (profile.place_of(view) is not None or not curves)
        if profile and is_here and profile.length == length:
            curves.append(Curve("score", profile.scores, None if curves else profile.best))
        last = view.at({axis: length - 1}).plane(axis)
        self.plot.display(curves, length, ("0", target.source.axis_name(axis), str(last)), current)

    def _describe(self, target: Target) -> list[str]:
        source, channel, profile, lines = target.source, self.channels.scored, self.profile, []
        if profile and len(profile.scores) < profile.length:
            stopped = f"Stopped after {len(profile.scores)} of {profile.length} planes."
            lines.append(f"{stopped} {wording.sentence(profile.problem or '')}".strip())
        if channel and (traced := channel.traced):
            first, curve = traced
            best_view = first.at({channel.axis: curve.best})
            place = _place(source, best_view, channel.axis)
            lines.append(wording.best_focus(place, curve.warnings))
        elif channel:
            hint = "Finding focus…" if self.channels.progress else "Go to best reads every plane."
            lines.append(wording.sentence(self.channels.problem or hint))
        elif profile and (best := profile.best) is not None:
            place = _place(source, profile.view(best), profile.axis)
            lines.append(f"Best: {profile.scores[best]:.1f} at {place}")
        elif not profile:
            lines.append("Score all planes to find the best.")
        if profile and (unscored := profile.scores.count(None)):
            lines.append(f"{unscored} of {profile.length} blank, too small or unreadable.")
        if profile and target.request.limits != profile.request.limits:
            lines.append("Black and white have changed since.")
        return lines

    def _start_or_cancel(self) -> None:
        target, client = self._live.target, self._connection.client
        axis = target.source.main_axis(target.request.view) if target else None
        if self._running or self.channels.is_requested:
            self._stop()
            self.channels.cancel()
        elif target and client and axis is not None:
            profile = Profile(target.scorer, target.request, axis)
            self._running = self._profiles[target.source] = profile
            self._worker.start(functools.partial(profile.score, client), self._add, self._on_end)
        self._live.invalidate()

    def _add(self, scored: ScoredView) -> None:
        if self._running:
            self._running.scored_views.append(scored)
            self._live.invalidate()

    def _on_end(self, problem: str | None) -> None:
        self._stop(problem)
        if not problem:
            self.channels.request(self._live.invalidate)
        self._live.invalidate()

    def _stop(self, problem: str | None = None) -> None:
        self._worker.cancel()
        if self._running:
            self._running.problem, self._running = problem, None

    def _on_axis_chosen(self) -> None:
        if self._live.source:
            self._live.source.chosen_axis = self.axes.value()
            self._live.invalidate()

    def _go_to(self, place: int) -> None:
        source, channel, profile = self._live.source, self.channels.scored, self.profile
        if source and channel and channel.traced:
            source.go_to(channel.view.at({channel.axis: place}))
        elif source and profile:
            source.go_to(profile.view(place))

    def _on_best_clicked(self) -> None:
        if self.channels.scored:
            self.channels.request(self._go_to_focus)
        elif self.profile and self.profile.best is not None:
            self._go_to(self.profile.best)

    def _go_to_focus(self) -> None:
        if (channel := self.channels.scored) and (traced := channel.traced):
            self._go_to(traced[1].best)

    def _on_map_clicked(self) -> None:
        self.channels.request(self._add_map)

    def _add_map(self) -> None:
        target, channel = self._live.target, self.channels.scored
        if target and channel and (traced := channel.traced):
            name = f"{target.source.layer.name} best {target.source.axis_name(channel.axis)}"
            placement = dataclasses.replace(target.placement, view=traced[0])
            add_best_planes(self._viewer, name, placement, channel.axis, traced[1])

    def _export(self) -> None:
        profile, target, channel = self.profile, self._live.target, self.channels.scored
        if target and channel and not (profile and profile.place_of(channel.view) is not None):
            profile = (
                Profile(target.scorer, target.request, channel.axis)
                if self._has_curve()
                else profile
            )
        if profile and (source := self._live.source):
            name, model = source.layer.name, self._connection.model
            rows = list(plane_rows(name, profile, source.step_um(profile.axis)))
            if outcome := save_scores(self, f"{name}-planes", rows, model.labels if model else ()):
                self.status.setText(outcome)


def _place(source: Source, view: View, axis: int) -> str:
    """Describe a plane by its position along `axis`, in micrometres too, then on other sliders."""
    parts = [wording.depth(source.axis_name(axis), view.plane(axis), source.step_um(axis))]
    parts += source.describe_position(view, without=axis)
    if source.is_cropped:
        parts += wording.coverage(view, [level.shape for level in source.levels])
    return ", ".join(parts)
