"""Measuring how two images of one scene differ: in framing, tones, content and sharpness."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Array, Floats, Pixels
from iqa_core.measures.similarity.changes import changed_cells
from iqa_core.measures.similarity.filters import fitted_shape, pool, resize, smooth
from iqa_core.measures.similarity.registration import are_aligned, register, warp
from iqa_core.measures.similarity.sharpness import sharpness_gains

_LUMA_SIDE, _CHROMA_SIDE, _TONE_SIDE = 1536, 48, 96
_ALIGNED_SIDE, _MOVED_SIDE = 1024, 512  # parallax would swamp the finer size
_TEXT_SIDE, _TEXT_CELL, _MIN_TEXT_SHARE = 1024, 16, 0.06
_MAX_CHROMA_CHANGE = 20  # levels
_TONE_BINS, _EXPOSURE_SIDE, _GAMMA = 16, 24, 2.2


@dataclass(frozen=True)
class View:
    """As much of an image as a comparison needs."""

    luma: Pixels
    """[height, width], reduced if the image is large."""
    chroma: Floats
    """[2, rows, columns]: coarse Cb and Cr, around 0."""

    @classmethod
    def of(cls, pixels: Pixels) -> Self:
        image = Image.fromarray(pixels)
        size = fitted_shape(pixels.shape, _LUMA_SIDE)[::-1]
        luma = image.convert("L").resize(size, Image.Resampling.LANCZOS, reducing_gap=3)
        size = fitted_shape(pixels.shape, _CHROMA_SIDE)[::-1]
        coarse = image.resize(size, Image.Resampling.BILINEAR, reducing_gap=8).convert("YCbCr")
        return cls(np.asarray(luma), np.asarray(coarse, np.float32).transpose(2, 0, 1)[1:] - 128)

    @property
    def is_graphic(self) -> bool:
        """Whether it is marks on a plain ground: a screenshot, or a page under any lighting."""
        counts = np.bincount(self.luma[::2, ::2].ravel(), minlength=256)
        if np.convolve(counts, np.ones(8)).max() > 0.5 * counts.sum():
            return True
        small = resize(self.luma, fitted_shape(self.luma.shape, _TEXT_SIDE))
        rows, columns = (side // _TEXT_CELL for side in small.shape)
        cells = small[: _TEXT_CELL * rows, : _TEXT_CELL * columns]
        cells = cells.reshape(rows, _TEXT_CELL, columns, _TEXT_CELL).swapaxes(1, 2)
        ink, middle, paper = np.quantile(cells, (0.03, 0.6, 0.9), axis=(2, 3)).astype(np.float32)
        is_even = smooth(np.abs(paper - smooth(paper))) < 0.02 * paper
        is_text = is_even & (paper > 100) & (middle > 0.9 * paper) & (ink < 0.75 * paper)
        return bool(is_text.mean() > _MIN_TEXT_SHARE)


@dataclass(frozen=True)
class Comparison:
    """How two images differ. A pair holds a value for the first image, then for the second."""

    is_aligned: bool
    """They are framed alike to a fraction of a pixel, as copies are."""
    coverage: tuple[float, float]
    """The share of each frame that the other one shows too."""
    exposure_gap_ev: float
    colour_gap: float
    """The mean difference of chroma, in levels."""
    changed_share: float
    """The share of their detail that differs by more than blur, noise and compression explain."""
    residual: float
    """As `residual` gives it, once they are registered."""
    grain_correlation: float
    """That of their finest detail. It is near 1 for one exposure, and lower for two."""
    sharpness_gain: float
    """By how much the first is sharper on the whole, on the scale of `sharpness_gains`."""
    anisotropy: float
    """By how much that gain varies with direction, as it does with camera shake."""
    sharpness_lead: tuple[float, float]
    """By how much each is sharper, in the place where it does best against the other."""

    def swapped(self) -> Self:
        """Return the comparison with the second image first."""
        return dataclasses.replace(
            self,
            coverage=self.coverage[::-1],
            sharpness_gain=-self.sharpness_gain,
            sharpness_lead=self.sharpness_lead[::-1],
        )


def compare(first: View, second: View) -> Comparison:
    """Register two images, at least 32 pixels a side, and measure how they differ."""
    one, other = first.luma.astype(np.float32), second.luma.astype(np.float32)
    common_side = min(max(one.shape), max(other.shape))
    is_aligned = are_aligned(one, other)
    homography = np.eye(3) if is_aligned else register(one, other)

    def registered(fixed: Floats, moving: Floats, side: int) -> tuple[Floats, Floats]:
        shape = fitted_shape(fixed.shape, min(side, common_side))
        moving = resize(moving, shape)
        return resize(fixed, shape), moving if is_aligned else warp(moving, homography, shape)

    fixed, moving = registered(one, other, _ALIGNED_SIDE if is_aligned else _MOVED_SIDE)
    cell = max(1, max(fixed.shape) // _TONE_SIDE)
    tone_curve = _match_tones(pool(fixed, cell), pool(moving, cell))
    toned = np.interp(moving, np.arange(256), tone_curve).astype(np.float32)
    is_changed, has_detail = changed_cells(fixed, toned)

    planes = zip(first.chroma, second.chroma, strict=True)
    cb, cr = (np.nan_to_num(np.subtract(*registered(*pair, _CHROMA_SIDE))) for pair in planes)
    is_changed = is_changed | (resize(np.hypot(cb, cr), is_changed.shape) > _MAX_CHROMA_CHANGE)

    by_direction, by_cell = sharpness_gains(one, tone_curve[second.luma], homography, is_changed)
    return Comparison(
        is_aligned=is_aligned,
        coverage=(_coverage(homography), _coverage(np.linalg.inv(homography))),
        exposure_gap_ev=_exposure_gap_ev(fixed, moving),
        colour_gap=float(np.hypot(smooth(cb, 3), smooth(cr, 3)).mean()),
        changed_share=float(is_changed.sum() / max(1, (has_detail | is_changed).sum())),
        residual=residual(fixed, moving),
        grain_correlation=_grain_correlation(fixed, moving),
        sharpness_gain=float(by_direction.mean()),
        anisotropy=float(np.ptp(by_direction)),
        sharpness_lead=(float(by_cell.max()), float(-by_cell.min())),
    )


def residual(one: Floats, other: Floats) -> float:
    """Return the RMS difference of two grey images in levels, without its finest grain."""
    return math.sqrt(np.square(smooth(np.nan_to_num(one - other), 2)).mean())


def _grain_correlation(one: Floats, other: Floats) -> float:
    grains = [np.nan_to_num(image - smooth(image)) for image in (one, other)]
    first, second = (np.sign(grain) * np.sqrt(np.abs(grain)) for grain in grains)  # damps edges
    return float(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-6))


def _coverage(homography: Array) -> float:
    return float(np.isfinite(warp(np.zeros((8, 8), np.float32), homography, (200, 200))).mean())


def _match_tones(fixed: Floats, moving: Floats) -> Floats:
    """Return the table that gives `moving` the tones of `fixed`."""
    levels = np.arange(256, dtype=np.float32)
    pairs = np.c_[fixed.ravel(), moving.ravel()][np.isfinite(moving).ravel()]
    if len(pairs) < _TONE_BINS:
        return levels
    bins = np.array_split(pairs[np.argsort(pairs.sum(axis=1))], _TONE_BINS)
    targets, sources = np.array([np.median(part, axis=0) for part in bins]).clip(0, 255).T
    curve = levels + np.interp(levels, np.maximum.accumulate(sources), targets - sources)
    return np.asarray(curve, np.float32)


def _exposure_gap_ev(fixed: Floats, moving: Floats) -> float:
    """Return the gap in stops that the more changed parts of the frame reach."""
    cell, gaps_ev = max(1, max(fixed.shape) // _EXPOSURE_SIDE), []
    for power in (
        1,
        _GAMMA,
    ):  # blur keeps the mean of light in a camera, and of levels in an editor
        one, other = (
            pool(np.abs(image) ** power, cell) ** (1 / power) for image in (fixed, moving)
        )
        ratios = ((one + 8) / (other + 8))[np.isfinite(other)]  # 8 damps noise in the blacks
        gaps_ev.append(np.quantile(np.abs(np.log2(ratios)), 0.7) if ratios.size else math.inf)
    return _GAMMA * float(min(gaps_ev))
