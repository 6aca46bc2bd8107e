"""The guard on every output that a user names: it replaces only an earlier one of its kind."""

import contextlib
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from iqa_core.base.errors import OutputError, one_line
from iqa_core.base.files import hidden_sibling, is_stream, replacing
from iqa_core.base.text import print_note

_HEAD_BYTES = 1 << 16

_PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class OutputKind:
    """A kind of file or folder that a command writes."""

    name: str
    """Completes "it is not ...", such as "a report"."""
    matches: Callable[[Path], bool]
    """Whether an existing, non-empty path is of this kind, and so may be replaced."""
    is_folder: bool = False
    moves_others_aside: bool = False
    """Whether a file that does not match is renamed, where otherwise the output is refused."""


def marked_kind(name: str, mark: bytes, moves_others_aside: bool = False) -> OutputKind:
    """The kind of file that has `mark` near its start or its end."""

    def matches(path: Path) -> bool:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
            file.seek(max(0, path.stat().st_size - _HEAD_BYTES))
            return mark in head or mark in file.read()

    return OutputKind(name, matches, moves_others_aside=moves_others_aside)


def records_kind(name: str, *fields: Iterable[str]) -> OutputKind:
    """The kind of JSON, JSON Lines, CSV or text table whose start names all of one set of `fields`.

    Choose fields that a user's own table would not have together.
    """

    def matches(path: Path) -> bool:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES).strip()
        if head.translate(None, b" \r\n") == b"[]":
            return True
        start = head if head.startswith((b"[", b"{")) else head.partition(b"\n")[0]
        words = {word.decode() for word in re.findall(rb"\w+", start)}
        return any(words.issuperset(names) for names in fields)

    return OutputKind(name, matches)


class OutputFile:
    """An output that `claim_output` has checked and locked. Unless written, it stays as it is."""

    def __init__(self, path: Path, kind: OutputKind, notify: Callable[[str], None]) -> None:
        self.path, self._kind, self._notify = path, kind, notify
        self.is_stream = is_stream(path)

    @property
    def has_content(self) -> bool:
        """Whether there is an earlier output, which a run that read nothing must leave alone."""
        if self.path.is_dir():
            return any(self.path.iterdir())
        return self.path.is_file() and self.path.stat().st_size > 0

    def is_same_as(self, path: _PathLike) -> bool:
        """Whether `path` is this output, under any spelling or link."""
        try:
            return not self.is_stream and self.path.samefile(path)
        except (OSError, ValueError):
            return False

    def check_input(self, path: _PathLike) -> None:
        """Raise `OutputError` if writing would replace `path`. For inputs found during the run."""
        if self.is_same_as(path):
            raise OutputError(f"{self.path}: is an input, and will not be overwritten")
        if self._kind.is_folder and any(map(self.is_same_as, Path(path).resolve().parents)):
            raise OutputError(f"{self.path}: holds the input {path}, and will not be overwritten")

    @contextlib.contextmanager
    def replacing(self) -> Iterator[Path]:
        """Yield a path to write at, which replaces the output if the block succeeds."""
        if self.is_stream:
            yield self.path
            return
        is_foreign = self._check_kind()  # again, as the work may have taken hours
        # Through a link, it is the link that moves aside, and not the user's file elsewhere.
        target = self.path
        if is_foreign and target.is_symlink():
            self._move_aside()
            is_foreign = False
        with replacing(target, hidden_sibling(target.resolve(), "iqa-partial")) as partial:
            yield partial
            if partial.is_file():
                with partial.open("r+b") as file:
                    os.fsync(file.fileno())
            if is_foreign:
                self._move_aside()

    @contextlib.contextmanager
    def open_text(self, errors: str = "surrogateescape") -> Iterator[TextIO]:
        """Like `replacing`, but yield a UTF-8 stream that leaves line ends as they are."""
        with (
            self.replacing() as partial,
            partial.open("w", encoding="utf-8", errors=errors, newline="") as stream,
        ):
            yield stream

    def check(self) -> None:
        """Raise `OutputError` unless what is at the path may be replaced."""
        if not self.path.resolve().parent.is_dir():
            raise OutputError(f"{self.path}: its folder does not exist")
        if not self.path.exists():
            return
        if not (self.path.is_dir() if self._kind.is_folder else self.path.is_file()):
            raise OutputError(
                f"{self.path}: is not a {'folder' if self._kind.is_folder else 'file'}"
            )
        self._check_kind()
        if not os.access(self.path, os.W_OK):
            raise OutputError(f"{self.path}: is read-only")

    def _check_kind(self) -> bool:
        """Return whether a file of another kind must be moved aside; raise if it may not be."""
        is_foreign = self.has_content and not self._kind.matches(self.path)
        if is_foreign and not self._kind.moves_others_aside:
            raise OutputError(
                f"{self.path}: is not {self._kind.name}, and will not be overwritten; "
                "choose another name, or remove it"
            )
        return is_foreign

    def _move_aside(self) -> None:
        names = (self.path.with_stem(f"{self.path.stem}.old{n}") for n in itertools.count(1))
        new_name = self.path.rename(next(name for name in names if not os.path.lexists(name)))
        self._notify(f"{self.path} was not {self._kind.name}, so it is kept as {new_name}")


@contextlib.contextmanager
def claim_output(
    path: _PathLike,
    kind: OutputKind,
    inputs: Iterable[_PathLike | None] = (),
    notify: Callable[[str], None] = print_note,
) -> Iterator[OutputFile]:
    """Check and lock an output. Enter this before the work starts, and write inside it.

    Args:
        path: As the user gave it. A device or a pipe is neither checked nor locked.
        kind: What it may replace, besides an empty file or folder.
        inputs: The paths that the run reads. None is skipped.
        notify: Told when a file is moved aside. By default that goes to stderr.

    Raises:
        OutputError: It is an input, is of another kind, cannot be written or is being written.
    """
    output = OutputFile(Path(path), kind, notify)
    with contextlib.ExitStack() as held:
        try:
            if not output.is_stream:
                for source in filter(None, inputs):
                    output.check_input(source)
                output.check()
                held.enter_context(_locked(output.path))
        except OSError as error:
            raise OutputError(f"{path}: cannot be written: {one_line(error)}") from error
        yield output


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    import filelock

    lock_path = hidden_sibling(path.resolve(), "iqa-lock")
    lock = filelock.FileLock(lock_path, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise OutputError(f"{path}: is already being written, by this run or another") from None
    try:
        yield
    finally:
        # Removed while held, so that it is never another run's. Windows removes it on release.
        with contextlib.suppress(OSError):
            lock_path.unlink()
        lock.release()
