"""Agreement between scores and ratings. A figure that is undefined for the data is NaN."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from iqa_core.base.arrays import Array

MEASURES = ("srocc", "krocc", "plcc", "rmse")

_MIN_IMAGES_FOR_LOGISTIC = 10  # with fewer images, five parameters would fit anything
_SLOPES = (0.3, 10.0)  # per standard deviation of the scores; steeper curves are steps
_CONFIDENCE = 0.95


def srocc(scores: ArrayLike, ratings: ArrayLike) -> float:
    """Spearman's rank correlation."""
    return pearson(stats.rankdata(scores), stats.rankdata(ratings))


def krocc(scores: ArrayLike, ratings: ArrayLike) -> float:
    """Kendall's rank correlation, tau-b."""
    if not _both_vary(scores, ratings):
        return math.nan
    return float(stats.kendalltau(scores, ratings).statistic)


def plcc(scores: ArrayLike, ratings: ArrayLike) -> float:
    """Pearson's correlation after the logistic. That may fall, so this is never negative."""
    return pearson(fit_logistic(scores, ratings)(scores), ratings)


def agreement(scores: ArrayLike, ratings: ArrayLike) -> dict[str, float]:
    """All of `MEASURES`. RMSE is taken after the logistic too, in the ratings' unit."""
    fitted = fit_logistic(scores, ratings)(scores)
    return {
        "srocc": srocc(scores, ratings),
        "krocc": krocc(scores, ratings),
        "plcc": pearson(fitted, ratings),
        "rmse": _root_mean_square(fitted - ratings),
    }


def fit_logistic(scores: ArrayLike, ratings: ArrayLike) -> Callable[[ArrayLike], Array]:
    """The least-squares b1 (1/2 - 1 / (1 + exp(b2 (x - b3)))) + b4 x + b5 of Sheikh et al. 2006.

    Given b2 and b3 the rest is linear, so only those two are searched for, from the best point of
    a grid. Unlike a search for all five, that always ends, and is never worse than a line.
    """
    x, y = np.asarray(scores, float), np.asarray(ratings, float)
    centre, spread = x.mean(), x.std() or 1.0
    x = (x - centre) / spread

    def terms(values: Array, shape: Sequence[float] | None) -> Array:
        sigmoid = [] if shape is None else [np.tanh(shape[0] * (values - shape[1]) / 2)]
        return np.stack([*sigmoid, values, np.ones_like(values)], axis=-1)

    def residuals(shape: Sequence[float]) -> Array:
        design = terms(x, shape)
        return np.asarray(design @ np.linalg.lstsq(design, y)[0] - y)

    shape = None
    if len(x) >= _MIN_IMAGES_FOR_LOGISTIC and _both_vary(x, y):
        grid = [(s, m) for s in (1, 3, 8) for m in np.linspace(x.min(), x.max(), 9)[1:-1]]
        start = min(grid, key=lambda point: _root_mean_square(residuals(point)))
        bounds = (_SLOPES[0], x.min()), (_SLOPES[1], x.max())
        shape = optimize.least_squares(residuals, start, bounds=bounds, ftol=1e-5).x
    weights = np.linalg.lstsq(terms(x, shape), y)[0]
    return lambda values: terms((np.asarray(values, float) - centre) / spread, shape) @ weights


def bootstrap(
    scores: Array, ratings: Array, references: Sequence[str], resamples: int = 500
) -> dict[str, tuple[float, float]]:
    """95% percentile intervals. References are resampled: one's images are not independent."""
    numbers = np.unique(references, return_inverse=True)[1]
    members = [np.flatnonzero(numbers == number) for number in range(numbers.max() + 1)]
    rng, samples = np.random.default_rng(0), []
    for _ in range(resamples if len(members) > 1 else 0):
        drawn = np.concatenate([members[n] for n in rng.integers(len(members), size=len(members))])
        samples.append(agreement(scores[drawn], ratings[drawn]))
    intervals = {}
    for name in MEASURES:
        values = [sample[name] for sample in samples if not math.isnan(sample[name])] or [math.nan]
        low, high = np.quantile(values, [(1 - _CONFIDENCE) / 2, (1 + _CONFIDENCE) / 2])
        intervals[name] = float(low), float(high)
    return intervals


def _both_vary(first: ArrayLike, second: ArrayLike) -> bool:
    return all(np.size(values) > 1 and np.ptp(values) > 1e-9 for values in (first, second))


def pearson(first: ArrayLike, second: ArrayLike) -> float:
    """Linear correlation, with no fit before it."""
    if not _both_vary(first, second):
        return math.nan
    return float(np.corrcoef(np.asarray(first, float), np.asarray(second, float))[0, 1])


def _root_mean_square(errors: Array) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))
