"""Which results are shown, and in which order."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

from iqa_client._cli.options import Filters, Order
from iqa_client._result import Result
from iqa_core.presentation.wording import EMPTY_FRAMES, fault_labels


def select(results: Iterable[Result], filters: Filters, whole_files: bool) -> Iterable[Result]:
    """With `whole_files`, a stack's planes pass the filters together or not at all."""
    if filters.conditions():
        passes = functools.partial(admits, filters)
        results = _admit_files(results, filters) if whole_files else filter(passes, results)
    if filters.sort:
        return sorted(results, key=rank, reverse=filters.sort == Order.BEST)
    return results


def admits(filters: Filters, result: Result) -> bool:
    if result.error:  # it is not known to be bad, and the list may be on its way to `rm`
        return not filters.conditions()
    return (
        (filters.below is None or rank(result) < filters.below)
        and (filters.at_least is None or rank(result) >= filters.at_least)
        and (not filters.distortion or result.distortion in filters.distortion)
        and (not filters.fault or any(label in filters.fault for label in fault_labels(result)))
        and _is_within(result.width, filters.min_width, filters.max_width)
        and _is_within(result.height, filters.min_height, filters.max_height)
    )


def check_labels(filters: Filters, labels: Sequence[str], owner: str) -> None:
    """Raises `ValueError` for a label that could never match, as after a slip of the pen."""
    faults = set(filters.fault or ()) - set(EMPTY_FRAMES)
    if unknown := (faults | set(filters.distortion or ())) - set(labels):
        known = ", ".join(labels) or "none at all"
        raise ValueError(f"{owner} has no label '{min(unknown)}'; its labels are: {known}")


def rank(result: Result) -> float:
    """The score, by which a blank image is under every threshold."""
    return -1 if result.score is None else result.score


def _admit_files(results: Iterable[Result], filters: Filters) -> Iterator[Result]:
    """One soft plane must not send a whole stack to `rm`."""
    passes = functools.partial(admits, filters)
    for (_, is_stack), planes in itertools.groupby(results, lambda r: (r.path, bool(r.index))):
        if not is_stack:
            yield from filter(passes, planes)
        elif all(map(passes, stack := list(planes))):
            yield from stack


def _is_within(side: int | None, least: int | None, most: int | None) -> bool:
    if side is None:
        return least is None and most is None
    return (least or 0) <= side <= (math.inf if most is None else most)
