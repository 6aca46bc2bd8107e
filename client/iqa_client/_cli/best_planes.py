"""`--best` and `--best-over`: along Z the focus curve chooses, and along other axes the score."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Mapping

from iqa_client._cli.output.selection import rank
from iqa_client._datasets import MIDDLE_FRAME_ONLY
from iqa_client._jobs import Job
from iqa_client._result import Result
from iqa_core.reading import Plane

_SeriesIndex = tuple[tuple[str, int], ...]


def in_focus(jobs: Iterable[Job], over: str | None = None) -> Iterator[Job]:
    """Yield only the sharpest plane of each Z series, so that the others need not be scored."""
    from iqa_core.measures.focus.series import sharpest_planes
    from iqa_core.measures.plates.fields import UNNAMED_AXIS

    if over not in (None, "Z", UNNAMED_AXIS):
        yield from jobs
        return
    for (*_, is_stack), group in itertools.groupby(jobs, lambda j: (j.path, j.key, _is_plane(j))):
        first = next(group)
        stack = itertools.chain([first], group)  # noqa: B031
        if not is_stack:
            yield from stack
            continue
        planes = (job.plane for job in stack if isinstance(job.plane, Plane))
        for plane, warnings in sharpest_planes(planes, over or "Z"):
            yield dataclasses.replace(first, plane=plane, warnings=frozenset(warnings))


def best_planes(results: Iterable[Result], over: str | None = None) -> Iterator[Result]:
    """Yield the best result of each series along `over`, or of each stack; and every error."""
    axes: dict[str, int] = {}
    for _, planes in itertools.groupby(results, lambda result: (result.path, result.key)):
        best: dict[_SeriesIndex, Result] = {}
        for result in planes:
            if result.error or not _is_plane(result):
                yield result
                continue
            axes |= result.index
            series = _series_of(result.index, over) if over else ()
            if series not in best or rank(result) > rank(best[series]):
                best[series] = result
        yield from best.values()
    if axes and over not in (None, "Z", *axes):
        raise ValueError(f"--best-over {over}: no stack has that axis, only {', '.join(axes)}")


def _is_plane(item: Job | Result) -> bool:
    return bool(item.index) and MIDDLE_FRAME_ONLY not in item.warnings


def _series_of(index: Mapping[str, int], axis: str) -> _SeriesIndex:
    return tuple((name, position) for name, position in index.items() if name != axis)
