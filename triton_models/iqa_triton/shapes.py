"""The range of shapes that each graph must accept. Configs and TensorRT profiles both use it."""

import dataclasses
import math
from dataclasses import dataclass

from iqa_core.base.limits import MAX_PIXELS, Limits
from iqa_core.bundles.manifest import PIXELS, THUMBNAIL, Manifest, Stage, TensorSpec
from iqa_core.pipeline.preprocess import grid_shape

_USUAL_SIZE = (1080, 1920)
_MOST_THUMBNAILS = 16
_MOST_PATCHES_A_SIDE = 64  # a patch network's activations for more would fill a small GPU

Shape = tuple[int, ...]


@dataclass(frozen=True)
class ShapeRange:
    least: Shape
    usual: Shape
    most: Shape


def limits_for(manifest: Manifest, limits: Limits) -> Limits:
    if manifest.grid.layout == "dense":
        return limits
    side = min(limits.max_side, _MOST_PATCHES_A_SIDE * manifest.grid.cell)
    return dataclasses.replace(limits, max_side=side, max_pixels=min(limits.max_pixels, side**2))


def max_batch(stage: Stage, manifest: Manifest, limits: Limits) -> int:
    """0 for a stage whose inputs differ in shape between images, so cannot be stacked."""
    takes_patches = set(stage.inputs) == {PIXELS} and manifest.grid.layout == "patches"
    if takes_patches or set(stage.inputs) == {THUMBNAIL}:
        name, spec = next(iter(stage.inputs.items()))
        if spec.shape[0] == -1:
            return shape_range(name, spec, manifest, limits).most[0]
    return 0


def shape_range(name: str, spec: TensorSpec, manifest: Manifest, limits: Limits) -> ShapeRange:
    grid = manifest.grid
    usual = grid_shape(*_USUAL_SIZE, grid.cell)
    # Besides whole images, a member gets the tiles into which a client cuts a larger one.
    tile_side = math.isqrt(grid.tile_cells) + 2 * grid.margin_cells
    longest = max(-(-limits.max_side // grid.cell), tile_side)
    if name == PIXELS and grid.layout == "dense":
        ranges = ([1, 1], [min(n, longest) for n in usual], [longest, longest])
        sizes = [[cells * grid.cell + 2 * grid.border for cells in pair] for pair in ranges]
    elif name == PIXELS:
        most = max(longest**2, grid.tile_cells)
        sizes = [[1], [min(math.prod(usual), most)], [most]]
    elif name == THUMBNAIL or _follows_thumbnails(name, manifest):
        sizes = [[1], [1], [_MOST_THUMBNAILS if name == THUMBNAIL else 1]]
    else:  # a row for each cell of the largest image that a client reads, overhang included
        sizes = [[1], [math.prod(usual)], [max(longest**2, int(1.1 * MAX_PIXELS) // grid.cell**2)]]
    return ShapeRange(*(_fill(spec.shape, varying) for varying in sizes))


def _follows_thumbnails(name: str, manifest: Manifest) -> bool:
    return any(name in s.outputs and set(s.inputs) == {THUMBNAIL} for s in manifest.stages)


def _fill(shape: Shape, varying: list[int]) -> Shape:
    remaining = iter(varying)
    return tuple(next(remaining) if size == -1 else size for size in shape)
