"""Last step: from each cell's expert scores and probabilities to a score, a diagnosis and maps."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from iqa_core.base.arrays import Array, Floats, Tensors
from iqa_core.bundles.manifest import (
    CELL_PROBABILITIES,
    CELL_SCORES,
    CELL_VALID,
    CELL_WEIGHTS,
    CONTEXT_FEATURES,
    FRAME,
    SCORE_LINE,
    SPREAD,
    FusionRule,
    Manifest,
)
from iqa_core.bundles.thresholds import BlankThresholds
from iqa_core.pipeline.borders import Box
from iqa_core.pipeline.findings import NO_FAULT, Finding, find_faults, merge_groups, scale_odds
from iqa_core.pipeline.preprocess import cell_middles, grid_shape

NEARLY_BLANK = "nearly_blank"


@dataclass(frozen=True)
class Judgement:
    score: float
    interval: tuple[float, float] | None
    probabilities: Array | None
    quality_map: Floats | None
    probability_map: Floats | None
    """Rows x columns x labels."""
    findings: tuple[Finding, ...] = ()
    judged_map: Array | None = None
    """False for cells of plain borders and missing pixels, which hold the picture's own score and
    probabilities in the maps. None if every cell was judged."""
    embedding: Floats | None = None
    """What the picture shows, as a flat vector, if the model has a context network."""
    warnings: frozenset[str] = frozenset()


def fuse(
    tensors: Tensors, height: int, width: int, manifest: Manifest, rule: FusionRule | None = None
) -> Judgement:
    """Fan et al. 2018, equation 8, in each cell; then a weighted mean of the cells.

    Args:
        tensors: The stages' outputs. Without `FRAME` and `CELL_VALID`, all of the picture counts.
        height: The whole picture's, in pixels.
        width: Likewise.
        manifest: The model's.
        rule: How to combine the experts, if not by the model's own rule.

    Returns:
        A judgement whose maps and boxes are those of the whole picture.
    """
    *place, is_blank = tensors[FRAME].tolist() if FRAME in tensors else (0, 0, width, height, 0)
    box, cell = Box(*place), manifest.grid.cell
    judgement = _fuse_cells(tensors, box.height, box.width, manifest, rule)
    if is_blank:
        judgement = _as_blank(judgement, manifest.labels, manifest.blank)
    shape = grid_shape(box.height, box.width, cell)
    judged = (
        tensors[CELL_VALID].reshape(shape) > 0 if CELL_VALID in tensors else np.ones(shape, bool)
    )
    judgement = _with_findings(judgement, judged, box, manifest)
    if CONTEXT_FEATURES in tensors:
        judgement = replace(judgement, embedding=tensors[CONTEXT_FEATURES].ravel())
    if box == (0, 0, width, height) and judged.all():
        return judgement
    return _on_whole_picture(judgement, judged, box, Box(0, 0, width, height), manifest)


def _fuse_cells(
    tensors: Tensors, height: int, width: int, manifest: Manifest, rule: FusionRule | None
) -> Judgement:
    fusion, calibration = manifest.fusion, manifest.calibration
    shape = grid_shape(height, width, manifest.grid.cell)
    weights = np.outer(*(_coverage(side, manifest.grid.cell) for side in (height, width))).ravel()
    for name in (CELL_WEIGHTS, CELL_VALID):
        if name in tensors:
            weights = weights * tensors[name].ravel()
    weights /= weights.sum()

    experts = tensors[CELL_SCORES].astype(np.float64) * calibration.gain + calibration.offset
    cells, diagnosis, probability_map = experts[:, 0], None, None
    if CELL_PROBABILITIES in tensors:
        probabilities = tensors[CELL_PROBABILITIES]
        probability_map = probabilities.reshape(*shape, -1)
        mean = np.einsum("c,ck->k", weights, probabilities)
        diagnosis = mean / mean.sum()
        if fusion.diagnosis == "vote":
            diagnosis = np.bincount(probabilities.argmax(axis=1), weights, len(mean))
        if experts.shape[1] > 1:
            gates = probabilities if fusion.probabilities_of == "cell" else mean[None]
            if fusion.expert_of_label:
                gates = gates @ np.eye(experts.shape[1])[list(fusion.expert_of_label)]
            cells = _combine(experts, gates, rule or fusion.rule)

    score = (weights * cells).sum()
    if SCORE_LINE in tensors:
        gain, offset = tensors[SCORE_LINE].ravel().tolist()
        score = gain * (score - calibration.offset) + offset * calibration.gain + calibration.offset
    score = min(max(float(score), 0.0), 100.0)
    interval = None
    if SPREAD in tensors and calibration.spread_gain:
        half_width = min(
            calibration.spread_gain * float(tensors[SPREAD].item()), calibration.max_half_width
        )
        interval = max(0.0, score - half_width), min(100.0, score + half_width)
    quality_map = cells.clip(0, 100).astype(np.float32).reshape(shape)
    return Judgement(score, interval, diagnosis, quality_map, probability_map)


def _as_blank(judgement: Judgement, labels: tuple[str, ...], blank: BlankThresholds) -> Judgement:
    """Lower the scores, and rule out `none`: nothing to see is not good, however faultless."""

    def lowered(scores: Array | float) -> Array:
        return np.asarray(blank.max_score * np.tanh(scores / blank.max_score))

    def relabelled(probabilities: Array | None) -> Array | None:
        if probabilities is None or not {NO_FAULT, blank.label} <= set(labels):
            return probabilities
        moves = np.eye(len(labels), dtype=probabilities.dtype)
        moves[labels.index(NO_FAULT)] = moves[labels.index(blank.label)]
        return np.asarray(probabilities @ moves)

    assert judgement.quality_map is not None
    interval = judgement.interval
    return Judgement(
        float(lowered(judgement.score)),
        interval and (float(lowered(interval[0])), float(lowered(interval[1]))),
        relabelled(judgement.probabilities),
        lowered(judgement.quality_map),
        relabelled(judgement.probability_map),
        warnings=frozenset({NEARLY_BLANK}),
    )


def _with_findings(judgement: Judgement, judged: Array, box: Box, manifest: Manifest) -> Judgement:
    diagnosis, cells, cell = judgement.probabilities, judgement.probability_map, manifest.grid.cell
    labels, thresholds = manifest.labels, manifest.findings
    if (
        diagnosis is None
        or cells is None
        or judgement.quality_map is None
        or NO_FAULT not in labels
    ):
        return judgement
    if follows_findings := manifest.fusion.diagnosis == "findings":
        diagnosis = _reweight_by_score(diagnosis, judgement.score, manifest)
        diagnosis = merge_groups(diagnosis, labels, thresholds)
    findings = find_faults(
        judgement.quality_map,
        cells,
        labels,
        thresholds,
        cell,
        (box.width, box.height),
        judged_map=judged,
        score=judgement.score,
        diagnosis=diagnosis,
    )
    large = [finding for finding in findings if finding.area >= thresholds.diagnosis_area]
    if follows_findings and large and labels[diagnosis.argmax()] == NO_FAULT:
        worst = Box(*(-(-pixels // cell) for pixels in large[0].box))
        inside = worst.of(cells)[worst.of(judged)]
        if len(faulty := inside[inside.argmax(1) == labels.index(large[0].label)]):
            diagnosis = faulty.sum(0, dtype=float) / faulty.sum(dtype=float)
    return replace(judgement, findings=tuple(findings), probabilities=diagnosis)


def _reweight_by_score(diagnosis: Array, score: float, manifest: Manifest) -> Array:
    """Move probability between `none` and the graded faults, by the prior for this score."""
    thresholds, none = manifest.findings, manifest.labels.index(NO_FAULT)
    is_graded = np.array([label in thresholds.graded_labels for label in manifest.labels])
    fault = max(diagnosis @ is_graded, 1e-9)
    share = fault / (fault + diagnosis[none])
    gain = (
        scale_odds(share, np.interp(score, thresholds.prior_scores, thresholds.prior_odds)) / share
    )
    weighted = np.where(is_graded, gain * diagnosis, diagnosis)
    weighted[none] = max(0, diagnosis[none] + (1 - gain) * fault)  # rounding can pass zero
    return weighted


def _on_whole_picture(
    judgement: Judgement, judged: Array, box: Box, whole: Box, manifest: Manifest
) -> Judgement:
    """Give each of the whole picture's cells the values of the judged cell under its middle."""
    cell, nearest, inside = manifest.grid.cell, [], []
    for start, size, side in (
        (box.top, box.height, whole.height),
        (box.left, box.width, whole.width),
    ):
        middles = cell_middles(side, cell).astype(int) - start
        nearest.append(middles.clip(0, size - 1) // cell)
        inside.append((middles >= 0) & (middles < size))
    taken = np.ix_(*nearest)
    judged = judged[taken] & np.outer(*inside)

    def placed_map(cells: Floats | None, elsewhere: Array | float | None) -> Floats | None:
        if cells is None:
            return None
        cells = cells[taken]
        cells[~judged] = elsewhere
        return cells

    share = box.width * box.height / (whole.width * whole.height)

    def placed(finding: Finding) -> Finding:
        left, top, width, height = finding.box
        moved = left + box.left, top + box.top, width, height
        if moved == box and share >= manifest.findings.subject_area:
            return replace(finding, box=(0, 0, whole.width, whole.height))
        return replace(finding, box=moved, area=round(finding.area * share, 3))

    return replace(
        judgement,
        quality_map=placed_map(judgement.quality_map, judgement.score),
        probability_map=placed_map(judgement.probability_map, judgement.probabilities),
        findings=tuple(map(placed, judgement.findings)),
        judged_map=None if judged.all() else judged,
    )


@functools.lru_cache(maxsize=256)
def _coverage(side: int, cell: int) -> Array:
    """How much of each cell along a side lies inside the image."""
    return np.minimum(side - np.arange(0, side, cell), cell) / cell


def _combine(experts: Array, gates: Array, rule: FusionRule) -> Array:
    if rule == "worst":  # the paper takes the largest DMOS
        return np.asarray(experts.min(axis=1))
    if rule == "likeliest":
        gates = np.eye(experts.shape[1])[gates.argmax(axis=1)]
    return np.asarray(np.einsum("...k,...k->...", experts, gates))
