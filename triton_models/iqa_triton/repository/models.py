"""The Triton models that serve one bundle: each one's config and files."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass

import msgspec
import numpy as np
from google.protobuf import text_format

from iqa_core.base.errors import ModelError, one_line
from iqa_core.bundles.bundle import Bundle
from iqa_core.bundles.manifest import PIXELS, Stage
from iqa_core.ensemble import ensemble_name, member_name
from iqa_core.reading.formats.photo.pnm import encode_pnm
from iqa_triton import shapes
from iqa_triton.repository import configs
from iqa_triton.settings import (
    CONFIG_FILE,
    ENGINE,
    FUSION,
    GRAPH_FILE,
    PREPROCESS,
    PROFILE_FILE,
    Backend,
    Serving,
)

Files = dict[str, bytes]
"""Contents, by path within a model's folder."""

_PYTHON_FILES = {
    "model.py": b"from iqa_triton.backend import TritonPythonModel\n",
    # With a file in its place, Python cannot make this folder, whose arrival a polling Triton
    # would take for a new version.
    "__pycache__": b"",
}


@dataclass(frozen=True)
class _Model:
    config: configs.ModelConfig
    versioned: Files
    unversioned: Files = dataclasses.field(default_factory=dict)
    read_graph: Callable[[], bytes] | None = None
    """Called only to write the model: a graph can take hundreds of megabytes."""


def bundle_models(bundle: Bundle, serving: Serving) -> dict[str, Files]:
    """Return every model's files, by its name. A model comes after those that it calls.

    Raises:
        ModelError: The bundle is damaged, or cannot be served.
    """
    manifest = bundle.manifest
    groups = _members(bundle, serving)
    steps = [group[-1].config for group in groups]
    # Triton wants a version folder, and git and object stores drop empty ones.
    ensembles = [
        _Model(config, {".keep": b""})
        for name in (ensemble_name(manifest.name, manifest.version), ensemble_name(manifest.name))
        for config in configs.ensemble_configs(name, bundle, steps, serving)
    ]
    models = [*(model for group in groups for model in group), *ensembles]
    return {model.config.name: _files(model, manifest.version) for model in models}


def member_configs(bundle: Bundle, serving: Serving) -> list[configs.ModelConfig]:
    """Return the configs of a bundle's models, without its ensembles."""
    return [model.config for group in _members(bundle, serving) for model in group]


def tensorrt_graph(bundle: Bundle, stage: Stage) -> bytes:
    """Return a stage's graph as TensorRT gets it. Raises `ModelError` if it cannot be converted."""
    from iqa_core.pipeline.gpu.half_graph import to_half

    graph = bundle.graph(stage)
    try:
        return to_half(graph)
    except Exception as error:  # ONNX's exceptions share no base class
        cause = one_line(error)
        raise ModelError(f"{bundle.file(stage)}: cannot be put in fp16: {cause}") from error


def _members(bundle: Bundle, serving: Serving) -> list[list[_Model]]:
    """Return the models of each of the ensemble's steps."""
    manifest = bundle.manifest
    if clash := {PREPROCESS, FUSION} & {stage.name for stage in manifest.stages}:
        raise ModelError(f"{bundle.folder}: a stage may not be named {clash.pop()}")
    sample = encode_pnm(np.random.default_rng(0).integers(256, size=(64, 64, 3), dtype=np.uint8))
    warm_up = {f"warmup/{configs.WARM_UP_FILE}": sample}
    first = _Model(
        configs.preprocess_config(manifest, serving, len(sample)), _PYTHON_FILES, warm_up
    )
    last = _Model(configs.fusion_config(manifest, serving), _PYTHON_FILES)
    return [
        [first],
        *(_stage_models(bundle, stage, serving) for stage in manifest.stages),
        [last],
    ]


def _stage_models(bundle: Bundle, stage: Stage, serving: Serving) -> list[_Model]:
    """Return a stage's models, the ensemble's step last.

    One of them has the stage's own name, for clients that tile.
    """
    manifest = bundle.manifest

    def in_python() -> _Model:
        config = configs.python_stage_config(manifest, stage, serving)
        return _Model(config, _PYTHON_FILES, read_graph=functools.partial(bundle.graph, stage))

    if serving.backend == Backend.PYTHON:
        return [in_python()]
    own_name = member_name(manifest, stage.name)
    if not shapes.grows_with_image(stage, manifest):
        return [_engine(bundle, stage, serving, own_name)]
    engine = _engine(bundle, stage, serving, f"{own_name}.{ENGINE}")
    if PIXELS in stage.inputs:
        splitter = configs.splitter_config(manifest, stage, serving, engine.config.name)
        return [engine, _Model(splitter, _PYTHON_FILES)]
    # A head pools over all cells, so cannot be split. The rare image over the limits takes the
    # CPU, where room for it costs nothing.
    return [in_python(), engine]


def _engine(bundle: Bundle, stage: Stage, serving: Serving, name: str) -> _Model:
    config = configs.engine_config(bundle.manifest, stage, serving, name)
    if serving.backend != Backend.TENSORRT:
        return _Model(config, {}, read_graph=functools.partial(bundle.graph, stage))
    profile = shapes.engine_profile(stage, bundle.manifest, serving.limits)
    files = {PROFILE_FILE: msgspec.json.encode(profile)}
    return _Model(config, files, read_graph=functools.partial(tensorrt_graph, bundle, stage))


def _files(model: _Model, version: int) -> Files:
    text = text_format.MessageToString(model.config, use_short_repeated_primitives=True)
    graph = {GRAPH_FILE: model.read_graph()} if model.read_graph else {}
    versioned = {f"{version}/{name}": data for name, data in (model.versioned | graph).items()}
    return versioned | model.unversioned | {CONFIG_FILE: text.encode()}
