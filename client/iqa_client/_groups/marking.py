"""From examined images to results with `group` and `best`."""

import dataclasses
import functools
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence

import numpy as np

from iqa_client._groups.evidence import Provenance
from iqa_client._groups.examining import Examined, Examiner
from iqa_client._groups.replacing import Candidate, replaces, replaces_by_bytes
from iqa_client._groups.twins import is_raw, number_shots
from iqa_client._jobs import Job
from iqa_client._result import Result
from iqa_client._scorer import Outputs, Scorer
from iqa_client._xmp import Preferences
from iqa_core.base.arrays import Array, Floats
from iqa_core.base.cores import usable_cores
from iqa_core.base.streaming import map_in_order
from iqa_core.measures.similarity.comparison import Comparison, compare
from iqa_core.measures.similarity.layout import layout
from iqa_core.measures.similarity.scenes import find_scenes

_MAX_RIVALS = 4  # or a long focus stack would take every pair
_CACHED_IMAGES = 16
_MIN_TWIN_SIMILARITY = 0.4


@dataclasses.dataclass(frozen=True)
class _Shot:
    """The files of one shot, by their positions, and the one that is compared."""

    positions: list[int]
    examined: Examined
    signature: Floats
    has_raw: bool

    def candidate(self) -> Candidate | None:
        result, evidence = self.examined.result, self.examined.load_evidence()
        if evidence is None:
            return None
        if self.has_raw:
            evidence = dataclasses.replace(evidence, provenance=Provenance.RAW)
        # A copy's name is often its original's with something added.
        tie_break = (-len(self.positions), len(result.path or ""), self.positions[0])
        return Candidate(evidence, result.score or 0, tie_break)

    def layout(self) -> Array:
        if self.examined.layout is not None:
            return self.examined.layout
        evidence = self.examined.load_evidence()
        return layout(evidence.view.luma if evidence else np.full((1, 1), np.nan))


def group_jobs(
    scorer: Scorer,
    jobs: Iterator[Job],
    outputs: Outputs,
    concurrency: int | None,
    similarity: float,
    copies_only: bool = False,
) -> list[Result]:
    """Score every job, and give the results their `group` and `best`.

    Raises:
        ValueError: `similarity` is not above 0 and at most 1.
    """
    if not 0 < similarity <= 1:
        raise ValueError(f"similarity is above 0 and at most 1, not {similarity:g}")
    examined = list(Examiner(scorer).examine_all(jobs, outputs, concurrency))
    return mark_groups(examined, similarity, copies_only)


def mark_groups(
    examined: Sequence[Examined], similarity: float, copies_only: bool = False
) -> list[Result]:
    """Return the results in their order, with groups numbered from 1.

    A group is its best shot and the shots that this one replaces. Twins share `group` and `best`.
    """
    examined = _develop_shared_previews(examined)
    shots = _shots(examined)

    def layouts_of(positions: list[int]) -> Iterator[Array]:
        return map_in_order(
            _Shot.layout, (shots[p] for p in positions), usable_cores(), lambda _: 0
        )

    signatures = np.array([shot.signature for shot in shots])
    times_s = np.array([shot.examined.taken_s for shot in shots])
    scenes = defaultdict(list)
    for shot, scene in zip(
        shots, find_scenes(signatures, times_s, layouts_of, similarity), strict=True
    ):
        scenes[scene].append(shot)
    split = functools.partial(_split_scene, copies_only=copies_only)
    shared = (scene for scene in scenes.values() if len(scene) > 1)
    groups = [
        g for found in map_in_order(split, shared, usable_cores(), lambda _: 0.1) for g in found
    ]
    groups = _without_preferred(groups, examined)
    groups.sort(key=lambda group: min(shot.positions[0] for shot in group))

    marks: list[tuple[int | None, bool]] = [(None, True)] * len(examined)
    for number, group in enumerate(groups, 1):
        for shot in group:
            for position in shot.positions:
                marks[position] = number, shot is group[0]
    return [
        dataclasses.replace(one.result, group=group, best=best)
        for one, (group, best) in zip(examined, marks, strict=True)
    ]


def _without_preferred(
    groups: list[list[_Shot]], examined: Sequence[Examined]
) -> list[list[_Shot]]:
    """Take out the runners-up that a person prefers to their best."""
    preferences = Preferences()

    def paths(shot: _Shot) -> list[str | None]:
        return [examined[position].result.path for position in shot.positions]

    kept = (
        [best, *(shot for shot in others if not preferences.overrule(paths(shot), paths(best)))]
        for best, *others in groups
    )
    return [group for group in kept if len(group) > 1]


def _develop_shared_previews(examined: Sequence[Examined]) -> list[Examined]:
    """Examine anew, from their sensor data, the RAW files that hold the same preview."""
    by_preview = defaultdict(list)
    for position, one in enumerate(examined):
        if one.develop and one.layout is not None and "truncated" not in one.result.warnings:
            by_preview[one.layout.tobytes()].append((position, one.develop))
    updated = list(examined)
    for sharing in by_preview.values():
        if len({examined[position].result.path for position, _ in sharing}) > 1:
            for position, develop in sharing:
                updated[position] = develop()
    return updated


def _shots(examined: Sequence[Examined]) -> list[_Shot]:
    numbers = number_shots([one.result for one in examined], [one.taken_s for one in examined])
    twins = defaultdict(list)
    for position, (number, one) in enumerate(zip(numbers, examined, strict=True)):
        if one.signature is not None:
            twins[number].append((position, one, one.signature))
    shots = []
    for files in twins.values():
        # A twin's JPEG stands for the shot, as the camera has rendered all its JPEGs alike.
        _, chosen, signature = min(files, key=lambda file: is_raw(file[1].result))
        if all(signature @ other >= _MIN_TWIN_SIMILARITY for _, _, other in files):
            has_raw = any(is_raw(one.result) for _, one, _ in files)
            shots.append(_Shot([position for position, _, _ in files], chosen, signature, has_raw))
    return shots


def _split_scene(shots: list[_Shot], copies_only: bool) -> list[list[_Shot]]:
    """Return a scene's groups, each with its best first. Every other was compared with that one."""
    candidate = functools.lru_cache(_CACHED_IMAGES)(lambda number: shots[number].candidate())
    comparisons: dict[tuple[int, int], Comparison] = {}

    def beats(winner: int, loser: int) -> bool:
        ours, theirs = candidate(winner), candidate(loser)
        if ours is None or theirs is None:
            return False
        if (verdict := replaces_by_bytes(ours, theirs)) is not None:
            return verdict
        if (winner, loser) not in comparisons:
            pair = compare(ours.evidence.view, theirs.evidence.view)
            comparisons[winner, loser], comparisons[loser, winner] = pair, pair.swapped()
        return replaces(ours, theirs, comparisons[winner, loser], copies_only)

    def first_to_try(number: int) -> tuple[float, str]:
        result = shots[number].examined.result
        return -(result.score or 0), result.path or ""

    runners_up: dict[int, list[int]] = {}
    waiting, placed = deque(sorted(range(len(shots)), key=first_to_try)), set()
    while waiting:
        number = waiting.popleft()
        nearest = sorted(
            runners_up, key=lambda best: -shots[best].signature @ shots[number].signature
        )
        rivals = nearest[:_MAX_RIVALS]
        if (best := next((rival for rival in rivals if beats(rival, number)), None)) is not None:
            runners_up[best].append(number)
        else:
            # Only a newcomer unseats a best, so this ends even if three shots win in a circle.
            beaten = [rival for rival in rivals if number not in placed and beats(number, rival)]
            runners_up[number] = beaten
            for rival in beaten:
                waiting.extend(runners_up.pop(rival))
        placed.add(number)
    return [[shots[n] for n in (best, *others)] for best, others in runners_up.items() if others]
