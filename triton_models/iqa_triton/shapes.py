"""The range of shapes that each graph must accept. Configs and TensorRT profiles both use it."""

import dataclasses
import math

import msgspec
from msgspec.structs import replace

from iqa_core.base.limits import MAX_PIXELS, Limits
from iqa_core.bundles.manifest import PIXELS, THUMBNAILS, Grid, Manifest, Stage, TensorSpec
from iqa_core.pipeline.preprocess import grid_shape

_OPT_SIZE = (1080, 1920)
_MAX_THUMBNAILS = 16
_MAX_PATCHES_PER_SIDE = 64
_PATCHES_PER_CALL = 128  # keeps a GPU busy; the largest network needs over 4 MB for each

Shape = tuple[int, ...]


class ShapeRange(msgspec.Struct, frozen=True):
    """The bounds of one input, and the shape to tune for. The keys are those of profile.json."""

    min: Shape = msgspec.field(name="least")
    opt: Shape = msgspec.field(name="usual")
    max: Shape = msgspec.field(name="most")

    def contains(self, shape: Shape) -> bool:
        bounds = zip(self.min, shape, self.max, strict=True)
        return all(low <= size <= high for low, size, high in bounds)


def limits_for(manifest: Manifest, limits: Limits) -> Limits:
    """Return `limits`, narrowed for a model that takes patches."""
    if manifest.grid.layout == "dense":
        return limits
    side = min(limits.max_side, _MAX_PATCHES_PER_SIDE * manifest.grid.cell)
    return dataclasses.replace(limits, max_side=side, max_pixels=min(limits.max_pixels, side**2))


def grows_with_image(stage: Stage, manifest: Manifest) -> bool:
    """Return whether a stage takes pixels, or a row for each cell."""
    return any(
        -1 in spec.shape and not is_per_image(name, manifest) for name, spec in stage.inputs.items()
    )


def engine_grid(grid: Grid) -> Grid:
    """Return the tiling for an engine, with more patches a call than suit a CPU's cache."""
    return grid if grid.layout == "dense" else replace(grid, tile_cells=_PATCHES_PER_CALL)


def engine_profile(stage: Stage, manifest: Manifest, limits: Limits) -> dict[str, ShapeRange]:
    """Return the range of each input whose shape varies, for a graph on a GPU.

    An engine holds memory for its largest shapes. So it gets pixels one tile at a time, and no more
    cells than an image within `limits` has.
    """
    grid = engine_grid(manifest.grid)
    longest = _longest_side(manifest, limits_for(manifest, limits))
    if PIXELS not in stage.inputs:
        side, cells = longest, max_cells(manifest, limits)
    else:
        side, cells = _tile_side(grid), grid.tile_cells
    return {
        name: _shape_range(name, spec, manifest, side, cells)
        for name, spec in stage.inputs.items()
        if -1 in spec.shape
    }


def member_range(name: str, spec: TensorSpec, manifest: Manifest, limits: Limits) -> ShapeRange:
    """Return the shapes that a Python member accepts, those from clients that tile included."""
    grid, longest = manifest.grid, _longest_side(manifest, limits)
    # Of the largest image that a client reads, overhang included.
    cells = grid.tile_cells if name == PIXELS else int(1.1 * MAX_PIXELS) // grid.cell**2
    return _shape_range(name, spec, manifest, longest, max(longest**2, cells))


def max_cells(manifest: Manifest, limits: Limits) -> int:
    """Return the most cells in an image within `limits`, counting those that overhang its edges."""
    limits, cell = limits_for(manifest, limits), manifest.grid.cell
    side = -(-limits.max_side // cell)
    return min(side**2, limits.max_pixels // cell**2 + 2 * side + 1)


def max_batch(stage: Stage, manifest: Manifest, limits: Limits) -> int:
    """Return an engine's batch size; 0 if its inputs differ in shape, so cannot be stacked."""
    takes_patches = set(stage.inputs) == {PIXELS} and manifest.grid.layout == "patches"
    if takes_patches or _takes_a_thumbnail(stage):
        name, spec = next(iter(stage.inputs.items()))
        if spec.shape[0] == -1:
            return engine_profile(stage, manifest, limits)[name].max[0]
    return 0


def _shape_range(
    name: str, spec: TensorSpec, manifest: Manifest, max_side: int, cell_limit: int
) -> ShapeRange:
    grid = manifest.grid
    opt = grid_shape(*_OPT_SIZE, grid.cell)
    if name == PIXELS and grid.layout == "dense":
        ranges = ([1, 1], [min(n, max_side) for n in opt], [max_side, max_side])
        sizes = [[cells * grid.cell + 2 * grid.border for cells in pair] for pair in ranges]
    elif is_per_image(name, manifest):
        sizes = [[1], [1], [_MAX_THUMBNAILS if name in THUMBNAILS else 1]]
    else:
        sizes = [[1], [min(math.prod(opt), cell_limit)], [cell_limit]]
    return ShapeRange(*(_fill(spec.shape, varying) for varying in sizes))


def _tile_side(grid: Grid) -> int:
    return math.isqrt(grid.tile_cells) + 2 * grid.margin_cells


def _longest_side(manifest: Manifest, limits: Limits) -> int:
    """Return the longest side, in cells, of a whole image or of a client's tile."""
    return max(-(-limits.max_side // manifest.grid.cell), _tile_side(manifest.grid))


def is_per_image(name: str, manifest: Manifest) -> bool:
    """Return whether a tensor has a row for each image, and not for each cell."""
    return name in THUMBNAILS or any(
        name in stage.outputs and _takes_a_thumbnail(stage) for stage in manifest.stages
    )


def _takes_a_thumbnail(stage: Stage) -> bool:
    return len(stage.inputs) == 1 and THUMBNAILS.issuperset(stage.inputs)


def _fill(shape: Shape, varying: list[int]) -> Shape:
    remaining = iter(varying)
    return tuple(next(remaining) if size == -1 else size for size in shape)
