"""Matching the images of A with those of B, by name."""

import dataclasses
import itertools
import os
import posixpath
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import fmean

from iqa_client._result import Result, describe_source
from iqa_core.presentation.wording import fault_labels
from iqa_core.reading.folders import is_archive

_Name = tuple[str, ...]
"""The parts of a path, followed by those of a key."""


@dataclass
class Entry:
    """One image. The planes of a stack are not independent, and so count once, by their mean."""

    source: str
    has_error: bool = False
    faults: dict[str, None] = field(default_factory=dict)
    plane_scores: dict[str, float] = field(default_factory=dict)

    @property
    def score(self) -> float | None:
        """None if it is unreadable, or has nothing to judge."""
        return (
            None if self.has_error or not self.plane_scores else fmean(self.plane_scores.values())
        )


@dataclass(frozen=True)
class Pair:
    name: str
    a: Entry
    b: Entry

    @property
    def difference(self) -> float | None:
        """B minus A."""
        a, b = self.a.score, self.b.score
        return None if a is None or b is None else b - a


class Side:
    """The images of A or of B."""

    def __init__(self, path: str, results: Iterable[Result]) -> None:
        self.path = path
        self.models: set[str] = set()
        self.errors: list[str] = []
        self.entries: dict[_Name, Entry] = {}
        for result in results:
            self._add(result)

    def depths(self) -> range:
        """Return how many leading parts of every name may be the root, the most first.

        Saved results do not say which folder was scored: it is any that holds all their images.
        """
        if os.path.isdir(self.path):
            return range(depth := len(_parts(self.path)), depth + 1)
        levels = zip(*(name[:-1] for name in self.entries), strict=False)
        shared = itertools.takewhile(lambda parts: len(set(parts)) == 1, levels)
        return range(len(list(shared)), -1, -1)

    def by_stem(self, depth: int) -> dict[_Name, dict[str, Entry]]:
        """Return the images by their relative name without its suffix, and then by suffix."""
        stems: dict[_Name, dict[str, Entry]] = defaultdict(dict)
        for name, entry in self.entries.items():
            stem, suffix = posixpath.splitext(name[-1])
            if not any(map(str.isalpha, suffix)):  # the end of a key such as "1.5"
                stem, suffix = name[-1], ""
            stems[*name[depth:-1], stem][suffix] = entry
        return stems

    def _add(self, result: Result) -> None:
        name = _parts(result.path or "")
        if result.key is not None and (not name or is_archive(name[-1])):
            shard = [name[-1].rpartition(".")[0].removesuffix(".tar")] if name else []
            name = (*name[:-1], *shard, *_parts(str(result.key)))
        source = describe_source(dataclasses.replace(result, index={}, names={}))
        entry = self.entries.setdefault(name or ("",), Entry(source))
        entry.faults |= dict.fromkeys(fault_labels(result))
        if result.score is not None:
            entry.plane_scores[str(result.index)] = result.score
        if result.error:
            entry.has_error = True
            self.errors.append(f"{describe_source(result)}: {result.error}")
        if result.model:
            self.models.add(result.model)


def pair_up(a: Side, b: Side) -> tuple[list[Pair], list[Entry], list[Entry]]:
    """Return the pairs, and the images that only A has and that only B has.

    Where two images of one side differ only in suffix, each pairs only with its exact name.
    """
    stems_b = [b.by_stem(depth) for depth in b.depths()]
    choices = ((one, other) for one in map(a.by_stem, a.depths()) for other in stems_b)
    left, right = max(choices, key=lambda sides: len(sides[0].keys() & sides[1].keys()))
    pairs = []
    for stem in sorted(left.keys() & right.keys()):
        name, in_a, in_b = "/".join(stem), left[stem], right[stem]
        if len(in_a) == len(in_b) == 1:
            pairs.append(Pair(name, in_a.popitem()[1], in_b.popitem()[1]))
        for suffix in sorted(in_a.keys() & in_b.keys()):
            pairs.append(Pair(name + suffix, in_a.pop(suffix), in_b.pop(suffix)))
    only_a, only_b = (
        [e for group in side.values() for e in group.values()] for side in (left, right)
    )
    return pairs, only_a, only_b


def _parts(path: str) -> _Name:
    """Split a path that was written on any system. macOS stores accents decomposed."""
    parts = unicodedata.normalize("NFC", path).replace("\\", "/").split("/")
    return tuple(part for part in parts if part not in ("", "."))
