"""From PyTorch modules to ONNX graphs, and from graphs to a bundle."""

import hashlib
import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import onnx
import torch
from torch import Tensor, nn

from iqa_core.base.files import replacing
from iqa_core.bundles.bundle import MANIFEST_FILE, Bundle, open_bundle
from iqa_core.bundles.manifest import Manifest, PublishedWeights, Stage, TensorSpec

_OPSET = 17
_DTYPES: dict[int, Literal["uint8", "float32"]] = {
    onnx.TensorProto.UINT8: "uint8",
    onnx.TensorProto.FLOAT: "float32",
}

Axes = Mapping[str, Mapping[int, str]]
"""Tensor name -> axis -> a name for its varying size."""


def to_onnx(
    module: nn.Module, examples: Mapping[str, Tensor], outputs: Sequence[str], varying: Axes
) -> onnx.ModelProto:
    """Trace `module` on `examples`. An axis not in `varying` keeps the size that it has there."""
    inputs, buffer = tuple(examples.values()), io.BytesIO()
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")  # the tracing exporter is deprecated, but needs no extras
        made = module.eval()(*inputs)
        torch.onnx.export(
            module,
            inputs,
            buffer,  # type: ignore[arg-type]
            input_names=list(examples),
            output_names=list(outputs),
            dynamic_axes={name: dict(axes) for name, axes in varying.items()},
            opset_version=_OPSET,
            dynamo=False,
        )
    model = onnx.load_from_string(buffer.getvalue())
    # The tracer gives up on some output sizes; Triton needs them stated.
    for info, tensor in zip(
        model.graph.output, made if isinstance(made, tuple) else [made], strict=True
    ):
        shape = [
            varying.get(info.name, {}).get(axis, size) for axis, size in enumerate(tensor.shape)
        ]
        info.CopyFrom(onnx.helper.make_tensor_value_info(info.name, onnx.TensorProto.FLOAT, shape))
    return model


def write_bundle(
    folder: Path,
    graphs: Mapping[str, bytes],
    published: Mapping[str, PublishedWeights | None] | None = None,
    **manifest_fields: Any,
) -> Bundle:
    """Write a bundle, whole or not at all.

    Args:
        folder: New, empty or a bundle's.
        graphs: The stages in order, as serialised ONNX.
        published: The weights of the stages whose graph is an outline.
        manifest_fields: Those of `Manifest`.
    """
    check_bundle_target(folder)
    stages = tuple(
        _describe(name, graph, (published or {}).get(name)) for name, graph in graphs.items()
    )
    manifest = Manifest(stages=stages, **manifest_fields)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with replacing(folder) as partial:
        partial.mkdir()
        for name, graph in graphs.items():
            (partial / f"{name}.onnx").write_bytes(graph)
        (partial / MANIFEST_FILE).write_text(manifest.to_json(), encoding="utf-8")
        open_bundle(partial)  # reading applies the rules on names and sizes
    return Bundle(folder, manifest)


def check_bundle_target(folder: Path) -> None:
    """Only a bundle, or nothing, may be replaced by a bundle."""
    names = {path.name for path in folder.iterdir()} if folder.exists() else set()
    is_bundle = MANIFEST_FILE in names and all(n.endswith(".onnx") for n in names - {MANIFEST_FILE})
    if names and not is_bundle:
        raise FileExistsError(
            f"{folder}: holds files that are no part of a bundle; name a new folder"
        )


def _describe(name: str, graph: bytes, weights: PublishedWeights | None) -> Stage:
    def specs(infos: Sequence[onnx.ValueInfoProto]) -> dict[str, TensorSpec]:
        tensors = {info.name: info.type.tensor_type for info in infos}
        return {
            name: TensorSpec(_DTYPES[t.elem_type], tuple(d.dim_value or -1 for d in t.shape.dim))
            for name, t in tensors.items()
        }

    parsed = onnx.load_from_string(graph).graph
    checksum = hashlib.sha256(graph).hexdigest()
    return Stage(name, checksum, specs(parsed.input), specs(parsed.output), weights)
