"""From the maps to a short list of what is wrong and where."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from iqa_core.base.arrays import Array

NO_FAULT = "none"

_MOST_CELLS_A_SIDE = 40  # a finer map is pooled, so that a finding means the same at every size
_SURE, _LIKELY = 0.7, 0.5  # a region needs one sure cell, and takes in the likely ones around it
_LEAST_AREA, _LEAST_CELLS = 0.025, 4
# The mean likelihood that a region of each area needs: a small doubtful one is mostly background.
_AREAS, _LEAST_LIKELIHOODS = (0.14, 0.2), (0.93, 0.7)
_WHOLE_AREA = 0.7
_STANDS_OUT = 0.35  # by how much a local fault is likelier inside its region than outside
_LEAST_COST, _LEAST_TOTAL_COST = 10, 1.2  # points by which it lowers the map: there, and in all
_DROP_FOR_E, _MOST_DROP = 5, 20  # points under the middle that multiply the odds by e; the most
_LEAST_BLUR_CHANCE, _LEAST_BAND_CHANCE, _BAND_SPAN = 0.25, 0.75, 0.9
_WHITE_IS_MEANT = 75  # in a picture that scores this, a white part is its background
_SECOND_FAULT = 0.25  # the probability from which a second fault of the whole picture is named
BLURS = {"blur", "motion_blur"}
"""Doubt between these is neither two faults nor none."""


@dataclass(frozen=True)
class Finding:
    """One fault, and where it is."""

    label: str
    box: tuple[int, int, int, int]
    """Left, top, width and height, in pixels of the upright image."""
    area: float
    """The share of the image that is affected, from 0 to 1."""
    score: float
    """The score there, from 0 to 100."""


def find_faults(
    quality_map: Array,
    probability_map: Array,
    labels: Sequence[str],
    cell: float,
    size: tuple[int, int],
    *,
    judged_map: Array | None = None,
    score: float | None = None,
    diagnosis: Array | None = None,
) -> list[Finding]:
    """Faults of the whole picture, and regions with a fault of their own.

    Args:
        quality_map: [rows, columns], 0 to 100.
        probability_map: [rows, columns, labels].
        labels: A model without `none` among them cannot tell faults, and gets no findings.
        cell: A cell's side in pixels.
        size: The picture's width and height.
        judged_map: [rows, columns], false for cells to leave out.
        score: The picture's. By default, the mean of its cells.
        diagnosis: The picture's probabilities. By default, the mean of its cells.

    Returns:
        The findings, worst first.
    """
    if NO_FAULT not in labels:
        return []
    judged = np.ones(quality_map.shape, bool) if judged_map is None else judged_map
    step = -(-max(judged.shape) // _MOST_CELLS_A_SIDE)
    weights = _pool(judged.astype(np.float32), step)
    probabilities = _pool(probability_map * judged[..., None], step) / weights.clip(1)[..., None]
    scores = _pool(np.where(judged, quality_map, 0), step) / weights.clip(1)

    def mean(values: Array, region: Array) -> Array:
        return np.asarray(weights[region] @ values[region] / max(1, weights[region].sum()))

    everywhere, none = weights > 0, labels.index(NO_FAULT)
    diagnosis = mean(probabilities, everywhere) if diagnosis is None else diagnosis
    score = float(mean(scores, everywhere)) if score is None else score
    suspected = _faults_in(diagnosis, labels)
    is_widespread = mean(probabilities[..., none] < 1 - _LIKELY, everywhere) >= _WHOLE_AREA
    whole = suspected if is_widespread else []

    local = []
    explained = {NO_FAULT, *whole, *(BLURS if BLURS & set(whole) else ())}
    others = np.array([label not in explained for label in labels])
    likelihood = _minding_the_map(probabilities @ others, scores, everywhere)
    for region in _regions(likelihood):
        share = weights[region].sum() / weights.sum()
        if share < _LEAST_AREA or region.sum() < _LEAST_CELLS:
            continue
        chance = mean(likelihood, region)
        contrast = chance - mean(likelihood, everywhere & ~region)
        cost = _good_score(scores[everywhere & ~region]) - mean(scores, region)
        is_plain = contrast >= _STANDS_OUT
        is_plain &= chance >= np.interp(share, _AREAS, _LEAST_LIKELIHOODS)
        is_plain &= cost >= _LEAST_COST and share * cost >= _LEAST_TOTAL_COST
        if not is_plain:
            continue
        inside, box = mean(probabilities, region) * others, _box(region, step * cell, size)
        label = labels[int(inside.argmax())]
        is_meant = label in BLURS and _is_depth_of_field(inside.sum(), box, size)
        is_meant |= label == "overexposure" and score >= _WHITE_IS_MEANT
        if not is_meant:
            area = weights[region].sum() / judged.size
            local.append(_finding(label, box, area, mean(scores, region)))
    if not whole and not local:
        whole = suspected
    findings = [_finding(label, (0, 0, *size), judged.mean(), score) for label in whole] + local
    return sorted(findings, key=lambda finding: finding.score)


def with_odds(chance: Array | float, factor: Array | float) -> Array:
    """The probability whose odds are `factor` times those of `chance`."""
    return np.asarray(factor * chance / (1 + (factor - 1) * chance))


def _finding(
    label: str, box: tuple[int, int, int, int], area: float, score: Array | float
) -> Finding:
    return Finding(label, box, round(float(area), 3), round(float(score), 3))


def _minding_the_map(likelihood: Array, scores: Array, judged: Array) -> Array:
    """A fault is likelier in a cell that scores well under most of the picture."""
    middle = np.sort(scores[judged])[judged.sum() // 2]
    return with_odds(likelihood, np.exp(np.clip(middle - scores, 0, _MOST_DROP) / _DROP_FOR_E))


def _good_score(scores: Array) -> float:
    """The upper quartile, which a soft background does not lower as it does the mean."""
    return float(np.sort(scores)[3 * len(scores) // 4]) if len(scores) else 0


def _is_depth_of_field(
    chance: float, box: tuple[int, int, int, int], size: tuple[int, int]
) -> bool:
    """A soft background is low on the map too, so for blur the classifier must agree by itself.

    It must be sure of a band from side to side, since foregrounds and backgrounds lie that way.
    """
    is_band = max(box[2] / size[0], box[3] / size[1]) >= _BAND_SPAN
    return chance < (_LEAST_BAND_CHANCE if is_band else _LEAST_BLUR_CHANCE)


def _faults_in(diagnosis: Array, labels: Sequence[str]) -> list[str]:
    first, *rest = sorted(zip(labels, diagnosis, strict=True), key=lambda pair: -pair[1])
    if first[0] == NO_FAULT:
        blurs = [pair for pair in rest if pair[0] in BLURS]
        return [blurs[0][0]] if sum(share for _, share in blurs) > first[1] else []
    seconds = [label for label, share in rest if share >= _SECOND_FAULT and label != NO_FAULT]
    return [first[0], *(label for label in seconds if {first[0], label} != BLURS)]


def _pool(values: Array, step: int) -> Array:
    for axis in (0, 1) if step > 1 else ():
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], step), axis)
    return values


def _regions(likelihood: Array) -> Iterator[Array]:
    """Masks of connected likely cells that hold a sure one."""
    likely = likelihood >= _LIKELY
    while (seeds := likely & (likelihood >= _SURE)).any():
        region = np.zeros_like(likely)
        region.flat[seeds.argmax()] = True
        while ((grown := _widened(region) & likely) != region).any():
            region = grown
        likely &= ~region
        yield region


def _widened(mask: Array) -> Array:
    wider = mask.copy()
    wider[1:] |= mask[:-1]
    wider[:-1] |= mask[1:]
    wider[:, 1:] |= mask[:, :-1]
    wider[:, :-1] |= mask[:, 1:]
    return wider


def _box(region: Array, cell: float, size: tuple[int, int]) -> tuple[int, int, int, int]:
    """Around the region's bulk: a thin spur would make it much larger than the fault."""
    spans = []
    for axis, limit in enumerate(size):
        counts = region.sum(axis)
        first, last = np.flatnonzero(counts >= counts.max() / 4)[[0, -1]]
        spans.append((round(first * cell), min(limit, round((last + 1) * cell))))
    (left, right), (top, bottom) = spans
    return left, top, right - left, bottom - top
