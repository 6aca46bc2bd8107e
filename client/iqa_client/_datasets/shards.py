"""Opening a shard of any kind, and finding the images in it."""

import posixpath
from collections.abc import Iterator
from contextlib import contextmanager

from iqa_client._datasets.archives import Member, tar_members, zip_members
from iqa_client._datasets.inputs import Input, container_kind
from iqa_client._datasets.rows import NoImagesError, Notify, Row, ShardOptions
from iqa_client._datasets.stores import StoreError
from iqa_client._datasets.tables import Table
from iqa_core.base.errors import ImageError, one_line
from iqa_core.reading.folders import is_archive
from iqa_core.reading.formats.registry import HEAD_BYTES, by_suffix, recognise

_NAMES = {"zip": "zip archive", "parquet": "Parquet file"}


def read_rows(shard: Input, notify: Notify) -> Iterator[Row]:
    """Yield a shard's images in order. One that was not named and has none is passed over.

    Raises:
        ImageError: The shard cannot be read, or not to its end. Earlier rows were yielded.
    """
    is_empty = True
    try:
        with open_shard(shard) as content:
            for row in (
                content.rows() if isinstance(content, Table) else _images(content, shard, notify)
            ):
                is_empty = False
                yield row
        if is_empty:
            raise NoImagesError("it holds no images")
    except NoImagesError as error:
        if shard.is_named:
            raise
        notify(f"passed over {shard.path}: {error}")


@contextmanager
def open_shard(shard: Input) -> Iterator[Table | Iterator[Member]]:
    """Open a table, or an archive's members. Damage met while it is open becomes `ImageError`."""
    file, kind = shard.open(), None
    try:
        head = file.peek(HEAD_BYTES)
        if not head:
            raise ImageError("the file is empty")
        kind = container_kind(head)
        if kind in _NAMES and not file.seekable():
            file.close()
            file = shard.open(random_access=True)
        if kind == "parquet":
            yield Table(file, shard.options)
        elif kind == "zip":
            yield zip_members(file, shard.options)
        elif kind or shard.path.lower().endswith(".tar"):  # the oldest tars have no signature
            yield tar_members(file, kind, shard.options)
        else:
            raise ImageError("not a tar, zip or Parquet file")
    except ImageError:
        raise
    except Exception as error:  # the libraries raise every kind on bad data
        if isinstance(error.__context__, StoreError):
            raise error.__context__ from None
        name = _NAMES.get(kind or "", "tar archive")
        raise ImageError(f"the {name} is damaged or cut short ({one_line(error)})") from error
    finally:
        file.close()


def read_member(member: Member, options: ShardOptions, head: bytes = b"") -> bytes:
    """Return a member's bytes, of which `head` was read before, or raise `ImageError`."""
    size = member.header.size
    options.check_size(size)
    data = head + member.read(size + 1 - len(head))
    if len(data) > size:
        raise ImageError(f"it expands beyond the {size:,} bytes that the archive states")
    return data


def is_metadata(name: str) -> bool:
    """Whether a member is one of those that macOS adds to an archive."""
    return posixpath.basename(name).startswith("._") or name.startswith("__MACOSX/")


def _images(members: Iterator[Member], shard: Input, notify: Notify) -> Iterator[Row]:
    suffix = shard.options.image_suffix
    for member in members:
        name = member.header.name
        if is_metadata(name) or (suffix and not name.lower().endswith(suffix.lower())):
            continue
        if is_archive(name):
            notify(f"passed over {name} in {shard.path}: an archive in an archive is not read")
            continue
        is_image, head = bool(suffix or by_suffix(name)), b""
        data: bytes | ImageError
        try:
            if not is_image:  # as in a folder, the first bytes count where the name does not tell
                head = member.read(HEAD_BYTES)
                is_image = recognise(head) is not None
            data = read_member(member, shard.options, head) if is_image else b""
        except StoreError:
            raise
        except ImageError as error:
            data = error
        if is_image:
            yield Row(name, data, name)
