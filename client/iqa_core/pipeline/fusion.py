"""Last step: from each cell's expert scores and probabilities to a score, a diagnosis and maps."""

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
from iqa_core.pipeline.findings import BLURS, NO_FAULT, Finding, find_faults, with_odds
from iqa_core.pipeline.preprocess import cell_middles, grid_shape

NEARLY_BLANK = "nearly_blank"
_TELLING_AREA = 0.125  # of a picture: a smaller fault is a finding, but not its diagnosis
_BY_DEGREE = (*BLURS, "noise")
_SCORES, _ODDS_THERE = (52, 62), (1.6, 0.5)  # so the score settles only a doubtful one
_NEARLY_ALL = 0.85  # of a picture's area: a subject that large is the whole picture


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
    return _on_whole_picture(judgement, judged, box, Box(0, 0, width, height), cell)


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
        votes = np.bincount(probabilities.argmax(axis=1), weights, len(mean))
        diagnosis = votes if fusion.diagnosis == "vote" else mean / mean.sum()
        if experts.shape[1] > 1:
            trust = probabilities if fusion.probabilities_of == "cell" else mean[None]
            if fusion.expert_of_label:
                trust = trust @ np.eye(experts.shape[1])[list(fusion.expert_of_label)]
            cells = _combine(experts, trust, rule or fusion.rule)

    score = (weights * cells).sum()
    if SCORE_LINE in tensors:
        gain, offset = tensors[SCORE_LINE].ravel().tolist()
        score = gain * (score - calibration.offset) + offset * calibration.gain + calibration.offset
    score = float(np.clip(score, 0, 100))
    interval = None
    if SPREAD in tensors and calibration.spread_gain:
        reach = min(
            calibration.spread_gain * float(tensors[SPREAD].item()), calibration.max_half_width
        )
        interval = max(0.0, score - reach), min(100.0, score + reach)
    quality_map = cells.clip(0, 100).astype(np.float32).reshape(shape)
    return Judgement(score, interval, diagnosis, quality_map, probability_map)


def _as_blank(judgement: Judgement, labels: tuple[str, ...], blank: BlankThresholds) -> Judgement:
    """Nothing to see is not good, however free of faults it is."""

    def lowered(scores: Array | float) -> Array:
        return np.asarray(blank.max_score * np.tanh(scores / blank.max_score))

    def blamed(probabilities: Array | None) -> Array | None:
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
        blamed(judgement.probabilities),
        lowered(judgement.quality_map),
        blamed(judgement.probability_map),
        warnings=frozenset({NEARLY_BLANK}),
    )


def _with_findings(judgement: Judgement, judged: Array, box: Box, manifest: Manifest) -> Judgement:
    diagnosis, cells, cell = judgement.probabilities, judgement.probability_map, manifest.grid.cell
    if diagnosis is None or cells is None or judgement.quality_map is None:
        return judgement
    if manifest.fusion.diagnosis == "findings":
        diagnosis = _minding_the_score(diagnosis, judgement.score, manifest.labels)
        diagnosis = _with_one_blur(diagnosis, manifest.labels)
    findings = find_faults(
        judgement.quality_map,
        cells,
        manifest.labels,
        cell,
        (box.width, box.height),
        judged_map=judged,
        score=judgement.score,
        diagnosis=diagnosis,
    )
    large = [finding for finding in findings if finding.area >= _TELLING_AREA]
    is_local = large and manifest.labels[diagnosis.argmax()] == NO_FAULT
    if is_local and manifest.fusion.diagnosis == "findings":
        worst = Box(*(-(-pixels // cell) for pixels in large[0].box))
        inside = worst.of(cells)[worst.of(judged)]
        blamed = inside[inside.argmax(1) == manifest.labels.index(large[0].label)]
        if len(blamed):
            diagnosis = blamed.sum(0, dtype=float) / blamed.sum(dtype=float)
    return replace(judgement, findings=tuple(findings), probabilities=diagnosis)


def _minding_the_score(diagnosis: Array, score: float, labels: tuple[str, ...]) -> Array:
    """Softness and grain are faults by degree, which the score knows better than the classifier."""
    if NO_FAULT not in labels:
        return diagnosis
    by_degree = np.isin(labels, _BY_DEGREE)
    none, fault = labels.index(NO_FAULT), max(diagnosis @ by_degree, 1e-9)
    chance = fault / (fault + diagnosis[none])
    kept = with_odds(chance, np.interp(score, _SCORES, _ODDS_THERE)) / chance
    weighed = np.where(by_degree, kept * diagnosis, diagnosis)
    weighed[none] = max(0, diagnosis[none] + (1 - kept) * fault)  # rounding can pass zero
    return weighed


def _with_one_blur(diagnosis: Array, labels: tuple[str, ...]) -> Array:
    """If the kinds of blur lead only together, the likelier takes their share, and so is named."""
    is_blur = np.isin(labels, list(BLURS))
    blurs = is_blur * diagnosis
    if not blurs.max() < diagnosis.max() < blurs.sum():
        return diagnosis
    pooled = np.where(is_blur, 0, diagnosis)
    pooled[blurs.argmax()] = blurs.sum()
    return pooled


def _on_whole_picture(
    judgement: Judgement, judged: Array, box: Box, whole: Box, cell: int
) -> Judgement:
    """Each of the whole picture's cells takes the values of the judged cell under its middle."""
    nearest, inside = [], []
    for start, size, side in (
        (box.top, box.height, whole.height),
        (box.left, box.width, whole.width),
    ):
        middles = cell_middles(side, cell).astype(int) - start
        nearest.append(middles.clip(0, size - 1) // cell)
        inside.append((middles >= 0) & (middles < size))
    taken = np.ix_(*nearest)
    judged = judged[taken] & np.outer(*inside)

    def spread(cells: Floats | None, elsewhere: Array | float | None) -> Floats | None:
        if cells is None:
            return None
        cells = cells[taken]
        cells[~judged] = elsewhere
        return cells

    share = box.width * box.height / (whole.width * whole.height)

    def placed(finding: Finding) -> Finding:
        left, top, width, height = finding.box
        moved = left + box.left, top + box.top, width, height
        if moved == box and share >= _NEARLY_ALL:
            return replace(finding, box=(0, 0, whole.width, whole.height))
        return replace(finding, box=moved, area=round(finding.area * share, 3))

    return replace(
        judgement,
        quality_map=spread(judgement.quality_map, judgement.score),
        probability_map=spread(judgement.probability_map, judgement.probabilities),
        findings=tuple(map(placed, judgement.findings)),
        judged_map=None if judged.all() else judged,
    )


def _coverage(side: int, cell: int) -> Array:
    """How much of each cell along a side lies inside the image."""
    return np.minimum(side - np.arange(0, side, cell), cell) / cell


def _combine(experts: Array, trust: Array, rule: FusionRule) -> Array:
    if rule == "worst":  # the paper takes the largest DMOS
        return np.asarray(experts.min(axis=1))
    if rule == "likeliest":
        trust = np.eye(experts.shape[1])[trust.argmax(axis=1)]
    return np.asarray((experts * trust).sum(axis=1))
