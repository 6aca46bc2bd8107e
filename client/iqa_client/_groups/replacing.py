"""Whether one image can stand in for another, so that nothing is lost if the other is deleted.

Two similar images are copies of one capture, shots of one scene, or different content. Among
copies, provenance decides. Among shots, the winner must be as good everywhere. In doubt, and for
different content, neither replaces the other.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iqa_client._groups.evidence import Evidence, Provenance
from iqa_core.measures.similarity.comparison import Comparison, residual
from iqa_core.measures.similarity.generations import codec_residual, is_enlargement, is_reencoding
from iqa_core.measures.similarity.scenes import MOMENT_S
from iqa_core.reading import Capture

# Limits for a camera that stood still, and for one that moved and so metered again.
_MAX_EXPOSURE_GAP_EV = {True: 0.2, False: 0.55}
_MAX_COLOUR_GAP = {True: 2.5, False: 6.0}
# Shares of the detail: what shake leaves, passers-by, and a subject that moves within a burst.
_MAX_UNEVEN_BLUR, _MAX_CHANGED_SHARE, _MAX_CHANGED_SHARE_IN_BURST = 0.005, 0.1, 0.25
_MIN_COVERAGE, _FULL_COVERAGE = 0.7, 0.98
_MIN_PIXEL_SHARE = 0.9
# On the scale of `sharpness_gains`.
_SAME_SHARPNESS, _MAX_LEAD, _MAX_SHARPENING = 0.15, 0.55, 1.3
_POINTS_PER_GAIN = 20  # fewer let slightly shaken frames win, and more let noisy ones
_CLEAR_SCORE_GAP = 8
_MIN_SHARED_GRAIN = 0.85
_JPEG_END = b"\xff\xd9"


@dataclass(frozen=True)
class Candidate:
    """One shot: an image, with its twins if it has any."""

    evidence: Evidence
    score: float
    tie_break: tuple[int, int, int]
    """Among equals, the lowest stays."""


def replaces(winner: Candidate, loser: Candidate, pair: Comparison, copies_only: bool) -> bool:
    """Whether `loser` may go if `winner` stays.

    `pair` compares them, the winner first. Ask `replaces_by_bytes` before.
    """
    ours, theirs = winner.evidence, loser.evidence
    gap_s = _time_gap_s(ours.capture, theirs.capture)
    may_be_one_capture = not gap_s > 0
    if may_be_one_capture and ours.provenance < theirs.provenance:
        return False
    if _differ_in_content(ours, theirs, pair, gap_s) or _are_bracketed(ours, theirs, pair, gap_s):
        return False
    if may_be_one_capture and min(pair.coverage) >= _FULL_COVERAGE:
        is_plain_copy = _is_plain_copy(ours, theirs, pair)
        if ours.provenance > theirs.provenance and _is_source_of_export(ours, theirs, pair):
            return True
        if is_plain_copy:
            return pair.sharpness_lead[1] < _MAX_LEAD and _is_source_of_copy(winner, loser)
    if copies_only or not _shows_as_much(ours, theirs, pair):
        return False
    may_be_edit = may_be_one_capture and _looks_derived(ours, theirs, pair)
    return _is_better_shot(winner, loser, pair, may_be_edit)


def replaces_by_bytes(winner: Candidate, loser: Candidate) -> bool | None:
    """As `replaces`, for duplicates and damaged files. Returns None if the pixels must decide."""
    ours, theirs = winner.evidence, loser.evidence
    if ours.is_discarded and not theirs.is_discarded:
        return False
    if ours.digest == theirs.digest:
        return _rank_of_equal(winner) < _rank_of_equal(loser)
    if ours.is_damaged or not theirs.is_damaged:
        return False if ours.is_damaged else None
    if not (ours.path and theirs.path) or ours.provenance < theirs.provenance:
        return False
    try:
        start = Path(theirs.path).read_bytes().removesuffix(_JPEG_END).rstrip(b"\0")
        return Path(ours.path).read_bytes().startswith(start)
    except OSError:
        return False


def _time_gap_s(one: Capture, other: Capture) -> float:
    """Return the time between two captures, or NaN. An export may drop the second's fraction."""
    if not (one.time and other.time):
        return math.nan
    if one.time.microsecond and other.time.microsecond:
        return abs(one.time - other.time).total_seconds()
    return abs(one.time.replace(microsecond=0) - other.time.replace(microsecond=0)).total_seconds()


def _differ_in_content(one: Evidence, other: Evidence, pair: Comparison, gap_s: float) -> bool:
    """Things may move between two photographs. Any other change is an edit, or another subject."""
    if one.is_graphic or other.is_graphic or one.size != other.size or gap_s > MOMENT_S:
        return pair.changed_share > 0
    if gap_s > 0:
        return pair.changed_share > _MAX_CHANGED_SHARE_IN_BURST
    if not pair.is_aligned:
        return pair.changed_share > _MAX_CHANGED_SHARE
    return pair.changed_share > (0 if _looks_derived(one, other, pair) else _MAX_UNEVEN_BLUR)


def _looks_derived(one: Evidence, other: Evidence, pair: Comparison) -> bool:
    """Two exposures from one camera are compressed alike, and each has its own noise."""
    shares_grain = pair.grain_correlation > _MIN_SHARED_GRAIN
    return pair.is_aligned and (shares_grain or one.sample.step != other.sample.step)


def _are_bracketed(one: Evidence, other: Evidence, pair: Comparison, gap_s: float) -> bool:
    """Whether they differ in exposure or colour, as brackets and other renderings do."""
    biases = one.capture.exposure_bias_ev, other.capture.exposure_bias_ev
    if biases[0] is not None and biases[1] is not None and abs(biases[0] - biases[1]) > 0.1:
        return True
    if one.capture.is_bracketed and other.capture.is_bracketed and gap_s > 0:
        return True
    is_still = pair.is_aligned and Provenance.RAW not in (one.provenance, other.provenance)
    return (
        pair.exposure_gap_ev > _MAX_EXPOSURE_GAP_EV[is_still]
        or pair.colour_gap > _MAX_COLOUR_GAP[is_still]
    )


def _is_plain_copy(one: Evidence, other: Evidence, pair: Comparison) -> bool:
    """Whether compression and resizing explain all that differs."""
    limit = codec_residual(one.sample, other.sample)
    if one.size != other.size:  # resampling filters differ, and so does their rounding
        return min(pair.coverage) > 0.995 and pair.residual <= limit + 2
    # At full resolution, two exposures differ by their noise.
    fine = residual(one.sample.luma, other.sample.luma) if _share_grid(one, other) else 0
    is_as_sharp = abs(pair.sharpness_gain) < _SAME_SHARPNESS
    return pair.is_aligned and is_as_sharp and max(pair.residual, fine, pair.colour_gap) <= limit


def _is_source_of_export(source: Evidence, export: Evidence, pair: Comparison) -> bool:
    """Whether `export` is `source` rendered anew, and no sharper than sharpening makes it."""
    is_one_capture = pair.is_aligned or _time_gap_s(source.capture, export.capture) == 0
    is_large = _is_as_large(source, export)
    # A camera's file that was saved again keeps its metadata, but may be the worse copy.
    is_fine = source.sample.step <= 2 * max(export.sample.step, 3)
    if _share_grid(source, export) and is_reencoding(export.sample, source.sample):
        is_fine = True
    sharpening = max(0, -pair.sharpness_gain)
    is_even = pair.sharpness_lead[1] - sharpening < _MAX_LEAD and sharpening < _MAX_SHARPENING
    return is_one_capture and is_large and is_fine and is_even and not pair.changed_share


def _is_source_of_copy(winner: Candidate, loser: Candidate) -> bool:
    """Whether the winner has all the metadata, resolution and generations of a plain copy."""
    ours, theirs = winner.evidence, loser.evidence
    if not ours.capture.fields >= theirs.capture.fields:
        return False
    if ours.size != theirs.size:
        is_larger = not _is_as_large(theirs, ours)
        return is_larger and not is_enlargement(ours.sample, theirs.sample)
    if _share_grid(ours, theirs):
        if np.array_equal(ours.sample.pixels, theirs.sample.pixels):
            return _rank_of_equal(winner) < _rank_of_equal(loser)
        if is_reencoding(ours.sample, theirs.sample) and ours.sample.step <= theirs.sample.step:
            return False
        if is_reencoding(theirs.sample, ours.sample):
            return True
    if theirs.format.startswith("HEIC") and ours.format != theirs.format:
        return False  # phones write it, and it is smaller than what is made from it
    is_same_step = ours.sample.step == theirs.sample.step
    is_known = all(one.sample.jpeg_options or not one.sample.step for one in (ours, theirs))
    if is_known and not is_same_step:
        return ours.sample.step < theirs.sample.step
    return ours.file_size > theirs.file_size and ours.sample.step <= theirs.sample.step


def _rank_of_equal(candidate: Candidate) -> tuple[object, ...]:
    """Order files with the same pixels. A lossless one was decoded from a lossy one."""
    evidence = candidate.evidence
    origin = (evidence.is_discarded, -evidence.provenance, -len(evidence.capture.fields))
    return (*origin, not evidence.sample.step, -evidence.file_size, candidate.tie_break)


def _shows_as_much(winner: Evidence, loser: Evidence, pair: Comparison) -> bool:
    """Whether the winner has about the loser's resolution and field of view."""
    seen_by_loser, seen_by_winner = pair.coverage
    if winner.size != loser.size and max(pair.coverage) >= _FULL_COVERAGE:
        return False  # one may be a crop of the other, or the other with a border
    if loser.is_graphic and pair.sharpness_gain < _MAX_LEAD:  # a scrolled page has lines of its own
        return _is_as_large(winner, loser) and seen_by_winner >= _FULL_COVERAGE
    return _is_as_large(winner, loser) and seen_by_winner >= max(_MIN_COVERAGE, seen_by_loser - 0.1)


def _is_better_shot(
    winner: Candidate, loser: Candidate, pair: Comparison, may_be_edit: bool
) -> bool:
    """Whether the winner is as sharp everywhere, and better by its score and sharpness together."""
    # Where the winner leads by much, a small lead elsewhere shows that the focus was moved.
    if pair.sharpness_lead[1] * max(1, pair.sharpness_lead[0]) >= _MAX_LEAD:
        return False
    gain, points = pair.sharpness_gain, winner.score - loser.score
    if may_be_edit:  # sharpening is mild, and the same in all directions
        is_shaken = gain > _SAME_SHARPNESS and pair.anisotropy > 0.6 * gain
        is_cleaner = points > _CLEAR_SCORE_GAP and gain < _SAME_SHARPNESS
        if not (is_shaken or is_cleaner or gain > _MAX_SHARPENING):
            return False
    merit = points + _POINTS_PER_GAIN * gain
    return points > -_CLEAR_SCORE_GAP and (merit, loser.tie_break) > (0, winner.tie_break)


def _is_as_large(one: Evidence, other: Evidence) -> bool:
    return math.prod(one.size) >= _MIN_PIXEL_SHARE * math.prod(other.size)


def _share_grid(one: Evidence, other: Evidence) -> bool:
    is_same_shape = one.sample.pixels.shape == other.sample.pixels.shape
    return is_same_shape and (one.size, one.orientation) == (other.size, other.orientation)
