"""How brightly each plane of a series was lit, so that bleaching and lamp drift can be undone.

Defocus moves light about but keeps its total, so a change in a plane's mean is a change of
lighting. The mean includes the camera's offset, which does not change: a mean that falls from 108
to 104 may be half of the light gone. The coarsest pattern in the field tells which it is.
"""

import numpy as np
from numpy.typing import NDArray

from iqa_core.measures.detail import Floats, sum_blocks

_PATTERN_BLOCKS = 4  # along a side: so coarse that defocus hardly changes them
_DARK_QUANTILE = 0.02  # of the regions: the offset lies under all of them, but for noise
_MIN_GAIN = 0.1  # of the brightest plane; making up for less light would only raise the noise
_SECTION_FALLS = (1.25, 2.5)  # from the brightest plane to the two ends
_THIN_PLANES, _THIN_FALL = 3, 5


def brightness(light: Floats, samples: Floats) -> NDArray[np.float64]:
    """For each plane, the value that its contrast is to be measured against.

    Args:
        light: [planes, rows, columns], as in `Detail`.
        samples: The same shape. Every plane must have some.

    Returns:
        Positive values: the planes' means, if the camera has no offset.
    """
    means = light.sum(axis=(1, 2), dtype=float) / samples.sum(axis=(1, 2), dtype=float)
    level = abs(means.mean()) or 1.0
    gains = 1 + _gain_per_count(light, samples, means) * (means - means.mean())
    if _is_sectioned(gains) and means.min() > 0:
        # A confocal plane is bright because it is in focus. Like normalised variance, take only
        # part of that away.
        return np.asarray(np.sqrt(means * level))
    return np.asarray(level * np.maximum(gains, _MIN_GAIN * gains.max()))


def _gain_per_count(light: Floats, samples: Floats, means: NDArray[np.float64]) -> float:
    """1 / (mean - offset), where the offset lies between 0 and the darkest regions."""
    regions = _means_in_every_plane(light, samples)
    if not regions.size:
        return 0
    dark, mean = np.quantile(regions.mean(axis=0), _DARK_QUANTILE), means.mean()
    side = -(-max(light.shape[1:]) // _PATTERN_BLOCKS)
    patterns = _means_in_every_plane(sum_blocks(light, side), sum_blocks(samples, side))
    patterns -= patterns.mean(axis=1, keepdims=True)
    mean_pattern, changes = patterns.mean(axis=0), means - mean
    contrasts = patterns @ np.sign(
        mean_pattern - np.median(mean_pattern)
    )  # the brighter half less the darker
    spread = contrasts.mean() * (changes @ changes)
    fitted = changes @ contrasts / spread if spread else 0
    min_slope = 1 / mean if dark >= 0 and mean > 0 else 0  # negative values have no true zero
    return float(max(min_slope, min(fitted, 1 / (mean - dark) if mean > dark else 0)))


def _means_in_every_plane(light: Floats, samples: Floats) -> NDArray[np.float64]:
    is_known = samples.all(axis=0)
    return np.asarray(light[:, is_known].astype(float) / samples[:, is_known])


def _is_sectioned(gains: NDArray[np.float64]) -> bool:
    """Whether the light rises and falls again, or ends abruptly, as neither lamp nor dye would."""
    brighter_end, dimmer_end = sorted((gains[0], gains[-1]), reverse=True)
    top, (near_fall, far_fall) = gains.max(), _SECTION_FALLS
    is_thin = np.sum(gains > top / 2) <= _THIN_PLANES and top > _THIN_FALL * dimmer_end
    return bool(is_thin or top > max(near_fall * brighter_end, far_fall * dimmer_end))
