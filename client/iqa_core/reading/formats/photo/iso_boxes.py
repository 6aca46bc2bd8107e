"""The boxes of which AVIF, HEIC and JPEG XL files are made."""

import struct
from collections.abc import Iterator


def boxes(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """Yield the type and the body of each top-level box in `data`."""
    offset = 0
    while offset + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, offset)
        body = offset + 8
        if size == 1:
            size, body = int.from_bytes(data[body : body + 8]), body + 8
        end = max(offset + size, body) if size else len(data)
        yield kind, data[body:end]
        offset = end
