"""A paper's protocol from end to end: split, train, export, and test the exported bundle."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import torch

from iqa_client import Client
from iqa_core.base.outputs import claim_output
from iqa_training.datasets import Dataset
from iqa_training.datasets.splits import Split, each_its_own_reference, split_by_reference
from iqa_training.evaluation.records import write_json
from iqa_training.evaluation.report import confusion
from iqa_training.evaluation.scoring import score_dataset
from iqa_training.evaluation.statistics import MEASURES, agreement
from iqa_training.papers import bundling, run_folder
from iqa_training.papers.catalogue import build
from iqa_training.papers.network import PatchNetwork
from iqa_training.papers.options import Options
from iqa_training.papers.patches import Patches
from iqa_training.papers.training import train
from iqa_training.progress import log

_EXAMPLE_PIXELS = 3_000_000
_SUMMARISED = (*MEASURES, "diagnosis_accuracy", "level_accuracy")


def reproduce(
    name: str,
    options: Options,
    dataset: Dataset,
    out: Path,
    *,
    splits: int = 3,
    steps: int | None = None,
    seed: int = 0,
    float32: bool = False,
) -> dict[str, Any]:
    """Train and test a network on random splits. Called again, it goes on from its checkpoints.

    Args:
        name: A key of `catalogue.PAPERS`.
        options: From `catalogue.parse_options`.
        dataset: The rated images.
        out: The run's folder: new, empty, or that of the same run.
        splits: How many.
        steps: For each split. None takes the option `epochs`, or else the shipped bundle's steps.
        seed: For the splits, the first weights and the patches.
        float32: Store weights exactly, and not in int8.

    Returns:
        What it writes to `results.json`.

    Raises:
        ValueError: The options, the data and the folder do not fit each other.
        OutputError: The folder holds something else, or another run is writing to it.
        FloatingPointError: Training diverged.
    """
    out.parent.mkdir(parents=True, exist_ok=True)
    with claim_output(out, run_folder.KIND):
        return _run(name, options, dataset, out, splits, steps, seed, float32)


def _run(
    name: str,
    options: Options,
    dataset: Dataset,
    out: Path,
    splits: int,
    steps: int | None,
    seed: int,
    float32: bool,
) -> dict[str, Any]:
    options, steps = run_folder.resumed_options(out, name, options, steps)
    network = _untrained(name, options, dataset, seed)
    steps = steps or (None if options.epochs else network.default_steps)
    settings = run_folder.describe(name, options, dataset, steps, seed)
    if options.split_by == "image":
        dataset = each_its_own_reference(dataset)
    drawn_splits = [_split(dataset, options, seed + number) for number in range(splits)]
    if network.labels:
        _check_labels(dataset, drawn_splits)
    run_folder.start(out, settings)
    patches = Patches(dataset, network.side, network.grid, options, scratch=out)

    weights, figures = "float32" if float32 else "int8", []
    for number, split in enumerate(drawn_splits):
        folder = out / f"split-{number + 1}"
        tested = folder.with_suffix(".tested.json")
        if not (
            tested.exists()
            and folder.exists()
            and run_folder.read_json(tested).get("weights") == weights
        ):
            tested.unlink(missing_ok=True)
            write_json(folder.with_suffix(".json"), split)
            network = _untrained(name, options, dataset, seed + number)
            checkpoint = folder.with_suffix(".pt")
            network = train(network, patches, split, steps, seed + number, checkpoint)
            examples = None if float32 else _examples(patches, split, network.side)
            description = f"{network.citation}, trained on {dataset.name}"
            bundling.write(network, folder, name, description, examples)
            metrics = _test(folder, dataset.with_references(split.test), network.labels)
            with torch.no_grad():
                metrics |= network.eval().test_figures(patches.with_references(split.test))
            write_json(
                tested, {"format": run_folder.FORMAT, "weights": weights, "figures": metrics}
            )
        stored = run_folder.read_json(tested)["figures"]
        figures.append({key: math.nan if value is None else value for key, value in stored.items()})
        log(f"{folder.name}: SROCC {figures[-1]['srocc']:.4f}")

    results = settings | {
        "dataset": dataset.name,
        "weights": weights,
        "splits": figures,
        "median": _summarise(figures, np.median),
        "mean": _summarise(figures, np.mean),
        "by_distortion": _medians_by_distortion(figures),
    }
    write_json(out / "results.json", results)
    return results


def _untrained(name: str, options: Options, dataset: Dataset, seed: int) -> PatchNetwork:
    torch.manual_seed(seed)
    network = build(name, options, dataset.distortions)
    network.load_pretrained()
    return network


def _split(dataset: Dataset, options: Options, seed: int) -> Split:
    split = split_by_reference(dataset, (options.validation, options.test), seed)
    return msgspec.structs.replace(split, by=options.split_by)


def _examples(patches: Patches, split: Split, side: int) -> torch.Tensor:
    training = patches.with_references(split.training)
    return training.draw(np.random.default_rng(0), _EXAMPLE_PIXELS // side**2).pixels


def _test(bundle: Path, dataset: Dataset, labels: tuple[str, ...]) -> dict[str, Any]:
    with Client(model=bundle) as client:
        scored = score_dataset(client, dataset)
    metrics: dict[str, Any] = {
        "images": len(scored.scores),
        **agreement(scored.scores, scored.qualities),
    }
    metrics["by_distortion"] = {
        kind: agreement(scored.scores[members], scored.qualities[members])
        for kind, members in scored.by_distortion().items()
    }
    if labels:
        counts = metrics["confusion"] = confusion(scored, labels)
        metrics["diagnosis_accuracy"] = (
            sum(row[kind] for kind, row in counts.items()) / metrics["images"]
        )
    return metrics


def _summarise(rows: list[dict[str, Any]], average: Callable[[Any], Any]) -> dict[str, float]:
    """Each figure that every row has. One that is undefined in any row is so in all."""
    keys = [key for key in _SUMMARISED if all(key in row for row in rows)]
    return {key: float(average(np.array([row[key] for row in rows], float))) for key in keys}


def _medians_by_distortion(splits: list[dict[str, Any]]) -> dict[str, dict[str, float]]:
    tables = [split.get("by_distortion", {}) for split in splits]
    return {
        kind: _summarise([table[kind] for table in tables if kind in table], np.median)
        for kind in sorted({kind for table in tables for kind in table})
    }


def _check_labels(dataset: Dataset, drawn_splits: list[Split]) -> None:
    for image in dataset.images:
        if image.distortion is None:
            raise ValueError(f"{image.path}: has no distortion, which this network needs to learn")
    for number, split in enumerate(drawn_splits, 1):
        seen = dataset.with_references(split.training).distortions
        if unseen := sorted(set(dataset.distortions) - set(seen)):
            raise ValueError(
                f"{dataset.name}: split {number} has no training image with {unseen[0]}; "
                "choose distortions with --distortion"
            )
