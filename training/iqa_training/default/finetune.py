"""Adapting a model to a user's ratings, by ridge regression on its score and its image features."""

from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import torch
from msgspec.structs import replace
from torch import Tensor

from iqa_client import Client, ImageError
from iqa_core.base.arrays import Array
from iqa_core.base.cores import usable_cores
from iqa_core.base.streaming import map_in_order
from iqa_core.bundles.bundle import Bundle, find_bundle
from iqa_core.bundles.manifest import CELL_PROBABILITIES, Calibration, Manifest, parse_manifest
from iqa_core.pipeline.judge import run_stages
from iqa_core.pipeline.loading import load_graphs
from iqa_core.pipeline.preprocess import nothing_to_judge
from iqa_training.datasets import Dataset, RatedImage
from iqa_training.default import export
from iqa_training.default.model.heads import Adapter, Experts
from iqa_training.default.recipe import load_recipe
from iqa_training.evaluation import statistics
from iqa_training.export import check_bundle_target, write_bundle
from iqa_training.progress import track

_ADAPTABLE = {"default": "default@3", "fast": "fast@2"}  # the versions of this recipe
_MIN_REFERENCES, _TEST_SHARE, _FOLDS = 10, 0.2, 5
_PENALTIES = np.logspace(8, 1, 15).tolist()  # the first leaves little but the line
_CONTRASTS = (0.2, 5)  # ratings unrelated to the score must not flatten or invert the map


class _Fit(NamedTuple):
    weights: Tensor
    """Of the score, and then of each feature."""
    bias: Tensor
    errors: Tensor
    """Each image's, by cross-validation."""


def finetune(
    dataset: Dataset, model: str, out: Path, name: str, version: int | None, seed: int
) -> dict[str, dict[str, float]]:
    """Write the adapted bundle, and return figures before and after on held-out images.

    Raises:
        ValueError: `model` cannot be adapted, or there are too few pictures.
        ImageError: Some images cannot be used; it names them all.
    """
    model = _ADAPTABLE.get(model, model)
    base = find_bundle(model)
    check_bundle_target(out)
    description = f"{base.manifest.identity} adapted to {len(dataset.images)} rated images"
    manifest = replace(base.manifest, name=name, version=version or 1, description=description)
    parse_manifest(manifest.to_json(), "--name")  # before the work, not after it
    graphs = {stage.name: base.stored_graph(stage) for stage in base.manifest.stages}
    try:
        experts = export.load_experts(graphs["experts"])
    except KeyError as error:
        raise ValueError(
            f"{model}: cannot be adapted; start from default@3, fast@2 or large"
        ) from error

    references = np.random.default_rng(seed).permutation(dataset.references).tolist()
    if len(references) < _MIN_REFERENCES:
        raise ValueError(
            f"{dataset.name}: has {len(references)} distinct pictures; {_MIN_REFERENCES} are "
            "needed to hold some out, and a few hundred to learn much"
        )
    held_out = round(len(references) * _TEST_SHARE)
    test, training = map(dataset.with_references, (references[:held_out], references[held_out:]))
    _check_readable(dataset)
    uncertainties, scores, features = _describe(training, base, experts).tensor_split([1, 2], 1)
    ratings = torch.tensor(training.qualities() / 100)
    fold_of = {reference: place % _FOLDS for place, reference in enumerate(references)}
    folds = torch.tensor([fold_of[image.reference] for image in training.images])
    fit = _fit_ridge(scores, features, ratings, folds)

    contrast = float(fit.weights[0].clamp(*_CONTRASTS))
    experts.adapter = Adapter(features.shape[1])
    state = {
        "weight": fit.weights[None],
        "bias": fit.bias[None],
        "contrast": torch.tensor([contrast]),
    }
    experts.adapter.load_state_dict(state)
    graphs["experts"] = export.head_graph(experts)
    manifest = _rescaled(manifest, contrast, 100 * float(ratings.mean() - contrast * scores.mean()))
    # The finite-sample quantile of conformal prediction.
    level = min(1, load_recipe().interval.coverage * (1 + 1 / len(ratings)))
    spread_gain = 100 * float((fit.errors.abs() / uncertainties[:, 0]).quantile(level))
    fields = msgspec.structs.asdict(manifest) | {
        "version": version or export.unique_version(graphs.values()),
        "calibration": Calibration(spread_gain=spread_gain),
    }
    del fields["stages"]
    write_bundle(out, graphs, {stage.name: stage.weights for stage in manifest.stages}, **fields)
    return {
        "before": _figures(Client(model=model), test),
        "after": _figures(Client(model=out), test),
    }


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


def _describe(dataset: Dataset, base: Bundle, experts: Experts) -> Tensor:
    """Compute a row for each image: its uncertainty, its score and its features."""
    graphs = load_graphs(base, 1)

    @torch.no_grad()
    def describe(image: RatedImage) -> Tensor:
        tensors = run_stages(image.read(), base.manifest, graphs)
        inputs = export.head_inputs({n: torch.tensor(x) for n, x in tensors.items() if x.ndim == 2})
        outputs = experts(inputs, torch.tensor(tensors[CELL_PROBABILITIES]))
        return torch.cat([outputs.uncertainty, outputs.score, experts.image_features(inputs)], 1)

    rows = map_in_order(describe, dataset.images, usable_cores(), lambda _: 0)
    return torch.cat(list(track(rows, "Reading images", len(dataset.images)))).double()


def _fit_ridge(scores: Tensor, features: Tensor, ratings: Tensor, folds: Tensor) -> _Fit:
    """Fit a line in the score, and ridge regression to what it leaves, with the best penalty."""

    def solve(rows: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the weights and the bias for each penalty."""
        means, mean_rating = inputs[rows].mean(0), ratings[rows].mean()
        centred, targets = inputs[rows] - means, ratings[rows] - mean_rating
        slope = centred[:, 0] @ targets / centred[:, 0].square().sum().clamp_min(1e-9)
        left, singular, right = torch.linalg.svd(centred[:, 1:], full_matrices=False)
        gains = singular / (singular**2 + torch.tensor(_PENALTIES)[:, None])
        weights = gains * ((targets - slope * centred[:, 0]) @ left) @ right
        weights = torch.cat([slope.expand(len(weights), 1), weights], 1)
        return weights, mean_rating - weights @ means

    inputs, errors = (
        torch.cat([scores, features], 1),
        ratings.new_empty(len(ratings), len(_PENALTIES)),
    )
    for fold in sorted(set(folds.tolist())):
        weights, biases = solve(folds != fold)
        errors[folds == fold] = (inputs @ weights.T + biases - ratings[:, None])[folds == fold]
    best, (weights, biases) = errors.square().sum(0).argmin(), solve(folds >= 0)
    return _Fit(weights[best], biases[best], errors[:, best])


def _rescaled(manifest: Manifest, gain: float, offset: float) -> Manifest:
    """Carry the thresholds that are in points over to the scale `gain` x score + `offset`."""
    findings = replace(
        manifest.findings,
        prior_scores=tuple(gain * score + offset for score in manifest.findings.prior_scores),
        points_per_logit=gain * manifest.findings.points_per_logit,
        min_drop=gain * manifest.findings.min_drop,
    )
    max_score = float(np.clip(gain * manifest.blank.max_score + offset, 1, 100))
    return replace(manifest, findings=findings, blank=replace(manifest.blank, max_score=max_score))


def _figures(client: Client, test: Dataset) -> dict[str, float]:
    results = client.score_many((image.path for image in test.images), maps=False)
    first_planes = [result for result in results if not any(result.index.values())]
    scores: Array = np.array([result.score for result in first_planes])
    return {
        "images": len(scores),
        "srocc": statistics.srocc(scores, test.qualities()),
        "rmse": float(np.sqrt(np.mean((scores - test.qualities()) ** 2))),
    }
