"""Telling a frame with nothing in it, such as a lens cap or a wall, from a sparse one."""

import itertools
from typing import NamedTuple

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Floats, Pixels


class _Faintest(NamedTuple):
    """What counts as content, in levels. An edge shows as a mark of about a third of its height."""

    mark: float
    texture: float
    """A deviation."""


_BRIGHTNESS, _COLOUR = _Faintest(4.5, 1.6), _Faintest(7.0, 2.5)
_FAINTEST_SPECK = 16.0  # at the finest size, where a JPEG keeps stray grains of a smooth noise
_CHANCE_PEAK = 7.5  # deviations that noise does not reach
_NOISE_FALL = 0.7  # halving the size halves white noise, and leaves a scene's contrast alone
# A camera's noise comes in blotches, which hold up through some halvings and down to some size.
_BLOTCHY_HALVINGS, _BLOTCHY_SIDE, _STRONGEST_BLOTCHES = 3, 33, 4.5
_TEXTURE_SIDE = 160  # finer texture than this size shows cannot be told from grain
_COARSEST_SIDE = 12
_BLOCK, _BLOCKINESS, _FEWEST_BLOCK_EDGES, _HIGHEST_BLOCK_EDGE = 8, 1.25, 8, 32
_SIDES_OF_A_SHAPE = 2
_FAINTEST_SHAPE, _LEAST_FILL = 16, 0.2  # levels from its canvas; its share of its own box
_PEAK_OF_A_BAND, _TEXTURE_OF_A_BAND = 0.8, 0.2  # for each level between a JPEG's bands


def is_nearly_blank(pixels: Pixels) -> bool:
    """Whether a picture holds only a colour, a smooth gradient, noise and a codec's traces.

    At each size from a half down, one mark that noise cannot explain is content, and so is texture
    that does not fade as noise does. A few stars or one line of text are therefore enough, in
    brightness or in colour alone.

    Args:
        pixels: [height, width, 3], at least 32 pixels a side.
    """
    if _has_plain_content(pixels):
        return False
    brightness, *colours = map(np.asarray, Image.fromarray(pixels).convert("YCbCr").split())
    # The eye, like a display, tells smaller steps apart in the dark.
    faintness = float(np.interp(brightness[::8, ::8].mean(), (25, 90), (0.55, 1)))
    return not (
        _has_content(brightness, _BRIGHTNESS, faintness)
        or any(_has_content(plane, _COLOUR, faintness) for plane in colours)
    )


def is_solid_shape(inner: Pixels, canvas: Pixels) -> bool:
    """Whether what lies on a plain canvas is a pale product or a logo. By its edges alone it could
    pass for a JPEG's bands, but it stands out all over, where a glow fades away.

    Args:
        inner: [height, width, 3], the box around it.
        canvas: [3], the colour outside.
    """
    step = max(1, min(inner.shape[:2]) // 64)
    gaps = np.abs(inner[::step, ::step] - canvas.astype(np.int16)).max(2)
    marked = np.sort(gaps[gaps > _FAINTEST_SHAPE / 4])
    if len(marked) < _LEAST_FILL * gaps.size:
        return False
    faintest, strongest = marked[[len(marked) // 4, -1 - len(marked) // 20]]
    return bool(faintest > max(_FAINTEST_SHAPE, strongest / 2))


def _has_content(plane: Pixels, faintest: _Faintest, faintness: float) -> bool:
    level, (block_edge, band) = _without_hot_pixels(plane), _codec_steps(plane)
    noise = finer_deviation = np.inf
    texture = coarse_texture = 0.0
    for halvings in itertools.count():
        if min(level.shape) < 8 or (size := np.sqrt(level.size)) < _COARSEST_SIDE:
            break
        detail, level = _split(level)
        deviation = float(detail.std())
        may_be_blotches = halvings == 0 or (halvings < _BLOTCHY_HALVINGS and size > _BLOTCHY_SIDE)
        noise = deviation if may_be_blotches else min(deviation, _NOISE_FALL * noise)
        # At the last sizes the curve of a vignette starts to show.
        leeway = max(1, 40 / size)
        mark = faintest.mark * leeway if halvings else _FAINTEST_SPECK
        of_codec = _PEAK_OF_A_BAND * (block_edge if may_be_blotches else band) + mark / 2
        if np.abs(detail).max() > max(mark, _CHANCE_PEAK * noise, of_codec):
            return True
        if size <= _TEXTURE_SIDE and deviation > _NOISE_FALL * finer_deviation:
            texture = np.hypot(texture, deviation / leeway)
            coarse_texture = np.hypot(coarse_texture, 0 if may_be_blotches else deviation / leeway)
        finer_deviation = deviation
    least = max(faintest.texture * faintness, _TEXTURE_OF_A_BAND * band)
    return bool(coarse_texture > least or texture > max(least, _STRONGEST_BLOTCHES))


def _codec_steps(plane: Pixels) -> tuple[float, float]:
    """The highest steps between a JPEG's blocks, and by how much they pass those within blocks.

    The second is the height of the bands that it makes of a gradient. Without blocks, both are 0.
    """
    edges, blockiness, between, beyond = 0, 0.0, 0.0, 0.0
    for lines in (plane, plane.T):
        steps = np.abs(np.diff(lines[:: max(2, len(lines) // 256)].astype(np.int16)))
        steps = steps[:, : steps.shape[1] // _BLOCK * _BLOCK].reshape(len(steps), -1, _BLOCK)
        # The sides of one shape may chance to lie on the grid, so the strongest lines are left out.
        means = np.sort(steps.mean(0), axis=0)[:-_SIDES_OF_A_SHAPE].mean(0)
        usual, edge = means.argsort()[[_BLOCK // 2, -1]]  # a crop or a turn moves the grid
        inner, outer = np.quantile(steps[..., [usual, edge]], 0.999, (0, 1))
        edges += steps[..., edge].any(0).sum()
        blockiness = max(blockiness, means[edge] / (means[usual] + 1e-3))
        between, beyond = max(between, outer), max(beyond, outer - inner)
    if blockiness < _BLOCKINESS or edges < _FEWEST_BLOCK_EDGES:
        return 0, 0
    return min(between, _HIGHEST_BLOCK_EDGE), min(beyond, _HIGHEST_BLOCK_EDGE)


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
