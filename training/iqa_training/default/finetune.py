"""Adapting the default model's experts to a user's ratings. The other graphs stay as they are."""

import copy
import tempfile
from collections.abc import Mapping
from pathlib import Path

import msgspec
import numpy as np
import onnx
import torch
from numpy.random import Generator
from torch import Tensor, nn

from iqa_client import Client, ImageError
from iqa_core.base.arrays import Array, Graph, Pixels, Tensors
from iqa_core.base.cores import usable_cores
from iqa_core.base.streaming import map_in_order
from iqa_core.bundles.bundle import Bundle, find_bundle
from iqa_core.bundles.manifest import (
    CELL_MIDDLE,
    CELL_PROBABILITIES,
    CELL_VALID,
    SCALE,
    TONES,
    Calibration,
    parse_manifest,
)
from iqa_core.pipeline.judge import run_stages
from iqa_core.pipeline.loading import load_graphs
from iqa_core.pipeline.preprocess import nothing_to_judge
from iqa_training.datasets import Dataset, RatedImage
from iqa_training.default.graphs import CELLS, CONTEXT, head_graph
from iqa_training.default.heads import Experts
from iqa_training.default.pooling import cell_statistics
from iqa_training.default.prediction import predict
from iqa_training.default.table import Table
from iqa_training.default.validation import COVERAGE
from iqa_training.default.versions import own_version
from iqa_training.evaluation import statistics
from iqa_training.export import check_bundle_target, write_bundle
from iqa_training.export.storage import stored_weights
from iqa_training.fitting import loop
from iqa_training.fitting.shards import stack
from iqa_training.progress import track

_LEAST_REFERENCES = 10
_TEST_SHARE, _VALIDATION_SHARE = 0.2, 0.15
_STEPS, _CHECK_EVERY, _BATCH = 600, 20, 32
_KEPT_CELLS = 128


class _Adapted(nn.Module):
    """The experts, and a line from their scale to the user's."""

    def __init__(self, experts: Experts) -> None:
        super().__init__()
        self.experts, self.line = experts, nn.Parameter(torch.tensor([1.0, 0.0]))

    def forward(self, table: Table) -> tuple[Tensor, Tensor]:
        made = predict(self.experts, table)
        return self.line[0] * made.images + self.line[1], made.spreads


def finetune(
    dataset: Dataset, out: Path, name: str, version: int | None, seed: int
) -> dict[str, dict[str, float]]:
    """Write the bundle, and return figures before and after on images that had no part in it.

    Without a `version`, the bundle gets one that no other run has.
    """
    base = find_bundle("default")
    check_bundle_target(out)
    description = f"{base.manifest.identity} adapted to {len(dataset.images)} rated images"
    manifest = msgspec.structs.replace(
        base.manifest, name=name, version=version or 1, description=description
    )
    parse_manifest(manifest.to_json(), "--name")  # before the work, not after it
    training, validation, test = _split(dataset, seed)
    _check_readable(dataset)

    graphs = {stage.name: base.graph(stage) for stage in base.manifest.stages}
    checked = _features(validation, base, "Reading validation images")
    adapted = _train(
        _load_experts(graphs["experts"]),
        _features(training, base, "Reading training images"),
        checked,
        seed,
    )
    with torch.no_grad():
        scores, spreads = adapted(checked)
    # The finite-sample quantile of split conformal prediction.
    level = min(1, COVERAGE * (1 + 1 / len(validation.images)))
    spread_gain = 100 * float(((scores - checked["wanted"]).abs() / spreads).quantile(level))
    gain, offset = (100 * adapted.line).tolist()

    graphs["experts"] = head_graph(adapted.experts)
    fields = msgspec.structs.asdict(manifest) | {
        "version": version or own_version(graphs.values()),
        "calibration": Calibration(gain, offset, spread_gain),
    }
    del fields["stages"]
    write_bundle(out, graphs, **fields)
    return {"before": _figures(Client(), test), "after": _figures(Client(model=out), test)}


def _split(dataset: Dataset, seed: int) -> tuple[Dataset, Dataset, Dataset]:
    references = np.random.default_rng(seed).permutation(dataset.references).tolist()
    if len(references) < _LEAST_REFERENCES:
        raise ValueError(
            f"{dataset.name}: has {len(references)} distinct pictures; {_LEAST_REFERENCES} are "
            "needed to hold some out, and a few hundred to learn much"
        )
    test, validation = (
        round(len(references) * share) for share in (_TEST_SHARE, _VALIDATION_SHARE)
    )
    parts = references[test + validation :], references[test : test + validation], references[:test]
    first, second, third = map(dataset.with_references, parts)
    return first, second, third


def _check_readable(dataset: Dataset) -> None:
    """Name every bad image at once, so that they can be mended in one go."""

    def problem(image: RatedImage) -> str | None:
        try:
            reasons = nothing_to_judge(image.read())
        except ImageError as error:
            return str(error)
        return f"{image.path}: nothing to judge ({reasons.pop()})" if reasons else None

    found = map_in_order(problem, dataset.images, usable_cores(), lambda _: 0)
    if problems := [text for text in track(found, "Checking images", len(dataset.images)) if text]:
        raise ImageError(f"{len(problems)} rated images cannot be used: {'; '.join(problems)}")


def _features(dataset: Dataset, base: Bundle, title: str) -> Table:
    graphs = load_graphs(base, 1)

    def describe(image: RatedImage) -> list[Tensors]:
        pixels = image.read()
        return [_describe(view, base, graphs) for view in (pixels, pixels[:, ::-1])]

    pairs = map_in_order(describe, dataset.images, usable_cores(), lambda _: 0)
    columns = stack(
        [record for pair in track(pairs, title, len(dataset.images)) for record in pair]
    )
    columns["wanted"] = np.repeat(dataset.qualities() / 100, 2).astype(np.float32)
    return {key: torch.from_numpy(values) for key, values in columns.items()}


def _describe(pixels: Pixels, base: Bundle, graphs: Mapping[str, Graph]) -> Tensors:
    tensors = run_stages(pixels, base.manifest, graphs)
    kept = np.resize(np.random.default_rng(0).permutation(len(tensors[CELLS])), _KEPT_CELLS)
    pooled = (torch.from_numpy(tensors[name]) for name in (CELLS, CELL_MIDDLE, CELL_VALID))
    return {
        "cells": tensors[CELLS][kept],
        "probabilities": tensors[CELL_PROBABILITIES][kept],
        "statistics": cell_statistics(*pooled).numpy()[0],
        "context": tensors[CONTEXT][0],
        "tones": tensors[TONES][0],
        "scale": tensors[SCALE][0],
    }


def _load_experts(graph: bytes) -> Experts:
    """The shipped graph keeps PyTorch's parameter names, so it is its own checkpoint."""
    stored, experts = stored_weights(onnx.load_from_string(graph)), Experts()
    experts.add_regressions().requires_grad_(False)  # steps that suit the network would ruin them
    experts.load_state_dict({key: stored[f"head.{key}"] for key in experts.state_dict()})
    return experts


def _train(experts: Experts, training: Table, validation: Table, seed: int) -> _Adapted:
    adapted = _Adapted(experts).eval()
    with torch.no_grad():
        slope, intercept = np.polyfit(adapted(training)[0], training["wanted"], 1)
        adapted.line.copy_(torch.tensor([slope, intercept]))
    adapted.to(loop.device())
    training, validation = (
        {k: v.to(loop.device()) for k, v in t.items()} for t in (training, validation)
    )
    best = (np.inf, adapted)

    def batch_loss(step: int, rng: Generator) -> Tensor:
        rows = torch.from_numpy(rng.integers(len(training["wanted"]), size=_BATCH))
        batch = {key: column[rows] for key, column in training.items()}
        return nn.functional.smooth_l1_loss(adapted(batch)[0], batch["wanted"], beta=0.1)

    def keep_if_best(step: int) -> None:
        nonlocal best
        if (step + 1) % _CHECK_EVERY == 0:
            with torch.no_grad():
                error = float(
                    (adapted.eval()(validation)[0] - validation["wanted"]).square().mean()
                )
            best = (error, copy.deepcopy(adapted)) if error < best[0] else best

    keep_if_best(-1)  # if the ratings teach nothing, only the scale changes
    with tempfile.TemporaryDirectory() as folder:  # training takes seconds, so is never resumed
        loop.fit(
            adapted,
            torch.optim.Adam(adapted.parameters()),
            batch_loss,
            steps=_STEPS,
            schedule=loop.warm_cosine(2e-4, warm_share=0.2),
            seed=seed,
            checkpoint=Path(folder, "experts.pt"),
            after_step=keep_if_best,
        )
    return best[1].cpu()


def _figures(client: Client, test: Dataset) -> dict[str, float]:
    results = client.score_many((image.path for image in test.images), maps=False)
    first_planes = [result for result in results if not any(result.index.values())]
    scores: Array = np.array([result.score for result in first_planes])
    return {
        "images": len(scores),
        "srocc": statistics.srocc(scores, test.qualities()),
        "rmse": float(np.sqrt(np.mean((scores - test.qualities()) ** 2))),
    }
