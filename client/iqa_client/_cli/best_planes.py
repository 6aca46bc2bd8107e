"""`--best` and `--best-over`: along Z the focus curve chooses, and along other axes the score."""

import itertools
from collections.abc import Iterable, Iterator, Mapping

from iqa_client._cli.selection import rank
from iqa_client._result import Result

_Place = tuple[tuple[str, int], ...]


def best_planes(results: Iterable[Result], over: str | None = None) -> Iterator[Result]:
    """The best result of each series along `over`, or of each stack; and any plane's error."""
    for _, planes in itertools.groupby(results, lambda result: result.path):
        best: dict[_Place, Result] = {}
        for result in planes:
            if result.error or not result.index:
                yield result
                continue
            series = _series_of(result.index, over) if over else ()
            if series not in best or rank(result) > rank(best[series]):
                best[series] = result
        yield from best.values()


def _series_of(index: Mapping[str, int], axis: str) -> _Place:
    return tuple((name, at) for name, at in index.items() if name != axis)
