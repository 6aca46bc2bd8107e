"""Comparing a running server with the pipeline in this process."""

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass

from iqa_client import Client, ImageError

TOLERANCE = 0.5
_TIMED_S = 3


@dataclass(frozen=True)
class Parity:
    compared: int
    largest_difference: float
    worst_path: str | None
    other_diagnoses: int
    served_per_s: float
    local_per_s: float


def compare(served: Client, local: Client, paths: Sequence[str]) -> Parity:
    pairs = list(
        zip(*(client.score_many(paths, maps=False) for client in (served, local)), strict=True)
    )
    for result in itertools.chain(*pairs):
        if result.error:
            raise ImageError(f"{result.path}: {result.error}")
    # A missing score on one side only counts as the largest possible difference.
    differences = [
        abs(a.score - b.score)
        if a.score is not None and b.score is not None
        else 100 * (a.score != b.score)
        for a, b in pairs
    ]
    return Parity(
        compared=len(pairs),
        largest_difference=max(differences),
        worst_path=pairs[differences.index(max(differences))][0].path,
        other_diagnoses=sum(a.distortion != b.distortion for a, b in pairs),
        served_per_s=_rate(served, paths),
        local_per_s=_rate(local, paths),
    )


def _rate(client: Client, paths: Sequence[str]) -> float:
    """Images in flight are waited for, so that none of their work is left out or left running."""
    start = time.perf_counter()
    fed = itertools.takewhile(
        lambda _: time.perf_counter() - start < _TIMED_S, itertools.cycle(paths)
    )
    return sum(1 for _ in client.score_many(fed, maps=False)) / (time.perf_counter() - start)
