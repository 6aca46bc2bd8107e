"""`--best` and `--best-over`: along Z the focus curve chooses, and along other axes the score."""

import itertools
from collections.abc import Iterable, Iterator, Mapping

from iqa_client._cli.output.selection import rank
from iqa_client._jobs import Job
from iqa_client._result import Result
from iqa_core.reading import Plane

_Place = tuple[tuple[str, int], ...]


def in_focus(jobs: Iterable[Job], over: str | None = None) -> Iterator[Job]:
    """Of each Z series, only its sharpest plane, so that the others need not be scored."""
    from iqa_core.measures.focus.series import sharpest_planes
    from iqa_core.measures.plates.fields import UNNAMED_AXIS

    if over not in (None, "Z", UNNAMED_AXIS):
        yield from jobs
        return
    for (path, is_stack), alike in itertools.groupby(jobs, lambda job: (job.path, bool(job.index))):
        if is_stack:
            planes = (job.plane for job in alike if isinstance(job.plane, Plane))
            for plane, warnings in sharpest_planes(planes, over or "Z"):
                yield Job(path, plane, frozenset(warnings))
        else:
            yield from alike


def best_planes(results: Iterable[Result], over: str | None = None) -> Iterator[Result]:
    """The best result of each series along `over`, or of each stack; and any plane's error."""
    axes: dict[str, int] = {}
    for _, planes in itertools.groupby(results, lambda result: result.path):
        best: dict[_Place, Result] = {}
        for result in planes:
            if result.error or not result.index:
                yield result
                continue
            axes |= result.index
            series = _series_of(result.index, over) if over else ()
            if series not in best or rank(result) > rank(best[series]):
                best[series] = result
        yield from best.values()
    if axes and over not in (None, "Z", *axes):
        raise ValueError(f"--best-over {over}: no stack has that axis, only {', '.join(axes)}")


def _series_of(index: Mapping[str, int], axis: str) -> _Place:
    return tuple((name, at) for name, at in index.items() if name != axis)
