"""From the detail in each plane of a series to its focus curve, best plane and map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from iqa_core.measures.detail import Detail, Floats
from iqa_core.measures.focus.lighting import brightness
from iqa_core.reading import MISSING_DATA

NO_CLEAR_PEAK, PEAK_AT_EDGE = "no_clear_peak", "peak_at_edge"

_SMOOTHING = 0.1  # of the peak's width at half its height
_MIN_SMOOTHING = 0.3  # planes; under this it changes nothing
_MIN_RISE = 0.1  # from the curve's lowest point, as a share of its highest
_MIN_STANDARD_ERRORS = 8  # the same rise, in standard errors of the noise
_SECOND_PEAK_HEIGHT, _VALLEY_HEIGHT = 0.9, 0.5  # of the rise
_MIN_FALL = 0.02  # of the rise, between the peak and an end
_MIN_REGION_ENERGY = 0.01  # of the strongest; a fainter one may hold only its neighbours' haze
_MIN_REGION_COVERAGE = 0.75  # of the samples that the region has in its fullest plane
_MIN_COMMON_AREA = 0.4  # of the regions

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


def trace_focus(details: Sequence[Detail | None]) -> FocusCurve:
    """Compare the planes of one series, which are given in order and are all of one size.

    If most planes are complete, the others' gaps are interpolated from them. Otherwise planes are
    compared on the regions that they all have. One that is absent (None), constant or too
    incomplete is left out and gets the value 0.
    """
    values, first = np.zeros(len(details)), next(filter(None, details))
    places = np.flatnonzero([bool(detail and detail.energy.any()) for detail in details])
    if not places.size:
        nowhere = np.full(first.energy.shape, np.nan, np.float32)
        return FocusCurve(
            values.tolist(),
            [*map(bool, details)].index(True),
            [NO_CLEAR_PEAK],
            nowhere,
            first.region_size,
        )
    coverage = np.stack([detail.samples if detail else 0 * first.samples for detail in details])
    is_covered = coverage >= _MIN_REGION_COVERAGE * coverage.max(axis=0)
    is_incomplete = coverage.sum(axis=(1, 2)).min() < coverage.max(axis=0).sum()
    is_ever_covered = np.asarray(coverage.any(axis=0))
    places, is_common = _common_regions(is_covered, places, is_ever_covered)
    energy, variance, light, samples = (
        np.stack([getattr(details[place], name) for place in places.tolist()])
        for name in ("energy", "variance", "light", "samples")
    )
    if 2 * is_covered[places].all(axis=(1, 2)).sum() > len(places):
        _interpolate_gaps([energy, variance, light, samples], is_covered[places], places)
        is_common = is_ever_covered
    scale = brightness(light * is_common, samples * is_common) ** 2
    scale *= samples[:, is_common].sum(axis=1)
    curve = energy[:, is_common].sum(axis=1, dtype=float) / scale
    errors = _standard_errors(variance[:, is_common].sum(axis=1, dtype=float)) / scale
    curve = _smooth(curve, places, _SMOOTHING * np.sum(_normalise(curve) > 0.5))
    values[places] = curve.clip(0)
    best_map = _map_regions(energy, variance, scale, places)
    best_map[~samples.any(axis=0)] = np.nan
    rows, columns = first.reach
    best_map[rows:] = best_map[rows - 1]
    best_map[:, columns:] = best_map[:, columns - 1 : columns]
    best = int(places[values[places].argmax()])
    warnings = _peak_warnings(curve, errors) + [MISSING_DATA] * bool(is_incomplete)
    return FocusCurve(values.tolist(), best, warnings, best_map, first.region_size)


def map_limits(best_map: Floats) -> tuple[int, int]:
    """The planes at the two ends of a map's colours.

    A level slide must look level, and a stray region must not take the colours from the rest.
    """
    known = best_map[np.isfinite(best_map)]
    low, high = np.quantile(known, (0.01, 0.99), method="nearest") if known.size else (0, 0)
    return max(0, int(low) - 1), int(high) + 1


def _common_regions(
    is_covered: NDArray[np.bool_], places: NDArray[np.intp], has_data: NDArray[np.bool_]
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """The planes to compare and the regions that they share. The least complete planes go first."""
    areas = is_covered[places][:, has_data].mean(axis=1)
    for min_area in np.unique(areas):
        kept = places[areas >= min_area]
        is_common = is_covered[kept].all(axis=0) & has_data
        if len(kept) > 1 and is_common.sum() >= _MIN_COMMON_AREA * has_data.sum():
            return kept, is_common
    return places, has_data  # gaps are scattered everywhere, and so favour no region


def _interpolate_gaps(
    stacks: Sequence[Floats], is_covered: NDArray[np.bool_], places: NDArray[np.intp]
) -> None:
    """Fill each stack's uncovered regions in place, linearly between the nearest whole planes."""
    is_whole = is_covered.all(axis=(1, 2))
    whole = np.flatnonzero(is_whole)
    for number in np.flatnonzero(~is_whole):
        at = float(np.interp(places[number], places[whole], np.arange(len(whole))))
        before, after, gaps = whole[math.floor(at)], whole[math.ceil(at)], ~is_covered[number]
        for stack in stacks:
            step = stack[after, gaps] - stack[before, gaps]
            stack[number, gaps] = stack[before, gaps] + at % 1 * step


def _peak_warnings(curve: Values, errors: Values) -> list[str]:
    heights, best = _normalise(curve), int(curve.argmax())
    if not _has_peak(curve, errors):
        return [NO_CLEAR_PEAK]
    sides = heights[best::-1], heights[best:]  # each leads away from the peak
    for side in sides:
        if np.any((side > _SECOND_PEAK_HEIGHT) & (np.minimum.accumulate(side) < _VALLEY_HEIGHT)):
            return [NO_CLEAR_PEAK]
    min_fall = max(_MIN_FALL, errors[best] / np.ptp(curve))
    return [PEAK_AT_EDGE] if any(1 - side.min() < min_fall for side in sides) else []


def _has_peak(curves: Values, errors: Values) -> NDArray[np.bool_]:
    """Along the first axis: whether the rise is neither slight nor within reach of noise."""
    top, rise = curves.max(axis=0), np.ptp(curves, axis=0)
    error = np.take_along_axis(errors, curves.argmax(axis=0, keepdims=True), axis=0)[0]
    return np.asarray(
        (rise > _MIN_RISE * top) & (np.minimum(rise, top) > _MIN_STANDARD_ERRORS * error)
    )


def _standard_errors(variances: NDArray[np.floating]) -> Values:
    """Capped at the median plane's, since the sharpest detail is partly read as noise."""
    return np.asarray(np.sqrt(np.minimum(variances, np.median(variances, axis=0))))


def _normalise(curve: Values) -> Values:
    """From 0 at the lowest point to 1 at the highest."""
    return np.asarray((curve - curve.min()) / (np.ptp(curve) or 1))


def _smooth(curves: Values, places: NDArray[np.intp], width: float) -> Values:
    """Along the first axis, by local straight lines, which leave a peak at an end where it is."""
    if width < _MIN_SMOOTHING:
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
    curves, errors = (
        _with_neighbours(energy) / scale,
        _standard_errors(_with_neighbours(variance)) / scale,
    )
    tops = curves.max(axis=0)
    is_clear = _has_peak(curves, errors) & (tops > _MIN_REGION_ENERGY * np.quantile(tops, 0.99))
    if is_clear.any():
        widths = np.sum(curves > (tops + curves.min(axis=0)) / 2, axis=0)
        curves = _smooth(curves, places, _SMOOTHING * float(np.median(widths[is_clear])))
    return np.asarray(np.where(is_clear, places[curves.argmax(axis=0)], np.nan), np.float32)


def _with_neighbours(grids: Floats) -> Floats:
    """Sums over 3 x 3 regions, since light moves between regions as focus changes."""
    padded = np.pad(grids, ((0, 0), (1, 1), (1, 1)))
    rows = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    return np.asarray(rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:])
