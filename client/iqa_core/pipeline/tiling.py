"""Running a graph over an image in tiles, so that memory is bounded and no seam shows."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from iqa_core.base.arrays import Graph, Pixels, Tensors
from iqa_core.bundles.manifest import PIXELS, Grid
from iqa_core.pipeline.preprocess import cut, grid_shape


def run_tiled(graph: Graph, inputs: Tensors, grid: Grid) -> Tensors:
    """Run `graph`, whose outputs have one row a cell, with `inputs[PIXELS]` a plain image."""
    pixels = inputs[PIXELS]
    rows, columns = grid_shape(pixels.shape[0], pixels.shape[1], grid.cell)
    return _stitch(graph, inputs, grid, rows, columns, lambda r, c: cut(pixels, grid, r, c))


def run_tiled_on_view(graph: Graph, inputs: Tensors, grid: Grid) -> Tensors:
    """Like `run_tiled`, with `inputs[PIXELS]` from `cut_whole`, as an ensemble passes it."""
    view, cell, extra = inputs[PIXELS], grid.cell, 2 * grid.border
    if grid.layout == "patches":
        return _stitch(graph, inputs, grid, len(view), 1, lambda r, _: view[r.start : r.stop])

    def take(r: range, c: range) -> Pixels:
        block = view[
            :, r.start * cell : r.stop * cell + extra, c.start * cell : c.stop * cell + extra
        ]
        return np.ascontiguousarray(block)

    rows, columns = ((size - extra) // cell for size in view.shape[1:3])
    return _stitch(graph, inputs, grid, rows, columns, take)


def _stitch(
    graph: Graph,
    inputs: Tensors,
    grid: Grid,
    rows: int,
    columns: int,
    take: Callable[[range, range], Pixels],
) -> Tensors:
    side = math.isqrt(grid.tile_cells)
    column_spans = _split(columns, side)
    tallest = side if grid.layout == "dense" else grid.tile_cells // max(map(len, column_spans))
    row_spans = _split(rows, tallest)
    if len(row_spans) == len(column_spans) == 1:
        return graph({**inputs, PIXELS: take(range(rows), range(columns))})
    whole: Tensors = {}
    for r, c in itertools.product(row_spans, column_spans):
        wide_r, wide_c = _widen(r, grid.margin_cells, rows), _widen(c, grid.margin_cells, columns)
        top, left = r.start - wide_r.start, c.start - wide_c.start
        for name, values in graph({**inputs, PIXELS: take(wide_r, wide_c)}).items():
            cells = values.reshape(len(wide_r), len(wide_c), -1)
            if name not in whole:
                whole[name] = np.empty((rows, columns, cells.shape[2]), cells.dtype)
            kept = cells[top : top + len(r), left : left + len(c)]
            whole[name][r.start : r.stop, c.start : c.stop] = kept
    return {name: values.reshape(rows * columns, -1) for name, values in whole.items()}


def _split(count: int, longest: int) -> list[range]:
    parts = -(-count // longest)
    return [range(count * n // parts, count * (n + 1) // parts) for n in range(parts)]


def _widen(span: range, margin: int, count: int) -> range:
    return range(max(0, span.start - margin), min(count, span.stop + margin))
