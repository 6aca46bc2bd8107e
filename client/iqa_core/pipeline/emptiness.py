"""Telling a frame with nothing in it, such as a lens cap or a wall, from a sparse one."""

import itertools

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Floats, Pixels
from iqa_core.bundles.thresholds import BlankThresholds

_JPEG_BLOCK = 8


def is_nearly_blank(pixels: Pixels, limits: BlankThresholds) -> bool:
    """Whether a picture holds only a colour, a smooth gradient, noise and a codec's traces.

    At each size from a half down, one peak that noise cannot explain is content, and so is texture
    that does not fade as noise does. A few stars or one line of text are therefore enough, in
    brightness or in colour alone. `pixels` is [height, width, 3], at least 32 pixels a side.
    """
    if _has_obvious_content(pixels):
        return False
    planes = [np.asarray(plane) for plane in Image.fromarray(pixels).convert("YCbCr").split()]
    # The eye, like a display, tells smaller steps apart in the dark.
    dimming = float(np.interp(planes[0][::8, ::8].mean(), (25, 90), (0.55, 1)))
    return not any(_has_content(plane, n > 0, dimming, limits) for n, plane in enumerate(planes))


def is_solid_shape(inner: Pixels, canvas: Pixels, limits: BlankThresholds) -> bool:
    """Whether the pixels `inner`, on a canvas of the colour `canvas`, are a pale product or a logo.

    Its edges could pass for a JPEG's bands, but it stands out all over, where a glow fades away.
    """
    step = max(1, min(inner.shape[:2]) // 64)
    gaps = np.abs(inner[::step, ::step] - canvas.astype(np.int16)).max(2)
    marked = np.sort(gaps[gaps > limits.shape_min_contrast / 4])
    if len(marked) < limits.shape_min_fill * gaps.size:
        return False
    faintest, strongest = marked[[len(marked) // 4, -1 - len(marked) // 20]]
    return bool(faintest > max(limits.shape_min_contrast, strongest / 2))


def _has_content(plane: Pixels, is_chroma: bool, dimming: float, limits: BlankThresholds) -> bool:
    level = Image.fromarray(_without_hot_pixels(plane))
    block_edge, band = _codec_steps(plane, limits)
    noise = finer_deviation = np.inf
    texture = coarse_texture = 0.0
    for octave in itertools.count():
        if min(level.size) < 8 or (size := np.sqrt(level.width * level.height)) < limits.min_side:
            break
        detail, level = _split(level)
        deviation = float(detail.std())
        is_fine = octave == 0 or (octave < limits.blotch_octaves and size > limits.blotch_min_side)
        noise = deviation if is_fine else min(deviation, limits.noise_decay * noise)
        # At the last sizes the curve of a vignette starts to show.
        leeway = max(1, 40 / size)
        min_peak = limits.min_peak[is_chroma] * leeway if octave else limits.min_finest_peak
        codec_peak = limits.band_peak * (block_edge if is_fine else band) + min_peak / 2
        if np.abs(detail).max() > max(min_peak, limits.max_noise_sigmas * noise, codec_peak):
            return True
        if size <= limits.texture_max_side and deviation > limits.noise_decay * finer_deviation:
            texture = np.hypot(texture, deviation / leeway)
            coarse_texture = np.hypot(coarse_texture, 0 if is_fine else deviation / leeway)
        finer_deviation = deviation
    floor = max(limits.min_texture[is_chroma] * dimming, limits.band_texture * band)
    return bool(coarse_texture > floor or texture > max(floor, limits.max_blotch_texture))


def _codec_steps(plane: Pixels, limits: BlankThresholds) -> tuple[float, float]:
    """The highest steps between a JPEG's blocks, and by how much they pass those within blocks.

    The second is the height of the bands that it makes of a gradient. Without blocks, both are 0.
    """
    edges, blockiness, between, beyond = 0, 0.0, 0.0, 0.0
    for lines in (plane, plane.T):
        steps = np.abs(np.diff(lines[:: max(2, len(lines) // 256)].astype(np.int16)))
        steps = steps[:, : steps.shape[1] // _JPEG_BLOCK * _JPEG_BLOCK].reshape(
            len(steps), -1, _JPEG_BLOCK
        )
        # The sides of one shape may chance to lie on the grid, so the two strongest are left out.
        means = np.sort(steps.mean(0), axis=0)[:-2].mean(0)
        median, edge = means.argsort()[[_JPEG_BLOCK // 2, -1]]  # a crop or a turn moves the grid
        inner, outer = np.quantile(steps[..., [median, edge]], 0.999, (0, 1))
        edges += steps[..., edge].any(0).sum()
        blockiness = max(blockiness, means[edge] / (means[median] + 1e-3))
        between, beyond = max(between, outer), max(beyond, outer - inner)
    if blockiness < limits.min_blockiness or edges < limits.min_block_edges:
        return 0, 0
    return min(between, limits.max_block_step), min(beyond, limits.max_block_step)


def _has_obvious_content(pixels: Pixels) -> bool:
    """Whether content shows in a few thousand of its pixels."""
    down, across = (max(1, side // 128) for side in pixels.shape[:2])
    sample = pixels[::down, ::across, 1].astype(np.float32)
    steps = np.sort(np.abs(sample[::4, 1:] - sample[::4, :-1]), axis=None)
    noise = steps[len(steps) // 2]  # `np.median` would import masked arrays, at every cold start
    detail, _ = _split(Image.fromarray(sample).reduce(4))
    return bool(np.abs(detail).max() > 20 + 2 * noise)


def _without_hot_pixels(grey: Pixels) -> Floats:
    """Half the size, by the median of each four pixels."""
    grey = grey[: grey.shape[0] // 2 * 2, : grey.shape[1] // 2 * 2]
    high, low = np.maximum(grey[::2], grey[1::2]), np.minimum(grey[::2], grey[1::2])
    middle = np.minimum(high[:, ::2], high[:, 1::2]), np.maximum(low[:, ::2], low[:, 1::2])
    return np.asarray(np.add(*middle, dtype=np.float32) / 2, np.float32)


def _split(level: Image.Image) -> tuple[Floats, Image.Image]:
    """What halving the size would lose, away from the edges, and the halved picture."""
    width, height = level.width // 2 * 2, level.height // 2 * 2
    half = level.reduce(2, (0, 0, width, height))
    smooth = half.resize((width, height), Image.Resampling.BILINEAR)
    return (_values(level)[:height, :width] - _values(smooth))[1:-1, 1:-1], half


def _values(image: Image.Image) -> Floats:
    return np.frombuffer(image.tobytes(), np.float32).reshape(image.height, image.width)
