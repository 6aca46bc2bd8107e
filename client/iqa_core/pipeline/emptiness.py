"""Telling a frame with nothing in it, such as a lens cap or a wall, from a sparse one."""

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Floats, Pixels

_FAINTEST_MARK = 7.0  # grey levels; the bands of a JPEG's gradient reach about 6
_FAINTEST_SPECK = 16.0  # at the finest size, where a JPEG keeps stray grains of a smooth noise
_CHANCE_PEAK = 7.0  # deviations that noise does not reach
_FAINTEST_TEXTURE = 2.6  # grey levels, as a deviation
_NOISE_FALL = 0.7  # halving the size halves white noise, and leaves a scene's contrast alone
_TEXTURE_SIDE = 160  # finer texture than this size shows cannot be told from grain
_COARSEST_SIDE = 12


def is_nearly_blank(pixels: Pixels) -> bool:
    """Whether a picture holds only a colour, a smooth gradient, noise and a codec's traces.

    At each size from a half down, one mark that noise cannot explain is content, and so is texture
    that does not fade as noise does. A few stars or one line of text are therefore enough.

    Args:
        pixels: [height, width, 3], at least 32 pixels a side.
    """
    if _has_plain_content(pixels):
        return False
    level = _without_hot_pixels(np.asarray(Image.fromarray(pixels).convert("L")))
    # The eye, like a display, tells smaller steps apart in the dark.
    faintness = float(np.interp(level[::4, ::4].mean(), (25, 90), (0.55, 1)))
    finer_deviation, texture = np.inf, 0.0
    while min(level.shape) >= 8 and (size := np.sqrt(level.size)) >= _COARSEST_SIDE:
        detail, level = _split(level)
        deviation = float(detail.std())
        # At the last sizes the curve of a vignette starts to show.
        leeway = max(1, 40 / size)
        faintest = _FAINTEST_SPECK if finer_deviation == np.inf else _FAINTEST_MARK * leeway
        if np.abs(detail).max() > max(faintest, _CHANCE_PEAK * deviation):
            return False
        if size <= _TEXTURE_SIDE and deviation > _NOISE_FALL * finer_deviation:
            texture = np.hypot(texture, deviation / leeway)
        finer_deviation = deviation
    return bool(texture < _FAINTEST_TEXTURE * faintness)


def _has_plain_content(pixels: Pixels) -> bool:
    """Settles an ordinary picture from a few thousand of its pixels."""
    down, across = (max(1, side // 128) for side in pixels.shape[:2])
    sample = pixels[::down, ::across, 1].astype(np.float32)
    steps = np.sort(np.abs(np.diff(sample[::4])), axis=None)
    noise = steps[len(steps) // 2]  # `np.median` would import masked arrays, at every cold start
    detail, _ = _split(np.asarray(Image.fromarray(sample).reduce(4)))
    return bool(np.abs(detail).max() > 20 + 2 * noise)


def _without_hot_pixels(grey: Pixels) -> Floats:
    """Half the size, by the median of each four pixels."""
    grey = grey[: grey.shape[0] // 2 * 2, : grey.shape[1] // 2 * 2]
    high, low = np.maximum(grey[::2], grey[1::2]), np.minimum(grey[::2], grey[1::2])
    middle = np.minimum(high[:, ::2], high[:, 1::2]), np.maximum(low[:, ::2], low[:, 1::2])
    return np.asarray(np.add(*middle, dtype=np.float32) / 2, np.float32)


def _split(level: Floats) -> tuple[Floats, Floats]:
    """What halving the size would lose, away from the edges, and the halved picture."""
    level = level[: level.shape[0] // 2 * 2, : level.shape[1] // 2 * 2]
    half = Image.fromarray(level).reduce(2)
    smooth = np.asarray(half.resize(level.shape[::-1], Image.Resampling.BILINEAR))
    return (level - smooth)[1:-1, 1:-1], np.asarray(half)
