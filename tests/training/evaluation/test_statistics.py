import math

import numpy as np
import pytest
from scipy import optimize, stats

from iqa_training.evaluation.statistics import agreement, bootstrap, krocc, plcc, srocc


def logistic(x, b1, b2, b3, b4, b5):
    return b1 * (0.5 - 1 / (1 + np.exp(b2 * (x - b3)))) + b4 * x + b5


def test_rank_correlations_with_ties():
    scores, ratings = [1, 2, 2, 4, 5], [1, 3, 2, 5, 4]
    assert srocc(scores, ratings) == pytest.approx(stats.spearmanr(scores, ratings).statistic)
    assert krocc(scores, ratings) == pytest.approx((8 - 1) / math.sqrt(9 * 10))


def test_the_fit_is_as_good_as_a_search_that_starts_at_the_truth():
    rng, truth = np.random.default_rng(0), (60, 0.15, 40, 0.1, 45)
    scores = rng.uniform(0, 100, 200)
    ratings = logistic(scores, *truth) + rng.normal(0, 3, 200)
    best = logistic(scores, *optimize.curve_fit(logistic, scores, ratings, truth)[0])
    rmse = agreement(scores, ratings)["rmse"]
    # The search for two of the five parameters stops at a relative gain of 1e-5 a step.
    assert rmse == pytest.approx(np.sqrt(np.mean((best - ratings) ** 2)), rel=1e-5)
    assert plcc(scores, ratings) == pytest.approx(np.corrcoef(best, ratings)[0, 1], abs=1e-6)


def test_few_images_get_a_line_and_not_a_perfect_fit():
    assert plcc([1, 2, 3, 4], [1, 3, 2, 4]) == pytest.approx(0.8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("scores", "ratings"), [([5] * 12, range(12)), ([1], [2])])
def test_undefined_correlations_are_nan(scores, ratings):
    figures = agreement(np.array(scores), np.array(ratings))
    assert all(math.isnan(figures[name]) for name in ("srocc", "krocc", "plcc"))


def test_copies_of_a_reference_do_not_narrow_the_interval():
    rng = np.random.default_rng(0)
    scores = rng.random(15)
    ratings, names = scores + rng.normal(0, 0.3, 15), [f"{n:02}" for n in range(15)]
    low, high = bootstrap(scores, ratings, names, 30)["srocc"]
    assert low < srocc(scores, ratings) < high
    copies = bootstrap(np.tile(scores, 4), np.tile(ratings, 4), names * 4, 30)
    assert copies["srocc"] == pytest.approx((low, high))
