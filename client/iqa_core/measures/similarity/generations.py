"""Which of two copies was made from the other, by the traces of compression and resampling."""

import io
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from PIL import Image, JpegImagePlugin

from iqa_core.base.arrays import Floats, Pixels

_SIDE, _BLOCK = 512, 16
_UNKNOWN_STEP = 16.0  # that of a JPEG at quality 45
_LOSSLESS_STARTS = (b"\x89PNG", b"II", b"MM", b"BM", b"P5", b"P6")
_KERNELS = [Image.Resampling[name] for name in ("BICUBIC", "LANCZOS", "BILINEAR", "NEAREST")]
_ROUNDING_ERROR = 0.2  # levels
_MAX_REENCODING_ERROR = 0.5  # of the plain difference


@dataclass(frozen=True)
class Sample:
    """The middle of an image at full resolution and on its file's block grid, with its codec."""

    pixels: Pixels
    origin: tuple[int, int]
    size: tuple[int, int]
    """The left and top of `pixels` in the whole image, and its width and height."""
    step: float
    """The mean quantisation step of the low frequencies: 0 if lossless, a guess if not a JPEG."""
    jpeg_options: dict[str, Any] | None = None
    """Those with which Pillow would encode it as its file does."""

    @classmethod
    def of(cls, pixels: Pixels, data: bytes | None) -> Self:
        """Take the sample from `pixels`, as they are stored in the file `data`, if there is one."""
        height, width = pixels.shape[:2]
        left, top = (max(0, side - _SIDE) // (2 * _BLOCK) * _BLOCK for side in (width, height))
        middle = pixels[top : top + _SIDE, left : left + _SIDE].copy()
        options = _jpeg_options(data) if data and data.startswith(b"\xff\xd8") else None
        if options:
            step = float(np.reshape(options["qtables"][0], (8, 8))[:3, :3].mean())
        else:
            step = 0 if not data or _is_lossless(data) else _UNKNOWN_STEP
        return cls(middle, (left, top), (width, height), step, options)

    @property
    def luma(self) -> Floats:
        return _luma(Image.fromarray(self.pixels))

    def encode(self, image: Image.Image) -> Floats:
        """Return the luma of `image` after this sample's JPEG compression, if it has any."""
        if not self.jpeg_options:
            return _luma(image)
        encoded = io.BytesIO()
        image.save(encoded, "JPEG", **self.jpeg_options)
        return _luma(Image.open(encoded).convert("RGB"))


def codec_residual(one: Sample, other: Sample) -> float:
    """Return the largest `residual` that compression alone leaves between two copies."""
    return 0.3 + 0.13 * max(one.step, other.step)


def is_reencoding(copy: Sample, source: Sample) -> bool:
    """Whether `copy` is a JPEG that encoding `source` reproduces, better than the reverse does."""
    forward = _distance(copy.encode(Image.fromarray(source.pixels)), copy.luma)
    backward = _distance(source.encode(Image.fromarray(copy.pixels)), source.luma)
    is_reproduced = forward < _MAX_REENCODING_ERROR * _distance(copy.luma, source.luma)
    # Encoding a finer copy coarsely restores its coarse source, so the reverse proves nothing.
    return is_reproduced and (copy.step < source.step or forward < backward)


def is_enlargement(large: Sample, small: Sample) -> bool:
    """Whether enlarging `small` gives `large`, but for the latter's compression."""
    height, width = large.pixels.shape[:2]
    margin = min(height, width) // (8 * _BLOCK) * _BLOCK
    inner = large.luma[margin : height - margin, margin : width - margin]
    corners = np.add([(margin, margin), (width - margin, height - margin)], large.origin)
    box = corners * np.divide(small.size, large.size) - small.origin
    box = tuple(box.clip(0, small.pixels.shape[1::-1]).ravel().tolist())
    for kernel in _KERNELS:
        enlarged = Image.fromarray(small.pixels).resize(inner.shape[::-1], kernel, box)
        loss = _distance(large.encode(enlarged), _luma(enlarged))
        if _distance(_luma(enlarged), inner) <= 1.2 * loss + _ROUNDING_ERROR:
            return True
    return False


def _distance(one: Floats, other: Floats) -> float:
    return float(np.abs(one - other).mean())


def _is_lossless(data: bytes) -> bool:
    has_palette = data.startswith(b"\x89PNG") and data[25] == 3
    return (data.startswith(_LOSSLESS_STARTS) or data[12:16] == b"VP8L") and not has_palette


def _jpeg_options(data: bytes) -> dict[str, Any] | None:
    try:
        image = JpegImagePlugin.JpegImageFile(io.BytesIO(data))
    except SyntaxError:  # more than 8 bits
        return None
    tables = [np.clip(table, 1, 255).tolist() for _, table in sorted(image.quantization.items())]
    options = {"qtables": tables, "subsampling": JpegImagePlugin.get_sampling(image)}
    return options if tables else None


def _luma(image: Image.Image) -> Floats:
    return np.asarray(image.convert("F"))
