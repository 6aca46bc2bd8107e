"""Comparing a running server with the pipeline in this process."""

import itertools
import statistics
import time
from collections.abc import Sequence
from dataclasses import dataclass

from iqa_client import Client, ModelError, Result
from iqa_core.presentation.wording import place

_TIMED_S = 3


@dataclass(frozen=True)
class Parity:
    compared: int
    mean_difference: float
    largest_difference: float
    worst_place: str
    other_diagnoses: int
    served_per_s: float
    local_per_s: float


def compare(
    served: Client, local: Client, paths: Sequence[str]
) -> tuple[Parity | None, list[Result]]:
    """The comparison, if any image has a score, and the results of those that could not be read."""
    theirs, ours = served.model_info(), local.model_info()
    if theirs != ours:
        raise ModelError(
            f"the server's {theirs} is not this process's {ours}; give its bundle to --model"
        )
    results = zip(*(c.score_many(paths, maps=False) for c in (served, local)), strict=True)
    pairs, failed = [], []
    for a, b in results:
        if a.error or b.error:
            failed.append(a if a.error else b)
        elif a.score is not None or b.score is not None:
            pairs.append((a, b))
    if not pairs:
        return None, failed
    differences = [_difference(a, b) for a, b in pairs]
    readable = list(dict.fromkeys(str(a.path) for a, _ in pairs))
    parity = Parity(
        compared=len(pairs),
        mean_difference=statistics.fmean(differences),
        largest_difference=max(differences),
        worst_place=place(pairs[differences.index(max(differences))][0]),
        other_diagnoses=sum(a.distortion != b.distortion for a, b in pairs),
        served_per_s=_rate(served, readable),
        local_per_s=_rate(local, readable),
    )
    return parity, failed


def _difference(a: Result, b: Result) -> float:
    if a.score is None or b.score is None:  # on one side only, it is as far off as can be
        return 100
    return abs(a.score - b.score)


def _rate(client: Client, paths: Sequence[str]) -> float:
    """Files in flight are waited for, so that none of their work is left out or left running."""
    start = time.perf_counter()
    endless = itertools.cycle(paths)
    in_time = itertools.takewhile(lambda _: time.perf_counter() - start < _TIMED_S, endless)
    return sum(1 for _ in client.score_many(in_time, maps=False)) / (time.perf_counter() - start)
