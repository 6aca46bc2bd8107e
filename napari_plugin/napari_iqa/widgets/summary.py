"""The score of the plane in view, its measures, and its likeliest distortions."""

from collections.abc import Sequence

from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from iqa_core.presentation.grades import grade_of
from iqa_core.presentation.wording import label_name
from napari_iqa.scoring import wording
from napari_iqa.state.live import Live
from napari_iqa.widgets.controls import Text, row

_BAR_COLOUR = "#4a9bd6"
_GAP = 8
_BARS = 3


class Summary(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.score = QLabel()
        self.score.setAccessibleName("Score")
        self.score.setStyleSheet("font-size: 24pt; font-weight: bold")
        self.score.setMinimumWidth(92)
        self.grade = Text(lines=2)
        self.grade.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        self.grade.setToolTip("The interval is meant to hold people's mean rating 9 times in 10.")
        self.details = Text(lines=2)
        self.measures = Text(lines=2)
        self.measures.setToolTip("From the raw values. Noise is a standard deviation, in counts.")
        self.bars = Bars()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addLayout(row(self.score, self.grade, stretch=self.grade))
        layout.addWidget(self.details)
        layout.addWidget(self.measures)

    def display(self, live: Live, labels: Sequence[str]) -> None:
        scored, source = live.scored, live.source
        self.bars.display(labels, scored.result.distortions if scored else {})
        self.score.setText("\N{EN DASH}")
        self.grade.setText("")
        self.measures.setText(wording.measures(scored.measures) if scored else "")
        if not (scored and source):
            self.details.setText(wording.sentence(live.message))
            return
        result = scored.result
        place = source.describe_position(scored.view)
        place += wording.coverage(scored.view, [level.shape for level in source.levels])
        codes = (code for code in result.warnings if code != "rescaled_intensity")
        lines = [", ".join(place), *map(wording.warning, codes)]
        if source.is_projected(scored.view):
            lines.append("Only this plane of the thick slice is judged.")
        if result.score is not None:
            self.score.setText(f"{result.score:.1f}")
            grade = f"out of 100: {grade_of(result.score)}"
            if result.interval:
                grade += "\nlikely between {:.0f} and {:.0f}".format(*result.interval)
            self.grade.setText(grade)
            if scored.limits:
                lines.insert(1, "Black is {:.5g}, white is {:.5g}".format(*scored.limits))
        self.details.setText("\n".join(lines))


class Bars(QWidget):
    """The likeliest labels; its tooltip has all. Painting is far quicker than styled widgets."""

    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Probability of each distortion")
        self.probabilities: dict[str, float | None] = {}

    def display(self, labels: Sequence[str], probabilities: dict[str, float]) -> None:
        self.probabilities = {label_name(label): probabilities.get(label) for label in labels}
        self.setAccessibleDescription(wording.diagnosis(probabilities))
        self.setToolTip(", ".join(f"{name} {p:.0%}" for name, p in self.probabilities.items() if p))
        self.setFixedHeight(min(_BARS, len(labels)) * self.fontMetrics().height())
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:  # noqa: N802
        metrics, text_colour = self.fontMetrics(), self.palette().windowText().color()
        track = QColor(text_colour)
        track.setAlpha(30)
        left = max(map(metrics.horizontalAdvance, self.probabilities), default=0) + _GAP
        length = self.width() - left - metrics.horizontalAdvance("100%") - _GAP
        with QPainter(self) as painter:
            painter.setPen(text_colour)
            known = [(name, p) for name, p in self.probabilities.items() if p is not None]
            for place, (name, probability) in enumerate(
                sorted(known, key=lambda bar: -bar[1])[:_BARS]
            ):
                line = QRectF(0, place * metrics.height(), self.width(), metrics.height())
                bar = QRectF(left, line.top() + 3, length, line.height() - 6)
                painter.drawText(line, Qt.AlignmentFlag.AlignLeft, name)
                painter.fillRect(bar, track)
                bar.setWidth(length * probability)
                painter.fillRect(bar, QColor(_BAR_COLOUR))
                painter.drawText(line, Qt.AlignmentFlag.AlignRight, f"{probability:.0%}")
