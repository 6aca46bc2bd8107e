"""Files of saved results, as the commands use them."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from iqa_client._cli.saved.files import FileChecker, Located, Problem, SavedFile, locate
from iqa_client._cli.saved.groups import GroupChecker, GroupId, group_id
from iqa_client._datasets import ShardOptions
from iqa_client._fingerprint import content_id, file_id
from iqa_client._result import Result
from iqa_client._saved import read_results
from iqa_core.base.cores import usable_cores
from iqa_core.base.streaming import map_in_order
from iqa_core.base.text import NOT_UTF8, has_invalid_bytes, print_note
from iqa_core.presentation.rows import columns

_MAX_NAMED = 5

_FileKey = tuple[str, str, str]


class SavedResults:
    """The records in some files, which are read once here so that damage shows before any output.

    Attributes:
        labels: Those of the records' models.
        has_groups: Whether any record is from `groups`.
        columns: For writing the records as CSV.

    Raises:
        IqaError: A file cannot be read, or a record is not a result.
    """

    def __init__(self, files: list[str]) -> None:
        self._sources = files
        self._files: dict[_FileKey, SavedFile] = {}
        self._numbers: dict[GroupId, int] = {}
        labels: dict[str, float] = {}
        has_measures = self.has_groups = False
        taken, highest = set(), 0
        for source in files:
            for result in read_results(source):
                labels |= result.distortions
                has_measures |= result.measures is not None
                self.has_groups |= result.best is not None
                self._file_of(result, source).add(result)
                if (group := group_id(result, source)) and group not in self._numbers:
                    number = highest + 1 if result.group in taken else result.group or 0
                    self._numbers[group], highest = number, max(highest, number)
                    taken.add(number)
        self.labels = list(labels)
        self.columns = columns(self.labels, has_measures, self.has_groups)
        for file in self._files.values():
            if _is_garbled(file):
                print_note(f"{file.results}: {file.path} names no file, as {NOT_UTF8}")
                break

    def records(self) -> Iterator[Result]:
        """Yield every record as it was saved, but with the groups of two runs numbered apart."""
        return (result for result, _, _ in self._read())

    def unchanged(self, stores: ShardOptions | None = None) -> Iterator[Result]:
        """Yield the records but for those whose fingerprint another file now contradicts.

        This is for filtering records where the images may not be, and decodes none. URLs are
        checked only given `stores`.
        """
        found = {key: locate(file, stores) for key, file in self._files.items() if file.fingerprint}
        self._report(place for place in found.values() if place.problem == Problem.CHANGED)
        for result, file, _ in self._read():
            path, problem = found.get(_key(file), (result.path, None))
            if problem != Problem.CHANGED:
                yield dataclasses.replace(result, path=path)

    def shards(self) -> Counter[str]:
        """Return the number of records of each archive and table, by its path."""
        counts = Counter[str]()
        for file in self._files.values():
            if file.has_rows:
                counts[locate(file).path] += file.count
        return counts

    def checked(self) -> Iterator[tuple[Result, Problem | None]]:
        """Yield every record, with the reason why it may not be applied to its file.

        Paths are usable from the current folder. A group that has lost a best record is dissolved.
        """
        return ((result, place.problem) for result, _, place in self._repaired(self._check()))

    def applicable(self, with_absent: bool = False) -> Iterator[Result]:
        """Yield the records of files that are whole and unchanged, and say what is left out.

        They are those of `checked`, each once, and a file's come together under one path.

        Args:
            with_absent: Also yield a lone record with no fingerprint whose path names no file.
                A list of paths loses nothing by it, and earlier releases gave it.
        """
        found = self._check()
        for key, file in self._files.items() if with_absent else ():
            is_lone = not file.fingerprint and list(file.planes) == [frozenset()]
            if found[key].problem == Problem.GONE and is_lone and not _is_garbled(file):
                found[key] = Located(file.path, None)
        self._report(found.values())
        names = {key: file_id(path) for key, (path, problem) in found.items() if not problem}
        remaining = Counter[str]()
        for key, name in names.items():
            remaining[name] += self._files[key].count
        waiting: dict[str, dict[str, Result]] = defaultdict(dict)
        for result, file, place in self._repaired(found):
            if place.problem:
                continue
            name = names[_key(file)]
            first = next(iter(waiting[name].values()), result)
            result = dataclasses.replace(result, path=first.path)
            waiting[name].setdefault(repr(result), result)
            remaining[name] -= 1
            if not remaining[name]:
                yield from waiting.pop(name).values()

    def _file_of(self, result: Result, source: str) -> SavedFile:
        file = SavedFile(source, result.path or "", result.fingerprint)
        return self._files.setdefault(_key(file), file)

    def _read(self) -> Iterator[tuple[Result, SavedFile, GroupId | None]]:
        for source in self._sources:
            for result in read_results(source):
                if group := group_id(result, source):
                    result = dataclasses.replace(result, group=self._numbers[group])
                yield result, self._file_of(result, source), group

    def _check(self) -> dict[_FileKey, Located]:
        with FileChecker(self._sources) as checker:
            places = map_in_order(checker.check, self._files.values(), usable_cores(), lambda _: 0)
            return dict(zip(self._files, places, strict=True))

    def _repaired(
        self, found: dict[_FileKey, Located]
    ) -> Iterator[tuple[Result, SavedFile, Located]]:
        groups = GroupChecker()
        for result, file, group in self._read() if self._numbers else ():
            place = found[_key(file)]
            is_there = place.problem in (None, Problem.INCOMPLETE)
            groups.add(result, group, place.path if is_there else None)
        for result, file, group in self._read():
            place = found[_key(file)]
            result = groups.repair(result, group, place.path)
            path, key = result.path and place.path, result.key if file.has_rows else None
            yield dataclasses.replace(result, path=path, key=key), file, place
        if groups.dissolved:
            print_note(
                f"in {len(groups.dissolved):,} of the groups the best image is missing or has "
                "changed, so the others stand alone; group the images again"
            )

    @staticmethod
    def _report(places: Iterable[Located]) -> None:
        counts = Counter[Problem]()
        for path, problem in places:
            if problem:
                counts[problem] += 1
                if counts[problem] <= _MAX_NAMED:
                    print_note(f"left out {path}: it is {problem.value}")
        for problem, count in counts.items():
            if count > _MAX_NAMED:
                print_note(f"left out {count - _MAX_NAMED:,} more, each {problem.value}")


def _key(file: SavedFile) -> _FileKey:
    return file.results, file.path, content_id(file.fingerprint or "")


def _is_garbled(file: SavedFile) -> bool:
    return has_invalid_bytes(file.path) and not file.candidates
