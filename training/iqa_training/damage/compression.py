"""Lossy codecs, and bit errors in their streams."""

import io
from typing import Any

import numpy as np
from numpy.random import Generator
from PIL import Image

from iqa_core.base.arrays import Pixels
from iqa_training.damage.ranges import between

_JPEG2000_HEADER_BYTES = 150
_ATTEMPTS = 8


def jpeg(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    subsampling = int(rng.choice([2, 2, 2, 1, 0]))
    return resave(pixels, "JPEG", quality=_jpeg_quality(severity), subsampling=subsampling)


def jpeg_other_tables(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """Cameras and editors each have quantisation tables of their own."""
    frequency = np.hypot(*np.mgrid[:8, :8]).ravel() / 7
    steps = between(9, 200, severity) * (1 + rng.uniform(0.5, 6) * frequency ** rng.uniform(1, 2))
    tables = [np.clip(steps * gain, 1, 255).astype(int).tolist() for gain in (1, rng.uniform(1, 2))]
    return resave(pixels, "JPEG", qtables=tables)


def webp(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    quality = round(between(40, 1, severity)) - 1
    return resave(pixels, "WEBP", quality=quality, method=int(rng.choice([0, 2, 4, 4])))


def avif(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """It stands for HEIC too, whose encoders are under the GPL."""
    quality, speed = round(42 * (1 - severity)), int(rng.choice([7, 8, 9, 10]))
    return resave(pixels, "AVIF", quality=quality, speed=speed, max_threads=1)


def missing_data(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """The grey that a decoder leaves where a file broke off."""
    return np.full_like(pixels, 128 if rng.random() < 0.7 else rng.integers(105, 152))


def jpeg2000(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    return _decode(_encode_jpeg2000(pixels, between(2.2, 0.025, severity), rng))


def jpeg2000_bit_errors(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    stream = _encode_jpeg2000(pixels, rng.uniform(1.2, 2.5), rng)
    body = stream.index(b"\xff\x93") + 2  # start of data
    return _decode_with_errors(stream, body, between(1e-4, 1.5e-2, severity), rng)


def jpeg_bit_errors(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    stream = _encode(pixels, "JPEG", quality=85, restart_marker_rows=int(rng.choice([0, 1, 1, 2])))
    body = stream.index(b"\xff\xda") + 14  # start of scan, and its header
    return _decode_with_errors(stream, body, between(1e-4, 5e-3, severity), rng)


def resave(pixels: Pixels, codec: str, **options: Any) -> Pixels:
    return _decode(_encode(pixels, codec, **options))


def _jpeg_quality(severity: float) -> int:
    return round(between(75, 2, severity**1.15))


def _encode_jpeg2000(pixels: Pixels, bits_per_pixel: float, rng: Generator) -> bytes:
    size = bits_per_pixel * pixels.size / 24 + _JPEG2000_HEADER_BYTES
    return _encode(
        pixels,
        "JPEG2000",
        no_jp2=True,
        irreversible=bool(rng.random() < 0.8),
        mct=int(rng.random() < 0.8),
        quality_layers=[pixels.size / size],
    )


def _decode_with_errors(stream: bytes, body: int, byte_error_rate: float, rng: Generator) -> Pixels:
    """Flip bits after the header. A higher rate flips the same bits and more, unless that stops
    the decoder: then they are drawn again, fewer each time."""
    bias = rng.choice([1, 2])  # towards the early bytes, which carry the coarse picture
    for attempt, seed in enumerate(rng.integers(2**31, size=_ATTEMPTS)):
        data = np.frombuffer(stream, np.uint8).copy()
        count = max(1, round(byte_error_rate * len(data) * 0.7**attempt))
        shares, bits = np.random.default_rng(seed).random((count, 2)).T
        places = body + (shares**bias * (len(data) - body - 2)).astype(int)
        flipped = data[places] ^ (1 << (8 * bits).astype(np.uint8))
        makes_no_marker = (flipped != 0xFF) & (data[places] != 0xFF) & (data[places - 1] != 0xFF)
        data[places[makes_no_marker]] = flipped[makes_no_marker]
        try:
            return _decode(data.tobytes())
        except OSError:
            continue
    return _decode(stream)


def _encode(pixels: Pixels, codec: str, **options: Any) -> bytes:
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, codec, **options)
    return buffer.getvalue()


def _decode(stream: bytes) -> Pixels:
    return np.asarray(Image.open(io.BytesIO(stream)).convert("RGB"))
