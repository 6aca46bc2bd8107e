"""The recipe's figures on LIVE Challenge, with each photo judged by heads that never saw it."""

import argparse
import functools
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import torch
from timing import row

from iqa_core.base.cores import usable_cores
from iqa_core.bundles.bundle import find_bundle
from iqa_training.default.groups import Kind, Role
from iqa_training.default.prediction import add_probabilities, predict
from iqa_training.default.recipe import load_recipe
from iqa_training.default.reproduce import Features, find_or_make_features, load_table
from iqa_training.default.scenes import Rater
from iqa_training.default.second_opinion import add_second_opinion
from iqa_training.default.table import Table, rows_with
from iqa_training.default.train_heads import train_both
from iqa_training.evaluation.statistics import plcc, srocc


def split(table: Table, folds: int, fold: int) -> tuple[Table, Table]:
    """The rows to learn from, and the fold's own photos."""
    # Every row made from a photo carries its rating, so they all fall in one fold.
    is_phone = rows_with(table, Rater.LIVE_CHALLENGE)
    places = torch.searchsorted(table["rating"][is_phone].unique(), table["rating"])
    is_out = is_phone & (places % folds == fold)
    is_photo = is_out & rows_with(table, Kind.PHONE) & rows_with(table, Role.ORIGINAL)
    return {k: v[~is_out] for k, v in table.items()}, {k: v[is_photo] for k, v in table.items()}


def judge_fold(made: Features, with_context: bool, folds: int, fold: int) -> np.ndarray:
    """Rows of the ratings, the scores and the spreads."""
    torch.set_num_threads(1)
    recipe = load_recipe()
    table, photos = split(load_table([*made.shards[0], *made.shards[1]]), folds, fold)
    with tempfile.TemporaryDirectory() as work:
        checkpoints = Path(work, "classifier.pt"), Path(work, "experts.pt")
        classifier, experts = train_both(table, recipe, with_context, checkpoints)
    add_second_opinion(experts, [table], made.subsets[0] + made.subsets[1], recipe.second_opinion)
    with torch.no_grad():
        judged = predict(experts, add_probabilities(photos, classifier))
    return np.stack([photos["rating"], judged.images, judged.spreads])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="as for `iqa-train default`")
    parser.add_argument("--work", type=Path, default=Path("runs/default"), help="likewise")
    parser.add_argument("--folds", type=int, default=4)
    parser.add_argument("--model", choices=["default", "fast"], default="default")
    options = parser.parse_args()
    made = find_or_make_features(load_recipe(), options.data, options.work)
    judge = functools.partial(judge_fold, made, options.model == "default", options.folds)
    with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn")) as pool:
        folds = list(pool.map(judge, range(options.folds)))
    ratings, scores, spreads = np.hstack(folds)
    row(
        f"{len(ratings)} photos",
        f"SROCC {srocc(scores, ratings):.3f}",
        f"PLCC {plcc(scores, ratings):.3f}",
    )
    row("Each fold's SROCC", *(f"{srocc(fold[1], fold[0]):.3f}" for fold in folds))
    calibration = find_bundle(options.model).manifest.calibration
    reach = np.minimum(calibration.spread_gain * spreads, calibration.max_half_width)
    row("The shipped interval holds", f"{np.mean(100 * np.abs(scores - ratings) <= reach):.1%}")


if __name__ == "__main__":
    main()
