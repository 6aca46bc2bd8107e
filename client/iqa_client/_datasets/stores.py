"""Files at URLs, through fsspec. No password, token or signature gets into a name or an error."""

import hashlib
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from iqa_client._datasets.rows import ShardOptions, require_extra
from iqa_core.base.errors import ImageError, one_line
from iqa_core.base.limits import TIMEOUT_S
from iqa_core.reading.folders import is_archive
from iqa_core.reading.formats.registry import by_suffix

_URL = re.compile(r"([a-z][a-z0-9+]+::)*[a-z][a-z0-9+]+://", re.IGNORECASE)
_BLOCK_BYTES = 8 * 2**20
_VERSION_FIELDS = ("ETag", "etag", "generation", "mtime", "LastModified", "Last-Modified", "size")


class StoreError(ImageError):
    """A store is down, forbids access, or lacks the file."""


def is_url(text: str) -> bool:
    return _URL.match(text) is not None


def has_wildcard(path: str) -> bool:
    """Whether `path` reads as a glob. Brackets alone are commoner in the names of images."""
    return "*" in path or "?" in path or ("[" in path and is_archive(path))


def is_http(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def redact(url: str) -> str:
    """Return `url` without credentials or query. A digest replaces a query that picks the file."""
    url = re.sub(r"(?<=://)([^/?]*|[^/:]*:(?!\d+/)[^@?]*)@", "", url)  # a key may hold a slash
    bare, _, query = url.partition("?")
    if "=" not in query and not is_http(url):  # a wildcard
        return url
    if not query or is_archive(bare) or by_suffix(bare):
        return bare
    return f"{bare}?{hashlib.sha256(os.fsencode(query)).hexdigest()[:12]}"


def list_files(url: str, options: ShardOptions) -> list[str] | None:
    """Return the URL of each file under a prefix or glob, or None for a plain file."""
    if is_http(url):
        return None
    with _store_errors():
        store, path = _connect(url, options)
        store.invalidate_cache()
        if has_wildcard(path):
            found = store.glob(path, detail=True)
        elif store.info(path)["type"] == "directory":
            found = store.find(path, detail=True)
        else:
            return None
    # Names come back without the protocol, and from some stores without the host.
    root, is_within, _ = url.rpartition(path.lstrip("/"))
    root = root if is_within else store.unstrip_protocol("")
    files = sorted(name for name, details in found.items() if details["type"] != "directory")
    return [root + name.lstrip("/") for name in files]


def stamp(url: str, options: ShardOptions) -> tuple[int, int]:
    """Return a file's size, and a number that changes when the file does."""
    with _store_errors():
        store, path = _connect(url, options)
        details = store.info(path)
    version = next((details[name] for name in _VERSION_FIELDS if details.get(name)), None)
    digest = hashlib.sha256(str(version).encode()).digest()
    return details.get("size") or 0, int.from_bytes(digest[:6])


class RemoteFile(io.RawIOBase):
    """A file in a store, whose failures are `StoreError`s and so are not taken for damage."""

    def __init__(self, url: str, options: ShardOptions, random_access: bool) -> None:
        self._file = io.BytesIO()
        self._is_stream = is_http(url) and not random_access
        with _store_errors():
            store, path = _connect(url, options)
            block_size = 0 if self._is_stream else _BLOCK_BYTES
            self._file = store.open(path, "rb", block_size=block_size)
            if is_http(url) and random_access and not self._serves_ranges():
                self._file.close()
                with store.open(path, "rb", block_size=0) as stream:
                    self._file = io.BytesIO()
                    while block := stream.read(_BLOCK_BYTES):
                        self._file.write(block)
                        if self._file.tell() > options.max_bytes:
                            raise StoreError(
                                "the server does not answer range requests, which a zip or "
                                "Parquet file of this size needs; download it first"
                            )
                self._file.seek(0)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return not self._is_stream

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = self._file.tell()
        if whence == os.SEEK_END:  # zipfile expects OSError from before the start of a file
            position = self._file.seek(0, os.SEEK_END)
        target = offset + (0 if whence == os.SEEK_SET else position)
        if target < 0:
            raise OSError("seek before the start of the file")
        return self._file.seek(target)

    def readinto(self, buffer: Any) -> int:
        with _store_errors():
            data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._file.close()
        super().close()

    def _serves_ranges(self) -> bool:
        try:
            self._file.seek(-1, os.SEEK_END)
            self._file.read(1)
            self._file.seek(0)
        except ValueError:
            return False
        return True


def _connect(url: str, options: ShardOptions) -> tuple[Any, str]:
    require_extra("fsspec")
    import fsspec

    settings = dict(options.storage_options)
    try:
        if is_http(url):
            import aiohttp

            # aiohttp's own limit is on the whole response, which a shard takes minutes to use.
            timeout = aiohttp.ClientTimeout(sock_connect=TIMEOUT_S, sock_read=TIMEOUT_S)
            settings = {"client_kwargs": {"timeout": timeout}} | settings
        fsspec.get_filesystem_class(url.partition(":")[0])
    except (ImportError, ValueError) as error:  # these name the protocol or the missing package
        raise StoreError(f"this kind of URL cannot be opened ({one_line(error)})") from None
    store, path = fsspec.core.url_to_fs(url, **settings)
    return store, path


@contextmanager
def _store_errors() -> Iterator[None]:
    """Raise `StoreError` for any failure. The library's text, which may quote secrets, is lost."""
    try:
        yield
    except ImageError:
        raise
    except Exception as error:
        raise StoreError(_describe(error)) from None


def _describe(error: BaseException) -> str:
    cause = error.__cause__ or error  # over HTTP, every failure comes wrapped as a missing file
    status, kind = getattr(cause, "status", None), type(cause).__name__
    code = getattr(cause, "response", None)
    code = code.get("Error", {}).get("Code") if isinstance(code, dict) else status
    detail = f" ({code})" if re.fullmatch(r"\w{1,40}", str(code or "")) else f" ({kind})"
    if isinstance(error, PermissionError) or status in (401, 403) or "Credentials" in kind:
        return f"the store denies access{detail}; check the credentials"
    if str(code).startswith(("404", "NoSuch")) or isinstance(cause, FileNotFoundError):
        return "the store has no such file or bucket"
    return f"the store cannot be reached, or failed{detail}"
