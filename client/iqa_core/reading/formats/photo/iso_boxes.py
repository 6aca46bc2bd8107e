"""The boxes of which AVIF, HEIC and JPEG XL files are made."""

import struct
from collections.abc import Iterator


def boxes(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """The type and the body of each box that `data` holds, but not of those within them."""
    at = 0
    while at + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        body = at + 8
        if size == 1:
            size, body = int.from_bytes(data[body : body + 8]), body + 8
        end = max(at + size, body) if size else len(data)
        yield kind, data[body:end]
        at = end
