"""Every layer, well and channel, each judged at its best plane."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from iqa_client import Client
from napari_iqa.scoring.plates import Well
from napari_iqa.scoring.scorer import Request, ScoredView, Scorer


@dataclass(frozen=True)
class Entry:
    """One row of the table."""

    layer: str
    scorer: Scorer
    request: Request | None
    """None if there is only an `error`. Once scored, it is for the best plane."""
    depth_axis: int | None = None
    channel: str = ""
    """Where channels are steps of a slider, such as "C = 1"."""
    well: Well | None = None
    field: int | None = None
    plate: str | None = None
    """Wells with the same one make one heat map."""
    step_um: float | None = None
    """Along `depth_axis`."""

    scored: ScoredView | None = None
    """It has no maps."""
    focus_warnings: tuple[str, ...] = ()
    error: str | None = None

    @property
    def best(self) -> int | None:
        if self.scored is None or self.depth_axis is None:
            return None
        return self.scored.view.plane(self.depth_axis)

    @property
    def numbers(self) -> dict[str, float | None]:
        """`score`, `best` and the measures; none until it is scored."""
        if self.scored is None:
            return {}
        return {"score": self.scored.result.score, "best": self.best, **self.scored.measures}


def score_entries(entries: Sequence[Entry], client: Client) -> Iterator[tuple[int, Entry] | None]:
    """Yield each entry's row number and its scored copy, and None between planes, for a cancel."""
    for place, entry in enumerate(entries):
        request, axis, warnings = entry.request, entry.depth_axis, list[str]()
        if request is None:
            yield place, entry
            continue
        if axis is not None:
            yield from entry.scorer.trace(request.view, axis)
            if traced := entry.scorer.curve(request.view, axis):
                request, warnings = request.at({axis: traced[1].best}), traced[1].warnings
        scored = entry.scorer.score(client, request).without_maps()
        entry = dataclasses.replace(entry, request=request, scored=scored)
        yield (
            place,
            dataclasses.replace(entry, focus_warnings=tuple(warnings), error=scored.result.error),
        )
