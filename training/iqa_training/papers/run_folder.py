"""A run's folder and its settings. Another run's checkpoints would load, so they are refused."""

import hashlib
import json
from pathlib import Path
from typing import Any

import msgspec

from iqa_core.base.outputs import OutputKind
from iqa_training.datasets import Dataset
from iqa_training.evaluation.records import write_json
from iqa_training.papers.catalogue import PAPERS
from iqa_training.papers.options import Options

FORMAT = 1
_SETTINGS = "run.json"
KIND = OutputKind("the folder of a run", lambda out: (out / _SETTINGS).is_file(), is_folder=True)


def describe(
    name: str, options: Options, dataset: Dataset, steps: int | None, seed: int
) -> dict[str, Any]:
    """The content of `run.json`, which is the same wherever the data is moved to."""
    rows = [(i.path.name, i.rating, i.reference, i.distortion) for i in dataset.images]
    return {
        "format": FORMAT,
        "paper": name,
        "options": msgspec.to_builtins(options),
        "steps": steps,
        "seed": seed,
        "data": hashlib.sha256(json.dumps([dataset.scale, rows]).encode()).hexdigest()[:16],
    }


def resumed_options(
    out: Path, name: str, options: Options, steps: int | None
) -> tuple[Options, int | None]:
    """The options and steps; for a run that release 0.1.0 began, with the defaults of that time."""
    stored = read_json(out / _SETTINGS) if (out / _SETTINGS).exists() else {}
    if stored.get("paper") != name or "batch" in stored.get("options", ()):
        return options, steps
    paper = PAPERS[name]
    unset = {
        key: value
        for key, value in paper.earlier_defaults.items()
        if getattr(options, key) == getattr(paper.options(), key)
    }
    return msgspec.structs.replace(options, **unset), steps or stored.get("steps")


def start(out: Path, settings: dict[str, Any]) -> None:
    """Make the folder, or raise a `ValueError` if it holds a run with other `settings`."""
    path = out / _SETTINGS
    if not path.exists():
        out.mkdir(exist_ok=True)
        write_json(path, settings)
        return
    stored, paper = read_json(path), PAPERS[settings["paper"]]
    defaults = msgspec.to_builtins(paper.options()) | dict(paper.earlier_defaults)
    previous = defaults | stored.get("options", {}) | stored
    for key, value in (settings | settings["options"]).items():
        if key != "options" and previous.get(key) != value:
            raise ValueError(
                f"{out}: holds a run with {key} {previous.get(key)}, not {value}; name a new folder"
            )


def read_json(path: Path) -> dict[str, Any]:
    """One of the folder's files, or a `ValueError` that names it."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=dict[str, Any])
    except msgspec.DecodeError as error:
        raise ValueError(f"{path}: {error}") from error
