"""Which results are shown, and in which order."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

from iqa_client._cli.options import Filters, Order
from iqa_client._result import Result
from iqa_core.presentation.wording import EMPTY_FRAMES, fault_labels


def select(results: Iterable[Result], filters: Filters, whole_files: bool) -> Iterable[Result]:
    """Filter and sort. With `whole_files`, a file's records pass together or not at all."""
    if filters.conditions():
        passes = functools.partial(admits, filters)
        results = _admit_files(results, filters) if whole_files else filter(passes, results)
    if filters.sort:
        return sorted(results, key=rank, reverse=filters.sort == Order.BEST)
    return results


def admits(filters: Filters, result: Result) -> bool:
    """Whether `result` passes every filter."""
    if result.error:  # it is not known to be bad, and the list may be on its way to `rm`
        return not filters.conditions()
    return (
        (filters.below is None or (_is_judged(result) and rank(result) < filters.below))
        and (filters.at_least is None or rank(result) >= filters.at_least)
        and (not filters.distortion or result.distortion in filters.distortion)
        and (not filters.fault or any(label in filters.fault for label in fault_labels(result)))
        and _is_within(result.width, filters.min_width, filters.max_width)
        and _is_within(result.height, filters.min_height, filters.max_height)
    )


def check_labels(filters: Filters, labels: Sequence[str], owner: str) -> None:
    """Raise `ValueError` for a label that could never match, such as a misspelt one."""
    faults = set(filters.fault or ()) - set(EMPTY_FRAMES)
    if unknown := (faults | set(filters.distortion or ())) - set(labels):
        known = ", ".join(labels) or "none at all"
        raise ValueError(f"{owner} has no label '{min(unknown)}'; its labels are: {known}")


def rank(result: Result) -> float:
    """Return the score, or -1 if there is none."""
    return -1 if result.score is None else result.score


def _admit_files(results: Iterable[Result], filters: Filters) -> Iterator[Result]:
    """One soft plane must not send a whole stack to `rm`."""
    for _, records in itertools.groupby(results, lambda result: result.path):
        planes = list(records)
        if all(admits(filters, plane) for plane in planes):
            yield from planes


def _is_judged(result: Result) -> bool:
    """A blank image is known to be bad. One that is too small to score is not."""
    return result.score is not None or "blank" in result.warnings


def _is_within(side: int | None, low: int | None, high: int | None) -> bool:
    if side is None:
        return low is None and high is None
    return (low or 0) <= side <= (math.inf if high is None else high)
