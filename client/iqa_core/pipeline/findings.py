"""From the maps to a short list of what is wrong and where."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from iqa_core.base.arrays import Array
from iqa_core.bundles.thresholds import FindingThresholds

NO_FAULT = "none"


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
    thresholds: FindingThresholds,
    cell: float,
    size: tuple[int, int],
    *,
    score: float,
    diagnosis: Array,
    judged_map: Array | None = None,
) -> list[Finding]:
    """Find the faults of the whole picture, and the connected regions that have one of their own.

    Args:
        quality_map: [rows, columns], 0 to 100.
        probability_map: [rows, columns, labels].
        labels: A model without `none` among them cannot tell faults, and gets no findings.
        thresholds: The model's.
        cell: A cell's side in pixels.
        size: The picture's width and height.
        score: The picture's.
        diagnosis: The picture's probabilities.
        judged_map: [rows, columns], false for cells to leave out.

    Returns:
        The findings, worst first.
    """
    if NO_FAULT not in labels:
        return []
    judged_map = np.ones(quality_map.shape, bool) if judged_map is None else judged_map
    step = -(-max(judged_map.shape) // thresholds.max_grid_side)
    counts = _pool(judged_map.astype(np.float32), step)
    probabilities = _pool(probability_map * judged_map[..., None], step) / counts.clip(1)[..., None]
    scores, judged = _pool(quality_map * judged_map, step) / counts.clip(1), counts > 0

    def mean(values: Array, region: Array) -> Array:
        return np.asarray(counts[region] @ values[region] / max(1, counts[region].sum()))

    diagnosed = _diagnosed_faults(merge_groups(diagnosis, labels, thresholds), labels, thresholds)
    is_faulty = 1 - probabilities[..., labels.index(NO_FAULT)] > thresholds.threshold
    whole = diagnosed if diagnosed and mean(is_faulty, judged) >= thresholds.whole_area else []
    explained = {NO_FAULT}.union(*map(thresholds.group_of, whole))
    if score > thresholds.white_ground_score:
        explained.add("overexposure")
    probabilities = probabilities * [label not in explained for label in labels]
    logits = (_quantile(scores[judged], 0.5) - scores) / thresholds.points_per_logit
    evidence = scale_odds(probabilities.sum(-1), np.exp(logits.clip(0, thresholds.max_logit)))

    local = []
    min_cells = max(thresholds.min_cells, thresholds.min_area * judged.sum())
    for cells in connected_regions(evidence >= thresholds.threshold, min_cells):
        region = np.zeros_like(judged)
        region[*cells] = True
        rest, inside = judged & ~region, mean(probabilities, region)
        if (
            inside.sum() >= thresholds.min_probability
            and mean(evidence, region) - mean(evidence, rest) >= thresholds.min_contrast
            and _quantile(scores[rest], 0.75) - mean(scores, region) >= thresholds.min_drop
        ):
            box, area = _box(region, step * cell, size), counts[region].sum() / judged_map.size
            local.append(_finding(labels[int(inside.argmax())], box, area, mean(scores, region)))
    whole = whole if local else diagnosed
    findings = [_finding(label, (0, 0, *size), judged_map.mean(), score) for label in whole] + local
    return sorted(findings, key=lambda finding: finding.score)


def connected_regions(mask: Array, min_cells: float) -> Iterator[Array]:
    """Yield each 4-connected region of `mask` as [2, cells]: its rows and its columns.

    SciPy's `label` would do, but importing it takes longer than scoring a picture.
    """
    unvisited = {(row, column) for row, column in np.argwhere(mask).tolist()}
    while len(unvisited) >= max(1, min_cells):
        region = [unvisited.pop()]
        for row, column in region:
            around = {(row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)}
            region += around & unvisited
            unvisited -= around
        if len(region) >= min_cells:
            yield np.array(region).T


def merge_groups(diagnosis: Array, labels: Sequence[str], thresholds: FindingThresholds) -> Array:
    """If a group of labels leads only together, give its likeliest the whole group's share."""
    for group in thresholds.label_groups:
        members = diagnosis * [label in group for label in labels]
        if members.max() < diagnosis.max() < members.sum():
            diagnosis = diagnosis - members
            diagnosis[members.argmax()] = members.sum()
    return diagnosis


def scale_odds(probability: Array | float, factor: Array | float) -> Array:
    """The probability whose odds are `factor` times those of `probability`."""
    return np.asarray(factor * probability / (1 + (factor - 1) * probability))


def _diagnosed_faults(
    diagnosis: Array, labels: Sequence[str], thresholds: FindingThresholds
) -> list[str]:
    """The likeliest label and any likely second, at most one of each group."""
    order = np.argsort(-diagnosis, kind="stable")
    if labels[order[0]] == NO_FAULT:
        return []
    faults: dict[tuple[str, ...], str] = {}
    for n in order:
        if labels[n] != NO_FAULT and (not faults or diagnosis[n] >= thresholds.second_probability):
            faults.setdefault(thresholds.group_of(labels[n]), labels[n])
    return list(faults.values())


def _finding(
    label: str, box: tuple[int, int, int, int], area: float, score: Array | float
) -> Finding:
    return Finding(label, box, round(float(area), 3), round(float(score), 3))


def _quantile(values: Array, share: float) -> float:
    """`np.quantile` would import masked arrays, at every cold start."""
    return float(np.sort(values)[int(share * len(values))]) if len(values) else 0


def _pool(values: Array, step: int) -> Array:
    for _ in range(2 if step > 1 else 0):  # rows, then columns; `np.add.reduceat` is slower
        sums = values[::step].copy()
        for part in (values[start::step] for start in range(1, step)):
            sums[: len(part)] += part
        values = sums.swapaxes(0, 1)
    return values


def _box(region: Array, cell: float, size: tuple[int, int]) -> tuple[int, int, int, int]:
    """Bound the region's bulk: a thin spur would make the box much larger than the fault."""
    spans = []
    for axis, limit in enumerate(size):
        counts = region.sum(axis)
        first, last = np.flatnonzero(counts >= counts.max() / 4)[[0, -1]]
        spans.append((round(first * cell), min(limit, round((last + 1) * cell))))
    (left, right), (top, bottom) = spans
    return left, top, right - left, bottom - top
