"""How much of /dev/shm a repository can need. Python members pass their tensors through it."""

import math

import numpy as np

from iqa_core.bundles.bundle import Bundle
from iqa_core.bundles.manifest import PIXELS, Manifest
from iqa_core.ensemble import IMAGE
from iqa_triton import shapes
from iqa_triton.repository.configs import ModelConfig
from iqa_triton.repository.models import member_configs
from iqa_triton.settings import AFTER, DONE, ENGINE, Backend, Serving

_SPARE_BYTES = 8 * 2**20  # each region's bookkeeping, and the steps in which it grows
_FLOAT_BYTES = np.dtype(np.float32).itemsize


def max_shared_memory(bundle: Bundle, serving: Serving) -> int:
    """Return the bytes in use once every instance has had the largest request allowed.

    Each instance has a region that grows to hold one batch's inputs and outputs, and never
    shrinks.
    """
    return sum(
        config.instance_group[0].count * _region_bytes(config, bundle.manifest, serving)
        for config in member_configs(bundle, serving)
        if config.backend == Backend.PYTHON
    )


def _region_bytes(config: ModelConfig, manifest: Manifest, serving: Serving) -> int:
    grid, cells = manifest.grid, shapes.max_cells(manifest, serving.limits)
    cell_bytes = 3 * (grid.cell + 2 * grid.border * (grid.layout == "patches")) ** 2

    def size(name: str, dims: list[int]) -> int:
        if name == IMAGE:
            return serving.limits.max_bytes
        if name == PIXELS:
            return cells * cell_bytes
        is_per_cell = (config.max_batch_size or -1 in dims) and name not in (AFTER, DONE)
        rows = cells if is_per_cell and not shapes.is_per_image(name, manifest) else 1
        return rows * abs(math.prod(dims)) * _FLOAT_BYTES

    tensors = sum(size(tensor.name, tensor.dims) for tensor in (*config.input, *config.output))
    # A member that calls an engine holds a tile and its features besides.
    tile = 2 * shapes.engine_grid(grid).tile_cells * cell_bytes * (ENGINE in config.parameters)
    return _SPARE_BYTES + max(1, int(config.max_batch_size)) * tensors + tile
