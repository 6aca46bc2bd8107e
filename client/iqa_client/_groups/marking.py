"""From examined pictures to results with `group` and `best`."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from iqa_client._groups.examining import Examined, Look, examine_jobs
from iqa_client._groups.twins import is_raw, number_shots
from iqa_client._jobs import Job
from iqa_client._result import Result
from iqa_client._scorer import Outputs, Scorer
from iqa_core.base.arrays import Array
from iqa_core.base.cores import usable_cores
from iqa_core.base.streaming import map_in_order
from iqa_core.measures.similarity.scenes import find_scenes

# Points of score that a doubling of detail is worth. Less lets slightly shaken frames win, and
# more lets noisy ones.
_DETAIL_WEIGHT = 30
_ALONE: tuple[int | None, bool] = (None, True)


def group_jobs(
    scorer: Scorer,
    jobs: Iterator[Job],
    outputs: Outputs,
    concurrency: int | None,
    similarity: float,
) -> list[Result]:
    """Score every job, and give the results their `group` and `best`.

    Raises:
        ValueError: `similarity` is not above 0 and at most 1.
    """
    if not 0 < similarity <= 1:
        raise ValueError(f"similarity is above 0 and at most 1, not {similarity:g}")
    return mark_groups(list(examine_jobs(scorer, jobs, outputs, concurrency)), similarity)


def mark_groups(examined: Sequence[Examined], similarity: float) -> list[Result]:
    """The results in their order, with groups numbered from 1. Twins share `group` and `best`."""
    results = [one.result for one in examined]
    shots = number_shots(results, [one.taken_s for one in examined])
    # A twin's JPEG speaks for the shot, as the camera has made all its JPEGs alike.
    speakers: dict[int, Examined] = {}
    for shot, one in zip(shots, examined, strict=True):
        if one.signature is not None and (shot not in speakers or is_raw(speakers[shot].result)):
            speakers[shot] = one
    marks = dict(zip(speakers, _marks(list(speakers.values()), similarity), strict=True))
    return [
        dataclasses.replace(result, group=group, best=best)
        for result, (group, best) in zip(
            results, (marks.get(shot, _ALONE) for shot in shots), strict=True
        )
    ]


def _marks(shots: list[Examined], similarity: float) -> list[tuple[int | None, bool]]:
    looks: dict[int, Look] = {}

    def layouts_of(positions: list[int]) -> list[Array]:
        asked = (shots[position] for position in positions)
        taken = map_in_order(Examined.take_look, asked, usable_cores(), lambda shot: 0)
        looks.update(zip(positions, taken, strict=True))
        return [look.layout for look in looks.values()]

    signatures = np.array([shot.signature for shot in shots])
    times_s = np.array([shot.taken_s for shot in shots])
    members = defaultdict(list)
    for position, scene in enumerate(find_scenes(signatures, times_s, layouts_of, similarity)):
        members[scene].append(position)
    marks = [_ALONE] * len(shots)
    for number, group in enumerate((group for group in members.values() if len(group) > 1), 1):
        best = max(group, key=lambda position: _merit(shots[position].result, looks[position]))
        for position in group:
            marks[position] = number, position == best
    return marks


def _merit(result: Result, look: Look) -> float:
    """The score and the detail. Scores alone put a small copy level with its original."""
    # Half of what doubling the side could bring, so that enlarging a picture gains it nothing.
    size = math.log2((result.width or 1) * (result.height or 1)) / 4
    return (result.score or 0) + _DETAIL_WEIGHT * (look.steepness + size)
