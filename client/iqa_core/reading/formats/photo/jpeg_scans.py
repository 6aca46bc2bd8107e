"""Telling a complete JPEG with padding or no end marker from a truncated one."""

import bisect
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import simplejpeg

from iqa_core.base.arrays import Array

END = b"\xff\xd9"
FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}

_PROGRESSIVE, _FIRST_ARITHMETIC, _SCAN, _END = 0xC2, 0xC9, 0xDA, 0xD9
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
_RESTART = re.compile(rb"(\xff[\xd0-\xd7])")
_EXTRANEOUS = re.compile(r"(\d+) extraneous bytes before marker 0xd9")
_BLOCK = 8
_MAX_SEAM_RATIO = 1.5  # times the usual step from one row of blocks to the next
_LOOKAHEAD_BYTES = 16  # libjpeg does not count the padding that it has already fetched


@dataclass(frozen=True)
class _Segment:
    marker: int
    header: bytes
    coded: bytes = b""


def without_padding(data: bytes, colour_space: str) -> bytes | None:
    """Return the file without padding and with an end marker, or None if it lacks pixels."""

    def decode(candidate: bytes) -> Array | str:
        try:
            samples: Array = simplejpeg.decode_jpeg(candidate, colour_space, strict=True)
        except ValueError as error:
            return str(error)
        return samples

    segments = _split(data)
    if not _has_every_scan(segments):
        return None
    normalised = _join(segments)
    if not isinstance(outcome := decode(normalised), str):
        return normalised
    # Zeros also stand in for lost data, so the image has to be whole without them.
    for kept in range(3):  # the data's own last bytes may be zeros
        trimmed = _join(segments, kept)
        if trimmed != normalised and not isinstance(decode(trimmed), str):
            return trimmed
    if extraneous := _EXTRANEOUS.search(outcome):
        return _strip_trailing_bytes(normalised[: -len(END)], int(extraneous[1]), decode)
    return None


def is_whole_without_end(data: bytes, decode: Callable[[bytes], Array]) -> bool:
    """Whether a file with no end marker is complete: no bytes appended to it change a pixel.

    This is for decoders that give no warning of truncation.
    """
    data = data.rstrip(b"\xff")
    return _has_every_scan(_split(data)) and np.array_equal(
        decode(data + bytes(64) + END), decode(data + b"\xa5" * 64 + END)
    )


def _strip_trailing_bytes(
    body: bytes, count: int, decode: Callable[[bytes], Array | str]
) -> bytes | None:
    """Return the file without about `count` unused bytes at its end, or None if it is corrupt.

    Corruption can also make a decoder finish early, but it leaves other signs.
    """

    def is_complete(end: int) -> bool:
        outcome = decode(body[:end] + END)
        return not isinstance(outcome, str) or "extraneous" in outcome

    ends = range(max(0, len(body) - count - _LOOKAHEAD_BYTES), len(body) - count + 1)
    end = ends.start + bisect.bisect_left(ends, True, key=is_complete)
    whole = body[:end] + END
    samples, last = decode(whole), body[end - 1]
    if isinstance(samples, str) or body[end - 3 : end + 1] == bytes([last]) * 4:
        return None
    if _has_seam(samples):
        return None
    if body[end - 2 : end] == b"\xff\x00":
        return whole
    # An encoder fills its last byte with ones, so the lowest zero there must belong to the image.
    changed = last | (last + 1)
    other = decode(body[: end - 1] + (b"\xff\x00" if changed >= 0xFF else bytes([changed])) + END)
    return whole if isinstance(other, str) or not np.array_equal(samples, other) else None


def _has_seam(samples: Array) -> bool:
    """Whether a row of blocks does not fit the one above, as happens below corrupt data."""
    edges = np.arange(_BLOCK, len(samples) - 1, _BLOCK)
    if not len(edges):
        return False
    rows = [samples[edges + offset].astype(np.int16) for offset in (-2, -1, 0, 1)]
    above, across, below = (np.abs(a - b).mean(axis=(1, 2)) + 1 for a, b in pairwise(rows))
    steps = across / np.maximum(above, below)
    return bool(steps.max() > _MAX_SEAM_RATIO * np.median(steps))


def _split(data: bytes) -> list[_Segment]:
    segments, offset = [], 2
    while (found := _MARKER.search(data, offset)) and (marker := found[0][1]) != _END:
        offset = found.end() + max(2, int.from_bytes(data[found.end() : found.end() + 2]))
        following = _MARKER.search(data, offset) if marker == _SCAN else None
        coded = data[offset : following.start() if following else None] if marker == _SCAN else b""
        segments.append(_Segment(marker, data[found.start() : offset], coded.rstrip(b"\xff")))
    return segments


def _join(segments: list[_Segment], zeros_kept: int | None = None) -> bytes:
    parts = [b"\xff\xd8"]
    for segment in segments:
        parts.append(segment.header)
        for interval in _RESTART.split(segment.coded):
            end = None if zeros_kept is None else len(interval.rstrip(b"\0")) + zeros_kept
            parts.append(interval[:end])
    return b"".join([*parts, END])


def _has_every_scan(segments: list[_Segment]) -> bool:
    """Whether the scans cover all coefficients. A cut between two decodes with no warning."""
    frame = next((segment for segment in segments if segment.marker in FRAME_MARKERS), None)
    if frame is None or frame.marker >= _FIRST_ARITHMETIC:  # which cannot notice an early end
        return False
    missing = {(component, k) for component in frame.header[10::3] for k in range(64)}
    for scan in (segment.header for segment in segments if segment.marker == _SCAN):
        first, last, precision = scan[-3:] if frame.marker == _PROGRESSIVE else (0, 63, 0)
        if precision & 0x0F == 0:
            missing -= {
                (component, k) for component in scan[5:-3:2] for k in range(first, last + 1)
            }
    return not missing
