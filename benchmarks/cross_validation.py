"""The recipe's figures on LIVE Challenge, with each photo judged by heads that never saw it."""

import argparse
from pathlib import Path

import numpy as np
import torch
from timing import row

from iqa_core.bundles.bundle import find_bundle
from iqa_training.default.data.sources import PHONE_SET
from iqa_training.default.data.store import load_table
from iqa_training.default.data.table import select
from iqa_training.default.recipe import load_recipe
from iqa_training.default.reproduce import find_or_make_features, train_heads
from iqa_training.default.train.heads import add_probabilities
from iqa_training.default.train.kernel_ridge import fit_kernel_ridge
from iqa_training.default.train.validation import predict
from iqa_training.evaluation.statistics import plcc, srocc

MODELS = {"default": "default@3", "fast": "fast@2"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="as for `iqa-train default`")
    parser.add_argument("--work", type=Path, default=Path("runs/default"), help="likewise")
    parser.add_argument("--folds", type=int, default=4)
    parser.add_argument("--model", choices=MODELS, default="default")
    options, recipe = parser.parse_args(), load_recipe()
    _, training, held_out = find_or_make_features(recipe, options.data, options.work)
    shards = {name: training[name] + held_out[name] for name in training}
    torch.set_num_threads(1)
    table = load_table(shards, recipe)
    # Every row made from a photo carries its rating, so they all fall in one fold.
    is_phone = table["rated_set"] == PHONE_SET
    ranks = torch.searchsorted(table["rating"][is_phone].unique(), table["rating"])
    folds = []
    for fold in range(options.folds):
        is_out = is_phone & (ranks % options.folds == fold)
        rest, work = select(table, ~is_out), options.work / f"fold-{fold + 1}-of-{options.folds}"
        classifier, experts = train_heads(recipe, rest, options.model, work, shards)
        experts.kernel_ridge = fit_kernel_ridge(experts, [rest], recipe.kernel_ridge)
        photos = select(table, is_out & table["is_rated"] & (table["place"] == 0))
        predictions = predict(experts, add_probabilities(photos, classifier))
        folds.append(np.stack([photos["rating"], *predictions]))

    ratings, scores, uncertainties = np.hstack(folds)
    figures = f"SROCC {srocc(scores, ratings):.3f}", f"PLCC {plcc(scores, ratings):.3f}"
    row(f"{len(ratings)} photos", *figures)
    row("Each fold's SROCC", *(f"{srocc(fold[1], fold[0]):.3f}" for fold in folds))
    calibration = find_bundle(MODELS[options.model]).manifest.calibration
    half_widths = np.minimum(calibration.spread_gain * uncertainties, calibration.max_half_width)
    is_held = 100 * np.abs(scores - ratings) <= half_widths
    row("The shipped interval holds", f"{is_held.mean():.1%}")


if __name__ == "__main__":
    main()
