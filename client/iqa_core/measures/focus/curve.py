"""From the detail in each plane of a series to its focus curve, best plane and map."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from iqa_core.measures.detail import Detail, Floats
from iqa_core.measures.focus.lighting import brightness

NO_CLEAR_PEAK, PEAK_AT_EDGE = "no_clear_peak", "peak_at_edge"

_SMOOTHING = 0.1  # of the peak's width at half its height
_LEAST_SMOOTHING = 0.3  # planes; under this it changes nothing
_LEAST_RISE = 0.1  # from the curve's lowest point, as a share of its highest
_LEAST_ERRORS = 8  # the same rise, in standard errors of the noise
_RIVAL_HEIGHT, _VALLEY_HEIGHT = 0.9, 0.5  # of the rise
_LEAST_FALL = 0.02  # of the rise, between the peak and an end
_FAINTEST_REGION = 0.01  # of the strongest; a fainter one may hold only its neighbours' haze

Values = NDArray[np.float64]


@dataclass(frozen=True)
class FocusCurve:
    values: list[float]
    """For each plane, 0 or more. Higher is sharper."""
    best: int
    """Where `values` is highest."""
    warnings: list[str]
    best_map: Floats
    """[rows, columns]: each region's best plane, or NaN if it has no clear peak."""
    region_size: int


def trace_focus(details: Sequence[Detail]) -> FocusCurve:
    """Compare the planes of one series, which are given in order and are all of one size.

    A plane that is constant, or has no valid pixels, is passed over and gets the value 0.
    """
    values, first = np.zeros(len(details)), details[0]
    places = np.flatnonzero([detail.energy.any() for detail in details])
    if not places.size:
        nowhere = np.full(first.energy.shape, np.nan, np.float32)
        return FocusCurve(values.tolist(), 0, [NO_CLEAR_PEAK], nowhere, first.region_size)
    energy, variance, light, samples = (
        np.stack([getattr(details[place], name) for place in places.tolist()])
        for name in ("energy", "variance", "light", "samples")
    )
    scale = brightness(light, samples) ** 2 * samples.sum(axis=(1, 2))
    curve = energy.sum(axis=(1, 2), dtype=float) / scale
    errors = _errors(variance.sum(axis=(1, 2), dtype=float)) / scale
    curve = _smooth(curve, places, _SMOOTHING * np.sum(_heights(curve) > 0.5))
    values[places] = curve.clip(0)
    best_map = _map_regions(energy, variance, scale, places)
    best_map[~samples.any(axis=0)] = np.nan
    rows, columns = first.reach
    best_map[rows:] = best_map[rows - 1]
    best_map[:, columns:] = best_map[:, columns - 1 : columns]
    best = int(values.argmax())
    return FocusCurve(values.tolist(), best, _doubts(curve, errors), best_map, first.region_size)


def map_limits(best_map: Floats) -> tuple[int, int]:
    """The planes at the two ends of a map's colours.

    A level slide must look level, and a stray region must not take the colours from the rest.
    """
    known = best_map[np.isfinite(best_map)]
    low, high = np.quantile(known, (0.01, 0.99), method="nearest") if known.size else (0, 0)
    return max(0, int(low) - 1), int(high) + 1


def _doubts(curve: Values, errors: Values) -> list[str]:
    heights, best = _heights(curve), int(curve.argmax())
    if not _has_peak(curve, errors):
        return [NO_CLEAR_PEAK]
    sides = heights[best::-1], heights[best:]  # each leads away from the peak
    for side in sides:
        if np.any((side > _RIVAL_HEIGHT) & (np.minimum.accumulate(side) < _VALLEY_HEIGHT)):
            return [NO_CLEAR_PEAK]
    least_fall = max(_LEAST_FALL, errors[best] / np.ptp(curve))
    return [PEAK_AT_EDGE] if any(1 - side.min() < least_fall for side in sides) else []


def _has_peak(curves: Values, errors: Values) -> NDArray[np.bool_]:
    """Along the first axis: whether the rise is neither slight nor within reach of noise."""
    top, rise = curves.max(axis=0), np.ptp(curves, axis=0)
    error = np.take_along_axis(errors, curves.argmax(axis=0, keepdims=True), axis=0)[0]
    return np.asarray((rise > _LEAST_RISE * top) & (np.minimum(rise, top) > _LEAST_ERRORS * error))


def _errors(variances: NDArray[np.floating]) -> Values:
    """The sharpest detail is partly taken for noise, so no plane may have more than most do."""
    return np.asarray(np.sqrt(np.minimum(variances, np.median(variances, axis=0))))


def _heights(curve: Values) -> Values:
    """From 0 at the lowest point to 1 at the highest."""
    return np.asarray((curve - curve.min()) / (np.ptp(curve) or 1))


def _smooth(curves: Values, places: NDArray[np.intp], width: float) -> Values:
    """Along the first axis, by local straight lines, which leave a peak at an end where it is."""
    if width < _LEAST_SMOOTHING:
        return curves
    smoothed = np.empty_like(curves)
    for number, place in enumerate(places):
        near = np.flatnonzero(abs(places - place) <= 4 * width)
        steps = places[near] - place
        weights = np.exp(-0.5 * (steps / width) ** 2)
        if len(near) > 1:
            weights *= weights @ steps**2 - steps * (weights @ steps)
        smoothed[number] = np.tensordot(weights / weights.sum(), curves[near], 1)
    return smoothed


def _map_regions(
    energy: Floats, variance: Floats, scale: Values, places: NDArray[np.intp]
) -> Floats:
    scale = scale[:, None, None]
    curves, errors = _with_neighbours(energy) / scale, _errors(_with_neighbours(variance)) / scale
    tops = curves.max(axis=0)
    is_clear = _has_peak(curves, errors) & (tops > _FAINTEST_REGION * np.quantile(tops, 0.99))
    if is_clear.any():
        widths = np.sum(curves > (tops + curves.min(axis=0)) / 2, axis=0)
        curves = _smooth(curves, places, _SMOOTHING * float(np.median(widths[is_clear])))
    return np.asarray(np.where(is_clear, places[curves.argmax(axis=0)], np.nan), np.float32)


def _with_neighbours(grids: Floats) -> Floats:
    """Sums over 3 x 3 regions, since light moves between regions as focus changes."""
    padded = np.pad(grids, ((0, 0), (1, 1), (1, 1)))
    rows = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    return np.asarray(rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:])
