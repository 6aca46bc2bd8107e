"""The members of tar and zip archives, as a stream. A name is data here, and never a path."""

import bz2
import contextlib
import copy
import datetime
import gzip
import io
import lzma
import os
import stat
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any, Self

from iqa_client._datasets.rows import ShardOptions, require_extra
from iqa_core.base.errors import ImageError, one_line

_CHUNK_BYTES = 1 << 16
_LOCAL_HEADER = struct.Struct("<4sHHHHHIIIHH")
_LOCAL_SIGNATURE, _DESCRIPTOR_SIGNATURE = b"PK\x03\x04", b"PK\x07\x08"
_ENCRYPTED, _HAS_DESCRIPTOR, _UTF8_NAME = 0x1, 0x8, 0x800


@dataclass(frozen=True)
class Member:
    """A file in an archive. It can be read until the next one is asked for."""

    header: tarfile.TarInfo
    read: Callable[[int], bytes]
    """Return the next bytes, up to a count. Raises `ImageError` if this member alone is bad."""


def tar_members(
    file: io.BufferedReader, kind: str | None, options: ShardOptions
) -> Iterator[Member]:
    """Yield the files of a tar archive, or of several joined. `kind` may name a compression."""
    stream = _ForwardReader(_decompressed(file, kind), options.max_bytes)
    while True:
        with tarfile.open(fileobj=stream, mode="r:", tarinfo=_StrictHeader) as archive:  # type: ignore[call-overload]
            while header := archive.next():
                archive.members.clear()  # it would grow with the archive
                if header.isreg():
                    yield Member(header, archive.extractfile(header).read)
                elif header.issym() or header.islnk():
                    yield Member(header, _refusal(f"it is only a link to {header.linkname}"))
        if not stream.skip_zeros():
            return


def zip_members(file: io.BufferedReader, options: ShardOptions) -> Iterator[Member]:
    """Yield the files of a zip archive in the order in which they are stored."""
    try:
        archive = zipfile.ZipFile(file)
    except zipfile.BadZipFile:
        yield from _members_without_directory(file, options)
        raise EOFError("its directory is missing") from None
    with archive:
        for entry in sorted(archive.infolist(), key=lambda entry: entry.header_offset):
            if entry.is_dir():
                continue
            header = _header(entry.filename, entry.file_size)
            with contextlib.suppress(ValueError):
                header.mtime = int(datetime.datetime(*entry.date_time).timestamp())
            if entry.flag_bits & _ENCRYPTED:
                yield Member(header, _refusal("it is encrypted"))
            elif stat.S_ISLNK(entry.external_attr >> 16):
                yield Member(header, _refusal("it is only a link"))
            else:
                yield Member(header, _ZipReader(archive, entry).read)


class _StrictHeader(tarfile.TarInfo):
    """tarfile takes a damaged or missing header for the end of the archive."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Self:
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":
                raise
            raise EOFError(one_line(error)) from error


class _ForwardReader:
    """Lets tarfile seek ahead in any stream, and stops a header that asks for a huge read."""

    def __init__(self, file: IO[bytes], max_bytes: int) -> None:
        self._file, self._max_read = file, max(max_bytes, _CHUNK_BYTES)
        self._position, self._unread = 0, b""
        self._can_jump = isinstance(file, io.BufferedReader) and file.seekable()

    def tell(self) -> int:
        return self._position

    def seekable(self) -> bool:
        return True

    def read(self, size: int) -> bytes:
        if not 0 <= size <= self._max_read:
            raise EOFError(f"a header claims {size:,} bytes")
        data, self._unread = self._unread[:size], self._unread[size:]
        data += self._file.read(size - len(data))
        self._position += len(data)
        return data

    def seek(self, position: int) -> None:
        if position < self._position:
            raise EOFError("a header points backwards")
        if self._can_jump and not self._unread:
            self._position = self._file.seek(position)
        while self.read(min(position - self._position, _CHUNK_BYTES)):
            pass

    def skip_zeros(self) -> bool:
        """Pass over the padding after an archive's end. Returns whether another follows."""
        while chunk := self.read(_CHUNK_BYTES):
            if rest := chunk.lstrip(b"\0"):
                self._unread, self._position = rest + self._unread, self._position - len(rest)
                return True
        return False


def _decompressed(file: io.BufferedReader, kind: str | None) -> Any:
    if kind == "zstd":
        require_extra()
        import pyarrow

        return pyarrow.CompressedInputStream(file, "zstd")
    openers: dict[str | None, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
    return openers[kind](file) if kind in openers else file


class _ZipReader:
    """Reads a member on demand, and never expands much more of it than was asked for."""

    def __init__(self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> None:
        self._archive, self._entry = archive, entry
        self._file: IO[bytes] | None = None

    def read(self, size: int) -> bytes:
        try:
            self._file = self._file or self._open()
            data = bytearray()
            # zipfile expands as many bytes of LZMA as are asked for, whatever they become.
            step = 4096 if self._entry.compress_type == zipfile.ZIP_LZMA else size
            while chunk := self._file.read(min(step, size - len(data))):
                data += chunk
            return bytes(data)
        except ImageError:
            raise
        except Exception as error:
            raise ImageError(f"it cannot be unpacked ({one_line(error)})") from error

    def _open(self) -> IO[bytes]:
        if self._entry.compress_type != zipfile.ZIP_BZIP2:
            return self._archive.open(self._entry)
        raw = copy.copy(self._entry)  # zipfile puts no bound on bzip2, which has its own checksum
        raw.compress_type, raw.file_size = zipfile.ZIP_STORED, raw.compress_size
        del raw.CRC
        return bz2.open(self._archive.open(raw))


def _members_without_directory(file: io.BufferedReader, options: ShardOptions) -> Iterator[Member]:
    """Yield the whole members of a zip that was cut, from the header before each."""
    file.seek(0)
    while (head := file.read(_LOCAL_HEADER.size)).startswith(_LOCAL_SIGNATURE):
        _, _, flags, method, _, _, crc, packed, _, *lengths = _LOCAL_HEADER.unpack(head)
        name = file.read(lengths[0]).decode("utf-8" if flags & _UTF8_NAME else "cp437")
        is_zip64 = file.read(lengths[1]).startswith(b"\x01\x00")
        if method == zipfile.ZIP_DEFLATED:
            data = _inflate(file, options.max_bytes)
        elif method == zipfile.ZIP_STORED and packed <= options.max_bytes:
            data = file.read(packed)
        else:
            return
        if flags & _HAS_DESCRIPTOR:
            if (field := file.read(4)) == _DESCRIPTOR_SIGNATURE:
                field = file.read(4)
            crc = int.from_bytes(field, "little")
            file.read(16 if is_zip64 else 8)
        if zlib.crc32(data) != crc:
            return
        if not name.endswith("/"):
            yield Member(_header(name, len(data)), io.BytesIO(data).read)


def _inflate(file: io.BufferedReader, max_bytes: int) -> bytes:
    inflater, data = zlib.decompressobj(-zlib.MAX_WBITS), bytearray()
    while not inflater.eof and len(data) <= max_bytes and (chunk := file.read(_CHUNK_BYTES)):
        data += inflater.decompress(chunk, max_bytes + 1 - len(data))
    file.seek(-len(inflater.unused_data), os.SEEK_CUR)
    return bytes(data)


def _header(name: str, size: int) -> tarfile.TarInfo:
    header = tarfile.TarInfo(name)
    header.size = size
    return header


def _refusal(reason: str) -> Callable[[int], bytes]:
    def read(_: int) -> bytes:
        raise ImageError(reason)

    return read
