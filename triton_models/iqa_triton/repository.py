"""Writing a model repository for stock `tritonserver --model-repository`."""

import dataclasses
import json
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from google.protobuf import text_format

from iqa_core.base.errors import ModelError
from iqa_core.base.files import replacing
from iqa_core.bundles.bundle import Bundle
from iqa_core.bundles.manifest import Stage
from iqa_core.ensemble import ensemble_name
from iqa_core.reading.pnm import encode_pnm
from iqa_triton import configs, shapes
from iqa_triton.settings import FUSION, GRAPH_FILE, PREPROCESS, PROFILE_FILE, Backend, Serving

FORMAT = 1
INDEX_FILE = "iqa-repository.json"
_MODEL_SOURCE = b"from iqa_triton.backend import TritonPythonModel\n"

Files = dict[str, bytes]


def build_repository(
    folder: Path,
    bundles: list[Bundle],
    serving: Serving,
    finish: Callable[[Path], None] | None = None,
) -> list[str]:
    """Add `bundles` to `folder`, beside any versions there. Returns the ensembles' names.

    `finish` gets a folder with the new models, before any server can see them.
    """
    ours = read_index(folder)
    models: dict[str, Files] = {}
    for bundle in bundles:
        if ensemble_name(bundle.manifest.name, bundle.manifest.version) in models:
            raise ModelError(f"{bundle.folder}: another bundle is also {bundle.manifest.identity}")
        for name, files in _models(bundle, serving).items():
            models.pop(name, None)  # the last version given takes the plain name, after its members
            models[name] = files
    for name in models.keys() - ours:
        if (folder / name).exists():
            raise FileExistsError(f"{folder / name}: was not made by iqa-server, so is left alone")

    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / INDEX_FILE) as partial:
        index = {"format": FORMAT, "models": sorted(ours | models.keys())}
        partial.write_text(json.dumps(index, indent=2) + "\n")
    # An unchanged model is not touched, so it stays loaded and keeps its plan.
    changed = {name: files for name, files in models.items() if not _holds(folder / name, files)}
    with tempfile.TemporaryDirectory(prefix=".iqa-", dir=_staging_place(folder)) as temporary:
        staged = Path(temporary)
        for name, files in changed.items():
            for relative, data in files.items():
                (staged / name / relative).parent.mkdir(parents=True, exist_ok=True)
                (staged / name / relative).write_bytes(data)
        if finish:
            finish(staged)
        # Members come before their ensembles, so a polling server never sees one that cannot load.
        for name in changed:
            if (folder / name).exists():
                (folder / name).rename(staged / f"{name}.old")
            (staged / name).rename(folder / name)
    return [name for name in models if "." not in name]


def read_index(folder: Path) -> set[str]:
    """The model folders that are ours to replace."""
    path = folder / INDEX_FILE
    if not path.exists():
        if folder.exists() and any(folder.iterdir()):
            raise FileExistsError(f"{folder}: is not empty and was not made by iqa-server")
        return set()
    try:
        index = json.loads(path.read_bytes())
        if index["format"] != FORMAT:
            raise ValueError(f"its format, {index['format']}, is not known to this release")
        return set(index["models"])
    except (ValueError, KeyError, TypeError) as error:
        raise ModelError(f"{path}: cannot be used: {error}") from error


def _models(bundle: Bundle, serving: Serving) -> dict[str, Files]:
    manifest = bundle.manifest
    if clash := {PREPROCESS, FUSION} & {stage.name for stage in manifest.stages}:
        raise ModelError(f"{bundle.folder}: a stage may not be named {clash.pop()}")
    python = {f"{manifest.version}/model.py": _MODEL_SOURCE}
    sample = encode_pnm(np.random.default_rng(0).integers(256, size=(64, 64, 3), dtype=np.uint8))
    members = [
        (
            configs.preprocess_config(manifest, serving, len(sample)),
            python | {f"warmup/{configs.WARM_UP_FILE}": sample},
        ),
        *(
            (configs.stage_config(manifest, stage, serving), _stage_files(bundle, stage, serving))
            for stage in manifest.stages
        ),
        (configs.fusion_config(manifest, serving), python),
    ]
    steps = [config for config, _ in members]
    # Triton wants a version folder, and git and object stores drop empty ones.
    placeholder = {f"{manifest.version}/.keep": b""}
    ensembles = [
        (configs.ensemble_config(name, manifest, steps, serving), placeholder)
        for name in (ensemble_name(manifest.name, manifest.version), ensemble_name(manifest.name))
    ]
    return {
        config.name: files
        | {
            "config.pbtxt": text_format.MessageToString(
                config, use_short_repeated_primitives=True
            ).encode()
        }
        for config, files in (*members, *ensembles)
    }


def _stage_files(bundle: Bundle, stage: Stage, serving: Serving) -> Files:
    manifest, graph = bundle.manifest, bundle.graph(stage)
    files = {GRAPH_FILE: graph}
    if serving.backend == Backend.PYTHON:
        files["model.py"] = _MODEL_SOURCE
    if serving.backend == Backend.TENSORRT:
        from iqa_triton.half import to_half

        limits = shapes.limits_for(manifest, serving.limits)
        profile = {
            name: dataclasses.asdict(shapes.shape_range(name, spec, manifest, limits))
            for name, spec in stage.inputs.items()
            if -1 in spec.shape
        }
        files = {GRAPH_FILE: to_half(graph), PROFILE_FILE: json.dumps(profile).encode()}
    return {f"{manifest.version}/{name}": data for name, data in files.items()}


def _holds(folder: Path, files: Files) -> bool:
    return all((folder / n).is_file() and (folder / n).read_bytes() == files[n] for n in files)


def _staging_place(folder: Path) -> Path:
    """Beside the repository if possible: Triton takes any folder inside it for a model."""
    parent = folder.resolve().parent
    is_usable = os.access(parent, os.W_OK) and not os.path.ismount(folder)
    return parent if is_usable else folder
