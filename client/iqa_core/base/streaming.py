"""Working on many items at once, with bounded memory, and giving the results in order."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Outcome = TypeVar("_Outcome")


def map_in_order(
    work: Callable[[_Item], _Outcome],
    items: Iterable[_Item],
    workers: int,
    share: Callable[[_Item], float],
) -> Generator[_Outcome, None, None]:
    """`share` is the part of the memory budget that an item takes while it is being worked on."""
    pending: deque[tuple[Future[_Outcome], float]] = deque()

    def must_wait(incoming: float) -> bool:
        # Twice the workers, so that one slow item at the head does not leave the rest idle.
        return len(pending) >= 2 * workers or incoming + sum(taken for _, taken in pending) > 1

    pool = ThreadPoolExecutor(workers, "iqa")
    failure = None
    try:
        remaining = iter(items)
        while True:
            try:
                item = next(remaining)
            except StopIteration:
                break
            except Exception as error:  # what was started before it is still owed
                failure = error
                break
            while pending and (pending[0][0].done() or must_wait(share(item))):
                yield pending.popleft()[0].result()
            pending.append((pool.submit(work, item), share(item)))
            if workers == 1:  # in step with the source, which may be waiting for this result
                yield pending.popleft()[0].result()
        while pending:
            yield pending.popleft()[0].result()
        if failure:
            raise failure
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
