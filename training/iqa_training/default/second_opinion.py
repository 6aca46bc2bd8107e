"""Regressions on people's ratings, fitted in closed form once the experts are trained.

The rated sets differ in what they show and in how they were rated, and LIVE Challenge is small. So
each set gets a ridge regression that stays near a shared one, and a photo gets their mean by its
likeness to each set. With the experts' own score, that ranks new photos better than either alone.
Nearness to landmarks makes each a kernel regression too (Nyström; Williams and Seeger 2001).
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import one_hot

from iqa_training.default.groups import LARGE_PHOTOS, Kind, Role
from iqa_training.default.heads import Experts
from iqa_training.default.prediction import views_of
from iqa_training.default.recipe import SecondOpinion
from iqa_training.default.regressions import DIRECTIONS, LANDMARKS, RATED_SETS, Regressions
from iqa_training.default.table import Table, in_parts, rows_with

_KINDS = (Kind.RATED, Kind.PHONE, Kind.SPOILT, Kind.GRAINY, *LARGE_PHOTOS)
_PHONE_SET = RATED_SETS - 1
_SHARPNESS = 6.0  # from a regression on sets as 0 and 1 to log odds
_USUAL_DISTANCE = 1.5  # squared, between two photos
_OVERLAP_PENALTY = 0.03  # keeps close landmarks from getting large weights that cancel
_ROUNDS = 40


@torch.no_grad()
def add_second_opinion(
    experts: Experts, tables: Sequence[Table], subsets: Sequence[int], settings: SecondOpinion
) -> None:
    """Fit the regressions, and give them their share of the score.

    Args:
        experts: Trained, and changed in place.
        tables: The rows to learn from.
        subsets: The subset of BIQ2021 that each group of the kind `RATED` is from, in order.
        settings: From the recipe.
    """
    kept = [(part, rows_with(part, *_KINDS)) for part in tables]
    table = {key: torch.cat([part[key][rows] for part, rows in kept]) for key in tables[0]}
    inputs = torch.cat(
        [experts.reader.standardised(views_of(part))[:, 0] for part in in_parts(table)]
    )
    layers = experts.add_regressions()
    is_photo = rows_with(table, Kind.RATED, Kind.PHONE) & rows_with(table, Role.ORIGINAL)
    overlaps = _place_landmarks(layers, inputs[is_photo])
    penalty = torch.block_diag(  # type: ignore[no-untyped-call]
        settings.penalty * torch.eye(inputs.shape[1]),
        (overlaps + _OVERLAP_PENALTY * torch.eye(LANDMARKS)) / settings.nearness,
        torch.ones(1, 1),  # the intercept is nearly free
    )
    terms = nn.functional.pad(torch.cat([inputs, layers.nearness(inputs)], 1), (0, 1), value=1)
    solved = _solve(terms, penalty, table, subsets, settings)

    layers.of_inputs.weight.copy_(solved[: inputs.shape[1]].T)
    layers.of_nearness.weight.copy_(solved[inputs.shape[1] : -1].T)
    layers.of_inputs.bias.copy_(solved[-1])
    layers.of_nearness.bias.zero_()[RATED_SETS + _PHONE_SET] = settings.lean
    layers.trust.fill_(settings.trust)
    layers.doubt[_PHONE_SET] = settings.phone_doubt
    experts.of_camera.bias.add_(settings.camera_lean)


def _place_landmarks(layers: Regressions, photos: Tensor) -> Tensor:
    """Evenly through `photos`, in their main directions. Returns their nearness to each other."""
    moments = (photos.T @ photos).double()  # with few photos, float32 may not converge
    directions = torch.linalg.eigh(moments).eigenvectors[:, -DIRECTIONS:].float()
    chosen = photos[torch.linspace(0, len(photos) - 1, LANDMARKS).long()]
    directions = directions * _USUAL_DISTANCE**0.5 / torch.pdist(chosen @ directions).mean()
    layers.directions.weight.copy_(directions.T)
    layers.directions.bias.copy_(-chosen.mean(0) @ directions)
    places = layers.directions(chosen)
    layers.landmarks.weight.copy_(2 * places)
    layers.landmarks.bias.copy_(-places.square().sum(1))
    return layers.nearness(chosen)


def _solve(
    terms: Tensor, penalty: Tensor, table: Table, subsets: Sequence[int], settings: SecondOpinion
) -> Tensor:
    """[terms, 2 x sets]: the weights for each set's rating, and then for the likeness to each."""
    # The prior: small weights, which ignore harmless changes and follow steps of damage.
    is_step = rows_with(table, Role.STEP)[1:] & (table["similarity"][1:] > 0.6)
    of_step = torch.where(rows_with(table, Kind.GRAINY)[1:], settings.grain, settings.step_size)
    of_copy = torch.where(rows_with(table, *LARGE_PHOTOS), settings.shrinking, settings.steadiness)
    pairs = (of_copy * rows_with(table, Role.HARMLESS))[:-1] + of_step * is_step
    wanted = table["wanted"][:, None]
    prior, pull = _products(terms.diff(dim=0), wanted.diff(dim=0), pairs)
    prior += penalty

    is_biq, is_phone = rows_with(table, Kind.RATED), rows_with(table, Kind.PHONE)
    sets = torch.full((len(terms),), _PHONE_SET)
    sets[is_biq] = torch.tensor(subsets)[table["starts_group"][is_biq].cumsum(0).long() - 1]
    group = table["starts_group"].cumsum(0).long()
    weights = (is_biq + settings.phone * is_phone) / group.bincount()[group]
    wanted = torch.cat([wanted, one_hot(sets, RATED_SETS)], 1)
    by_set = [_products(terms, wanted, weights * (sets == n)) for n in range(RATED_SETS)]

    shared = torch.linalg.cholesky(prior + sum(square for square, _ in by_set))
    totals = torch.stack([sums for _, sums in by_set]).sum(0)
    likeness = _SHARPNESS * torch.cholesky_solve(totals[:, 1:], shared)

    # The shared weights and each set's departure from them, solved for in turn.
    own = [torch.linalg.cholesky(prior / settings.freedom + square) for square, _ in by_set]
    common, departures = torch.zeros_like(pull), [torch.zeros_like(pull)] * RATED_SETS
    for _ in range(_ROUNDS):
        explained = sum(square @ d for (square, _), d in zip(by_set, departures, strict=True))
        common = _divide(pull + totals[:, :1] - explained, shared)
        departures = [
            _divide(sums[:, :1] - square @ common, factor)
            for (square, sums), factor in zip(by_set, own, strict=True)
        ]
    return torch.cat([common + torch.cat(departures, 1), likeness], 1)


def _products(terms: Tensor, wanted: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The two sides of the normal equations."""
    rows = weights > 0
    weighted = (terms[rows] * weights[rows, None]).T
    return (weighted @ terms[rows]).double(), (weighted @ wanted[rows]).double()


def _divide(values: Tensor, factor: Tensor) -> Tensor:
    """`torch.cholesky_solve`, without the copy of `factor` that takes most of its time."""
    halfway = torch.linalg.solve_triangular(factor, values, upper=False)
    solved: Tensor = torch.linalg.solve_triangular(factor.T, halfway, upper=True)
    return solved
