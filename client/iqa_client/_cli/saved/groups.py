"""Saved groups: a runner-up stays one only while every best record of its group applies."""

import dataclasses
import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Iterable
from pathlib import PurePath

from iqa_client._fingerprint import content_id, fields_of, with_fields
from iqa_client._result import Result

GroupId = tuple[str, int]
"""A seal, which runs do not share; or, for records with none, the results' name and the number."""

_SEAL_LENGTH = 12


def seal_groups(results: Iterable[Result]) -> list[Result]:
    """Return `results` with each group's identity, and its count of best records, in fingerprints.

    A group's number cannot serve, as every run starts at 1.
    """
    results = list(results)
    members = defaultdict(list)
    for result in results:
        content = content_id(result.fingerprint or "")
        members[result.group].append((bool(result.best), result.path, result.index, content))
    seals = {
        group: hashlib.sha256(json.dumps(found).encode()).hexdigest()[:_SEAL_LENGTH]
        + f"/{len({(path, str(index)) for best, path, index, _ in found if best})}"
        for group, found in members.items()
        if group is not None
    }
    return [with_fields(result, group=seals.get(result.group or 0)) for result in results]


def group_id(result: Result, results_file: str) -> GroupId | None:
    if result.group is None:
        return None
    seal = fields_of(result.fingerprint).get("group")
    return (seal, 0) if seal else (results_file, result.group)


class GroupChecker:
    """Is shown every grouped record with `add`, and then tells which verdicts still stand."""

    def __init__(self) -> None:
        from iqa_client._xmp import Preferences  # lxml would slow every command's start

        self._best: dict[GroupId, dict[tuple[str, str], str | None]] = defaultdict(dict)
        self._keepers: set[tuple[str, str]] = set()
        self._preferences = Preferences()
        self.dissolved: set[GroupId] = set()

    def add(self, result: Result, group: GroupId | None, path: str | None) -> None:
        """Take a record as it was saved, with the `path` that it applies to, if any."""
        if result.best and group:
            self._best[group][str(result.path), str(result.index)] = path
        if result.best and group and path:
            self._keepers.add((os.path.realpath(path), str(result.index)))

    def repair(self, result: Result, group: GroupId | None, path: str) -> Result:
        """Return `result`, alone if its group is not intact, and best if it is so in any."""
        if group is None:
            return result
        if not self._is_intact(group, is_moved=path != result.path):
            self.dissolved.add(group)
            return dataclasses.replace(result, group=None, best=True)
        if not result.best and self._preferences.overrule([path], self._best[group].values()):
            return dataclasses.replace(result, group=None, best=True)
        is_keeper = (os.path.realpath(path), str(result.index)) in self._keepers
        return dataclasses.replace(result, best=result.best or is_keeper)

    def _is_intact(self, group: GroupId, is_moved: bool) -> bool:
        best = self._best[group]
        # Found from another folder than its best, a runner-up may be the last one there.
        if not best or not all(
            path and (not is_moved or path != saved or os.path.isabs(saved))
            for (saved, _), path in best.items()
        ):
            return False
        seal, number = group
        if number:  # unsealed, and so perhaps two runs' groups, unless the best are twins
            return len({PurePath(saved).stem.casefold() for saved, _ in best}) == 1
        count = seal.rpartition("/")[2]
        return count.isdecimal() and len(best) >= int(count)
