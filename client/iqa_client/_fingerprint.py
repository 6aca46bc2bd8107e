"""A record's `fingerprint`, which tells whether a file is still the one that was scored.

It is one line of `name=value` fields, so that it survives every format. `size`, `sha256` and
`mtime` describe the file, and `row` is a position in a shard; `planes` and `group` say which other
records belong with this one.
"""

import dataclasses
import hashlib
import os
from collections.abc import Mapping

from iqa_client._result import Result

Stamp = tuple[int, int]
"""A file's size, and the time of its last change in nanoseconds."""

# As in Git, a large file is not read again while its size and time are the same.
_MAX_BYTES_ALWAYS_HASHED = 1 << 20
_MAX_BYTES_HASHED = 256 << 20
_DIGEST_LENGTH = 20


def file_id(path: str) -> str:
    """Return one name for all spellings of a path. A link to a file keeps a name of its own."""
    if "://" in path or "\0" in path:
        return path
    folder, name = os.path.split(path.rstrip("/" + os.sep))
    return os.path.normcase(os.path.join(os.path.realpath(folder), name))


def stamp_of(path: str) -> Stamp | None:
    """Return a file's stamp, or None if there is none. A folder has its files' sum and latest."""
    try:
        if os.path.isdir(path):
            files = [os.path.join(at, name) for at, _, names in os.walk(path) for name in names]
        elif os.path.isfile(path):
            files = [path]
        else:
            return None
        stats = list(map(os.stat, files or [path]))
    except (OSError, ValueError):
        return None
    return sum(file.st_size for file in stats), max(file.st_mtime_ns for file in stats)


def fingerprint_of(path: str, stamp: Stamp | None = None) -> str | None:
    """Return the fingerprint of a file or, given its `stamp`, of a URL. None if it is not there."""
    if not (stamp := stamp or stamp_of(path)):
        return None
    size, mtime = stamp
    digest = _digest(path) if size <= _MAX_BYTES_HASHED else None
    is_timed = not digest or size > _MAX_BYTES_ALWAYS_HASHED
    return _join({"size": size, "sha256": digest, "mtime": mtime if is_timed else None})


def matches(fingerprint: str, path: str, stamp: Stamp | None = None) -> bool:
    """Whether `path` has the content that `fingerprint` was made from."""
    fields, stamp = fields_of(fingerprint), stamp or stamp_of(path)
    if not stamp or fields.get("size") != str(stamp[0]):
        return False
    if fields.get("mtime") == str(stamp[1]):
        return True
    return "sha256" in fields and fields["sha256"] == _digest(path)


def content_id(fingerprint: str) -> str:
    """Return a name for the content, which copies share unless they are too large to hash."""
    fields = fields_of(fingerprint)
    return fields.get("sha256") or f"{fields.get('size')}-{fields.get('mtime')}"


def fields_of(fingerprint: str | None) -> dict[str, str]:
    return dict(field.partition("=")[::2] for field in (fingerprint or "").split())


def with_fields(result: Result, **fields: object) -> Result:
    """Return `result` with more fields in its fingerprint, if it has one."""
    if not result.fingerprint:
        return result
    return dataclasses.replace(result, fingerprint=_join(fields_of(result.fingerprint) | fields))


def _join(fields: Mapping[str, object]) -> str:
    return " ".join(f"{name}={value}" for name, value in fields.items() if value is not None)


def _digest(path: str) -> str | None:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGEST_LENGTH]
    except (OSError, ValueError):
        return None
