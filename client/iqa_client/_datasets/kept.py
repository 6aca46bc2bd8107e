"""`--keep-into`: new shards that hold the rows which passed, byte for byte."""

import io
import itertools
import os
import re
import tarfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from iqa_client._datasets.archives import Member
from iqa_client._datasets.inputs import Input, is_url
from iqa_client._datasets.rows import MIDDLE_FRAME_ONLY, Notify, ShardOptions
from iqa_client._datasets.shards import is_metadata, open_shard, read_member
from iqa_client._datasets.stores import StoreError, redact
from iqa_client._datasets.tables import Table
from iqa_client._fingerprint import fields_of
from iqa_client._result import Result
from iqa_core.base.errors import ImageError
from iqa_core.base.files import hidden_sibling, replacing

_GROUP_BYTES, _GROUP_ROWS = 32 * 2**20, 1000
_SHARD_SUFFIX = re.compile(r"\.(tar(\.\w+)?|tgz|tbz2|txz|zip|parquet|pq)$", re.IGNORECASE)
_MEMBER_SUFFIXES = re.compile(r"(?<=[^/])(\.[A-Za-z][A-Za-z0-9_]*)+$")


@dataclass(slots=True)
class _Decision:
    """Whether one row passed the filters."""

    key: str
    row: str | None
    """Its position in the shard, if the record has a fingerprint."""
    passed: bool


class KeptShards:
    """Writes a shard into `folder` for each one that is scored, under the same relative name.

    Args:
        folder: It must be new or empty, unless the run is resumed.
        named: The paths, globs and URLs that the user gave.
        options: Those with which the shards are scored.
        notify: Told what could not be copied.
        resume: Whether `folder` holds the shards of an earlier run of the same command.

    Attributes:
        failed: Whether a shard could not be read again, so that its rows are missing.

    Raises:
        ValueError: Writing to `folder` could replace data, or mix with it.
    """

    def __init__(
        self,
        folder: Path,
        named: Sequence[str],
        options: ShardOptions,
        notify: Notify,
        resume: bool = False,
    ) -> None:
        roots = [_fixed_folder(path) for path in named]
        if re.match(r"\w\w+:/", str(folder)):
            raise ValueError("--keep-into takes a folder on disk, not a URL")
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{folder}: is not a folder")
        if not resume and folder.is_dir() and any(folder.iterdir()):
            raise ValueError(f"{folder}: is not empty; name a new folder, or add --resume")
        for path in named:
            if os.path.isdir(path) and folder.resolve().is_relative_to(Path(path).resolve()):
                raise ValueError(f"{folder}: is in {path}, so its shards would be scored too")
        self.failed = False
        self._folder, self._options, self._notify = folder, options, notify
        self._root = PurePath(os.path.commonpath(roots) if roots else os.getcwd())
        self._shards: dict[str, Input] = {}
        self._targets: dict[Path, str] = {}

    def track(self, inputs: Iterable[Input]) -> Iterator[Input]:
        """Pass `inputs` on, and remember the shards' URLs, which results hold only in part."""
        for found in inputs:
            if found.is_shard:
                self._shards[found.path] = found
            yield found

    def watch(
        self,
        results: Iterable[Result],
        passes: Callable[[Result], bool],
        is_unchanged: Callable[[str], bool] = lambda path: False,
        counts: Mapping[str, int] | None = None,
    ) -> Iterator[Result]:
        """Pass `results` on, and write each shard once its last row has gone by.

        Args:
            results: Each shard's together, unless `counts` is given.
            passes: Whether a result meets the filters. One with an error is never kept.
            is_unchanged: Whether a shard's results are all those of the run that is resumed.
            counts: How many results each shard has, if they may come in any order.
        """
        pending: dict[str, list[_Decision]] = defaultdict(list)
        remaining, loose_files, done = Counter(counts), 0, set()
        for path, rows in itertools.groupby(results, lambda result: str(result.path)):
            first: Result | None = None
            for result in rows:
                passed = not result.error and passes(result)
                remaining[path] -= 1
                if result.key is None:
                    loose_files += passed and not any(result.index.values())
                elif first and _is_later_plane(result, first):
                    pending[path][-1].passed &= passed
                else:
                    row = fields_of(result.fingerprint).get("row")
                    pending[path].append(_Decision(str(result.key), row, passed))
                    first = result
                yield result
            if remaining[path] <= 0:
                del remaining[path]
                if path in done:
                    raise ValueError(f"{path}: is named twice, and --keep-into needs it once")
                if path in pending:
                    done.add(path)
                    self._write(path, pending.pop(path), is_unchanged(path))
        for path, decisions in pending.items():
            self._write(path, decisions, is_unchanged(path))
        if loose_files:
            self._notify(
                f"--keep-into copies only rows of shards; loose images left out: {loose_files:,}"
            )

    def _write(self, path: str, decisions: list[_Decision], is_unchanged: bool) -> None:
        shard = self._shards.get(path) or Input(path, self._options, is_shard=True)
        target = self._target(path)
        if target.exists():
            if os.path.exists(shard.location) and target.samefile(shard.location):
                raise ValueError(f"{target}: is being read, and will not be overwritten")
            if is_unchanged:
                return
            target.unlink()
        if not any(decision.passed for decision in decisions):
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with replacing(target, hidden_sibling(target, "partial")) as partial:
                if target.suffix == ".parquet":
                    _write_table(_passing_rows(shard, decisions), partial)
                else:
                    _write_archive(_passing_members(shard, decisions, self._notify), partial)
        except ImageError as error:
            self.failed = True
            self._notify(f"no rows of {path} were kept: {error}")

    def _target(self, path: str) -> Path:
        source = PurePath(_absolute(path))
        is_within = source.parent.is_relative_to(self._root)
        name = source.relative_to(self._root) if is_within else source.name
        stem = _SHARD_SUFFIX.sub("", str(name))
        suffix = ".parquet" if self._is_table(path) else ".tar"
        numbered = (f"{stem}-{number}" for number in itertools.count(2))
        targets = (self._folder / (name + suffix) for name in itertools.chain([stem], numbered))
        return next(target for target in targets if self._targets.setdefault(target, path) == path)

    def _is_table(self, path: str) -> bool:
        try:
            with open_shard(self._shards.get(path) or Input(path, self._options)) as content:
                return isinstance(content, Table)
        except ImageError:  # it is reported when its rows are copied
            return path.lower().endswith((".parquet", ".pq"))


def _absolute(path: str) -> str:
    """Return a path or URL as a rooted path without "..", for relating one to another."""
    return os.path.abspath("/" + redact(path).partition("://")[2] if is_url(path) else path)


def _fixed_folder(path: str) -> str:
    """Return the folder that `path` is, or that holds all that it can match."""
    if os.path.isdir(path):
        return _absolute(path)
    fixed = path if os.path.exists(path) else re.split(r"[*?[{]", path)[0]
    is_prefix = is_url(path) and fixed == path and not _SHARD_SUFFIX.search(path)
    return _absolute(path) if is_prefix else os.path.dirname(_absolute(fixed + "_"))


def _is_later_plane(result: Result, first: Result) -> bool:
    is_stack = first.index and MIDDLE_FRAME_ONLY not in first.warnings
    return bool(is_stack and result.key == first.key and result.index not in ({}, first.index))


def _sample(name: str) -> str:
    """Return the name that a sample's members share: "7" of "7.jpg" and "7.meta.json"."""
    return _MEMBER_SUFFIXES.sub("", name)


def _passing_members(
    shard: Input, decisions: list[_Decision], notify: Notify
) -> Iterator[tuple[tarfile.TarInfo, bytes]]:
    samples: dict[str, bool] = {}
    for decision in decisions:
        name = _sample(decision.key)
        samples[name] = decision.passed and samples.get(name, True)
    missing = {sample for sample, passed in samples.items() if passed}
    unmatched: list[str] = []
    sample = None
    try:
        with open_shard(shard) as members:
            assert not isinstance(members, Table)
            files = (member for member in members if not is_metadata(member.header.name))
            for sample, group in itertools.groupby(files, lambda m: _sample(m.header.name)):
                if sample not in samples:
                    unmatched = [*unmatched[:3], next(group).header.name]
                elif samples[sample]:
                    missing.discard(sample)
                    yield from _whole_sample(group, shard, notify)
    except ImageError as error:
        if isinstance(error, StoreError) or sample is None:
            raise
        unmatched = [name for name in unmatched if _sample(name) != sample]  # cut before scoring
        if samples.get(sample):
            notify(f"{sample} in {shard.path} was not kept, as it may be incomplete: {error}")
    if missing:
        raise ImageError(f"it has changed since it was scored, and lacks {min(missing)}")
    if unmatched:
        names = ", ".join(unmatched[:3]) + " and others" * (len(unmatched) > 3)
        notify(f"not kept from {shard.path}, as no image in the results shares the name: {names}")


def _whole_sample(
    members: Iterator[Member], shard: Input, notify: Notify
) -> list[tuple[tarfile.TarInfo, bytes]]:
    files = []
    for member in members:
        try:
            files.append((member.header, read_member(member, shard.options)))
        except StoreError:
            raise
        except ImageError as error:
            notify(f"{member.header.name} in {shard.path} and its image were not kept: {error}")
            return []
    return files


def _write_archive(files: Iterator[tuple[tarfile.TarInfo, bytes]], target: Path) -> None:
    with tarfile.open(target, "w") as archive:
        for header, data in files:
            header.type = tarfile.REGTYPE  # a sparse file is written out in full
            header.pax_headers = {k: v for k, v in header.pax_headers.items() if "sparse" not in k}
            archive.addfile(header, io.BytesIO(data))
            archive.members.clear()  # type: ignore[attr-defined]


def _passing_rows(shard: Input, decisions: list[_Decision]) -> Iterator[Any]:
    with open_shard(shard) as table:
        assert isinstance(table, Table)
        passed = _passed_by_row(table, decisions)
        positions = itertools.count()
        for group in range(table.file.num_row_groups):
            rows = itertools.islice(positions, table.file.metadata.row_group(group).num_rows)
            mask = [passed.pop(str(row), False) for row in rows]
            while mask and not mask[-1]:  # damage may lie past the last row that is kept
                mask.pop()
            yield from (row for keep, row in zip(mask, table.batches(group), strict=False) if keep)
    if passed:
        raise ImageError(f"it has changed since it was scored, and lacks row {min(passed)}")


def _passed_by_row(table: Table, decisions: list[_Decision]) -> dict[str, bool]:
    """Return whether each row that has a record passed, by its position."""
    if all(decision.row for decision in decisions):
        passed: dict[str, bool] = {}
        for decision in decisions:
            passed[str(decision.row)] = decision.passed and passed.get(str(decision.row), True)
        return passed
    # Keys may repeat, and a few numbers from a key column could pass for positions.
    keys = [str(key) for _, keys in table.keys_by_group() for key in keys]
    if keys != [decision.key for decision in decisions]:
        raise ImageError(
            "results without their fingerprint column must be unfiltered and unsorted, and "
            "need the --key-column that they were made with"
        )
    return {str(row): decision.passed for row, decision in enumerate(decisions)}


def _write_table(rows: Iterator[Any], target: Path) -> None:
    import pyarrow
    import pyarrow.parquet

    pending = [next(rows)]
    size = pending[0].nbytes
    with pyarrow.parquet.ParquetWriter(target, pending[0].schema) as writer:
        for row in rows:
            if size > _GROUP_BYTES or len(pending) == _GROUP_ROWS:
                writer.write_table(pyarrow.concat_tables(pending))
                pending, size = [], 0
            pending.append(row)
            size += row.nbytes
        writer.write_table(pyarrow.concat_tables(pending))
