"""A bundle's weights at another stride, as in section 4.3 of Kang et al."""

from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import onnx
from onnx import helper, numpy_helper

from iqa_core.bundles.bundle import Bundle
from iqa_core.bundles.manifest import PIXELS
from iqa_training.export.bundle import write_bundle

_LONGEST_NAME = 64


def with_stride(bundle: Bundle, stride: int, folder: Path) -> Bundle:
    """Write a copy of `bundle` that scores a patch every `stride` pixels.

    Args:
        bundle: A model that scores patches, as the papers' networks do.
        stride: The side of a cell of the copy's maps. Patches keep their size, centred on cells.
        folder: The copy's; a bundle that is there is replaced.

    Returns:
        The copy, whose name ends in the stride, as in `kang2014-stride8`.

    Raises:
        ValueError: The model does not score patches, or they cannot be centred on such cells.
    """
    manifest, grid = bundle.manifest, bundle.manifest.grid
    if grid.layout != "patches":
        raise ValueError(f"{manifest.identity} does not score patches, so its stride is fixed")
    if folder.resolve() == bundle.folder.resolve():
        raise ValueError(f"{folder}: is the model itself; name a new folder")
    side = grid.cell + 2 * grid.border
    if (side - stride) % 2:
        parity = "odd" if side % 2 else "even"
        raise ValueError(f"{manifest.identity} needs an {parity} stride, not {stride}")
    graphs = {}
    for stage in manifest.stages:
        graphs[stage.name] = bundle.graph(stage)
        if stride > side and PIXELS in stage.inputs:
            graphs[stage.name] = _taking_the_middle(graphs[stage.name], side, stride)
    suffix = f"-stride{stride}"
    fields: dict[str, Any] = msgspec.structs.asdict(manifest) | {
        "name": manifest.name[: _LONGEST_NAME - len(suffix)] + suffix,
        "grid": msgspec.structs.replace(
            grid,
            cell=stride,
            border=max(0, (side - stride) // 2),
            tile_cells=max(1, grid.tile_cells * side**2 // max(side, stride) ** 2),
        ),
    }
    del fields["stages"]
    return write_bundle(folder, graphs, **fields)


def _taking_the_middle(serialised: bytes, side: int, stride: int) -> bytes:
    """Cells that are larger than a patch come whole. TensorRT slices floats, and not bytes."""
    model = onnx.load_from_string(serialised)
    graph, spare, prefix = model.graph, (stride - side) // 2, f"stride{stride}"
    for node in graph.node:
        node.input[:] = [f"{prefix}.middle" if name == PIXELS else name for name in node.input]
    bounds = {"starts": [spare] * 2, "ends": [spare + side] * 2, "axes": [1, 2]}
    names = [f"{prefix}.{key}" for key in bounds]
    graph.initializer.extend(
        numpy_helper.from_array(np.array(values, np.int64), name)
        for name, values in zip(names, bounds.values(), strict=True)
    )
    graph.node.insert(
        0, helper.make_node("Slice", [f"{prefix}.float", *names], [f"{prefix}.middle"])
    )
    graph.node.insert(
        0, helper.make_node("Cast", [PIXELS], [f"{prefix}.float"], to=onnx.TensorProto.FLOAT)
    )
    shape = next(info for info in graph.input if info.name == PIXELS).type.tensor_type.shape
    shape.dim[1].dim_value = shape.dim[2].dim_value = stride
    return bytes(model.SerializeToString())
