"""The scores of a stack's planes along one axis."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from iqa_client import Client
from napari_iqa.scoring.scorer import Request, ScoredView, Scorer
from napari_iqa.scoring.view import View


@dataclass(eq=False)
class Profile:
    scorer: Scorer
    request: Request
    """For any one of the planes."""
    axis: int
    scored_views: list[ScoredView] = field(default_factory=list)
    """Of the first planes, as far as scoring has come. They have no maps."""
    problem: str | None = None

    @property
    def length(self) -> int:
        return self.scorer.length(self.request.view, self.axis)

    @property
    def scores(self) -> list[float | None]:
        return [scored.result.score for scored in self.scored_views]

    @property
    def best(self) -> int | None:
        scored = {place: score for place, score in enumerate(self.scores) if score is not None}
        return max(scored, key=scored.__getitem__, default=None)

    def view(self, place: int) -> View:
        return self.request.view.at({self.axis: place})

    def place_of(self, view: View) -> int | None:
        """Where another view's plane comes, if it is one of this stack's."""
        own = self.request.view
        if view.sliders.keys() != own.sliders.keys():
            return None
        if any(view.plane(axis) != own.plane(axis) for axis in own.sliders if axis != self.axis):
            return None
        return min(round(view.plane(self.axis) / own.factors[self.axis]), self.length - 1)

    def score(self, client: Client) -> Iterator[ScoredView]:
        """Score one plane at a time, so that memory is bounded and a cancel takes effect soon."""
        for place in range(self.length):
            yield self.scorer.score(client, self.request.at({self.axis: place})).without_maps()
