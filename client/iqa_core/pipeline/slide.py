"""Judging a whole slide: its tissue only, tile by tile at full resolution."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from iqa_core.base.arrays import Array
from iqa_core.base.errors import ImageError
from iqa_core.base.streaming import map_in_order
from iqa_core.bundles.manifest import Manifest
from iqa_core.pipeline.borders import Box
from iqa_core.pipeline.findings import NO_FAULT, Finding, find_faults
from iqa_core.pipeline.fusion import Judgement
from iqa_core.pipeline.preprocess import grid_shape
from iqa_core.pipeline.soft_regions import REDUCTIONS, detail_ratios, find_soft_regions
from iqa_core.pipeline.tissue import find_tissue
from iqa_core.reading import Picture, Plane, ReadOptions, fill_missing, open_planes

WHOLE_SLIDE = "whole_slide"

_TILE_SIDE = 1024
_MAX_CELLS = 1 << 18
_MAX_REGIONS = 50
_SOFT = ("blur", "motion_blur")


@dataclass(frozen=True)
class SlideJudgement:
    judgement: Judgement | None
    """None if there is no tissue. Its boxes are in pixels of the slide."""
    warnings: frozenset[str]
    cell_size: int
    """The side of a cell of its maps: a multiple of the model's, so that they stay small."""


@dataclass(frozen=True)
class _Tile:
    """Both boxes count cells of the slide's map."""

    own: Box
    window: Box

    def mask(self) -> Array:
        """Return which of its window's cells are its own."""
        mask = np.zeros((self.window.height, self.window.width), bool)
        left, top = self.own.left - self.window.left, self.own.top - self.window.top
        self.own._replace(left=left, top=top).of(mask)[:] = True
        return mask


def judge_slide(
    plane: Plane,
    manifest: Manifest,
    judge_tile: Callable[[Plane], Judgement | None],
    workers: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> SlideJudgement:
    """Score a slide as the mean of its tissue, in memory that does not grow with its size.

    Args:
        plane: One for which `is_slide` holds.
        manifest: The model's.
        judge_tile: Judges an ordinary picture, with its maps. Threads call it.
        workers: How many tiles are read and judged at once.
        progress: Told how many tiles are done, and how many there are. Those with soft regions
            are judged a second time, so the total may rise once.

    Raises:
        ImageError: The pyramid cannot be read, or no tile can. If only some cannot, they are left
            out and the warnings have `truncated`.
    """
    maps = _SlideMaps(plane, manifest, judge_tile)
    done = 0

    def cover(cells: Array, work: Callable[[_Tile], None]) -> None:
        nonlocal done
        tiles, before = list(_tiles(cells, maps.cell)), done
        for _ in map_in_order(work, tiles, workers, lambda _: 0):
            done += 1
            if progress:
                progress(done, before + len(tiles))

    tissue = find_tissue(plane, maps.cell)
    cover(tissue, maps.judge_tile)
    judged = tissue & maps.is_judged
    if not judged.any():
        if maps.failure:
            raise maps.failure
        return SlideJudgement(None, frozenset(maps.warnings | {"blank"}), maps.cell)
    regions, soft = maps.soft_regions(judged), np.zeros_like(judged)
    for region in regions:
        soft[*region] = True
    cover(soft, functools.partial(maps.rejudge_soft, soft=soft))
    return SlideJudgement(maps.summary(judged, regions), frozenset(maps.warnings), maps.cell)


class _SlideMaps:
    """A slide's maps as they are filled in. No two tiles write to one cell."""

    def __init__(
        self, plane: Plane, manifest: Manifest, judge_tile: Callable[[Plane], Judgement | None]
    ) -> None:
        self._plane, self._labels, self._judge_tile = plane, manifest.labels, judge_tile
        self._thresholds, (width, height) = manifest.findings, plane.size
        self._pool = math.ceil(math.sqrt(width * height / _MAX_CELLS) / manifest.grid.cell)
        self.cell = self._pool * manifest.grid.cell
        shape = grid_shape(height, width, self.cell)
        self.is_judged = np.zeros(shape, bool)
        self._values = np.zeros((*shape, 1 + len(self._labels)), np.float32)  # the score first
        self._ratios = np.zeros((*shape, len(REDUCTIONS)), np.float32)
        has_findings = NO_FAULT in self._labels
        self._soft = [n for n, label in enumerate(self._labels) if label in _SOFT and has_findings]
        self.warnings = {WHOLE_SLIDE}
        self.failure: ImageError | None = None

    def judge_tile(self, tile: _Tile) -> None:
        if picture := self._read(tile.window):
            ratios = detail_ratios(fill_missing(picture.pixels, picture.valid), self.cell)
            own = tile.mask()
            tile.window.of(self._ratios)[own] = ratios[own]
            self._judge(picture, tile.window, own)

    def rejudge_soft(self, tile: _Tile, soft: Array) -> None:
        """Judge soft cells with no sharp tissue in view, which would raise their scores."""
        if tile.window.of(soft).all():
            return
        inner = _bounds(tile.window.of(soft))
        box = inner._replace(left=inner.left + tile.window.left, top=inner.top + tile.window.top)
        if picture := self._read(box):
            height, width = picture.pixels.shape[:2]
            shown = box.of(soft).repeat(self.cell, 0).repeat(self.cell, 1)[:height, :width]
            alone = Picture(fill_missing(picture.pixels, shown))
            self._judge(alone, box, inner.of(tile.mask()) & box.of(soft))

    def soft_regions(self, judged: Array) -> list[Array]:
        blur = self._values[..., 1:][..., self._soft].sum(axis=2)
        return find_soft_regions(blur, self._ratios, judged, self.cell) if self._soft else []

    def summary(self, judged: Array, regions: list[Array]) -> Judgement:
        means = self._values[judged].mean(axis=0, dtype=float)
        self._values[~judged] = means
        score, scores = float(means[0]), self._values[..., 0].copy()
        judged_map = None if judged.all() else judged
        if not self._labels:
            return Judgement(score, None, None, scores, None, judged_map=judged_map)
        diagnosis, probabilities = means[1:] / means[1:].sum(), self._values[..., 1:].copy()
        faults = find_faults(
            scores,
            probabilities,
            self._labels,
            self._thresholds,
            self.cell,
            self._plane.size,
            judged_map=judged,
            score=score,
            diagnosis=diagnosis,
        )
        findings = [finding for finding in faults if not (regions and finding.label in _SOFT)]
        findings += map(self._describe, regions[:_MAX_REGIONS])
        findings.sort(key=lambda finding: (finding.score, finding.box))
        return Judgement(score, None, diagnosis, scores, probabilities, tuple(findings), judged_map)

    def _describe(self, region: Array) -> Finding:
        means = self._values[*region].mean(axis=0, dtype=float)
        top, left = (region.min(axis=1) * self.cell).tolist()
        ends = np.minimum((region.max(axis=1) + 1) * self.cell, self._plane.size[::-1])
        bottom, right = ends.tolist()
        return Finding(
            self._labels[max(self._soft, key=lambda label: means[1 + label])],
            (left, top, right - left, bottom - top),
            round(region.shape[1] / self.is_judged.size, 6),
            round(float(means[0]), 3),
        )

    def _read(self, box: Box) -> Picture | None:
        left, top, width, height = (count * self.cell for count in box)
        try:
            picture = self._plane.region((left, top, width, height))
        except ImageError as error:
            self.failure = error
            self.warnings.add("truncated")
            return None
        self.warnings.update(picture.warnings)
        return picture

    def _judge(self, picture: Picture, box: Box, selected: Array) -> None:
        plane = next(open_planes(picture.pixels, ReadOptions(axes="YXC")))
        if judgement := self._judge_tile(dataclasses.replace(plane, decoded=picture)):
            pooled = _pooled(judgement, self._pool)
            selected = selected & (pooled[..., 0] > 0)
            box.of(self._values)[selected] = pooled[selected, 1:]
            box.of(self.is_judged)[selected] = True


def _bounds(mask: Array) -> Box:
    rows, columns = (np.flatnonzero(mask.any(axis)).tolist() for axis in (1, 0))
    return Box(columns[0], rows[0], columns[-1] + 1 - columns[0], rows[-1] + 1 - rows[0])


def _tiles(tissue: Array, cell: int) -> Iterator[_Tile]:
    """Yield tiles with tissue, centred in windows of one size so that their scores compare."""
    span = max(1, round(_TILE_SIDE / cell))

    def widened(start: int, count: int, limit: int) -> tuple[int, int]:
        length = min(span, limit)
        return min(max(0, start - (length - count) // 2), limit - length), length

    for row, column in np.ndindex(grid_shape(tissue.shape[0], tissue.shape[1], span)):
        square = Box(column * span, row * span, span, span)
        if square.of(tissue).any():
            left, top, across, down = _bounds(square.of(tissue))
            own = Box(square.left + left, square.top + top, across, down)
            y, tall = widened(own.top, down, tissue.shape[0])
            x, wide = widened(own.left, across, tissue.shape[1])
            yield _Tile(own, Box(x, y, wide, tall))


def _pooled(judgement: Judgement, pool: int) -> Array:
    """Return, for each slide cell in a tile: 1 if it was judged, its score, its probabilities."""
    scores, probabilities = judgement.quality_map, judgement.probability_map
    assert scores is not None
    layers = [np.ones_like(scores), scores, *([] if probabilities is None else [probabilities])]
    sums = np.dstack(layers)
    if judgement.judged_map is not None:
        sums *= judgement.judged_map[..., None]
    for axis in (0, 1):
        sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], pool), axis)
    return np.asarray(sums / sums[..., :1].clip(1))
