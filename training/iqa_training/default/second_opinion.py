"""Linear models of people's ratings, fitted in closed form once the experts are trained.

The rated sets differ in what they show and in how they were rated, and LIVE Challenge is small. So
each set gets a ridge regression that stays near a shared one, and a photo gets their mean by its
likeness to each set. With the experts' own score, that ranks new photos better than either alone.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import one_hot

from iqa_training.default.groups import Kind, Role
from iqa_training.default.heads import RATED_SETS, Experts
from iqa_training.default.prediction import views_of
from iqa_training.default.recipe import SecondOpinion
from iqa_training.default.table import Table, in_parts, rows_with

_PHONE_SET = RATED_SETS - 1
_SHARPNESS = 6.0  # from a regression on sets as 0 and 1 to log odds
_ROUNDS = 60


@torch.no_grad()
def add_second_opinion(
    experts: Experts, table: Table, subsets: Sequence[int], settings: SecondOpinion
) -> None:
    """Fit the experts' linear layers, and give them their share of the score.

    Args:
        experts: Trained, and changed in place.
        table: The training rows.
        subsets: The subset of BIQ2021 that each group of the kind `RATED` is from, in order.
        settings: From the recipe.
    """
    kept = rows_with(table, Kind.RATED, Kind.PHONE, Kind.SPOILT, Kind.GRAINY)
    table = {key: column[kept] for key, column in table.items()}
    inputs = torch.cat(
        [experts.reader.standardised(views_of(part))[:, 0] for part in in_parts(table)]
    )
    inputs, wanted = nn.functional.pad(inputs, (0, 1), value=1), table["wanted"][:, None]

    # The prior: small weights, which ignore harmless changes and follow steps of damage.
    is_step = rows_with(table, Role.STEP)[1:] & (table["similarity"][1:] > 0.6)
    pairs = (
        settings.steadiness * rows_with(table, Role.HARMLESS)[:-1] + settings.step_size * is_step
    )
    prior, pull = _products(inputs.diff(dim=0), wanted.diff(dim=0), pairs)
    prior.diagonal().add_(settings.penalty)
    prior[-1, -1] = 100  # the intercept is nearly free

    is_biq, is_phone = rows_with(table, Kind.RATED), rows_with(table, Kind.PHONE)
    sets = torch.full((len(inputs),), _PHONE_SET)
    sets[is_biq] = torch.tensor(subsets)[table["starts_group"][is_biq].cumsum(0).long() - 1]
    group = table["starts_group"].cumsum(0).long()
    weights = (is_biq + settings.phone * is_phone) / group.bincount()[group]
    wanted = torch.cat([wanted, one_hot(sets, RATED_SETS)], 1)
    by_set = [_products(inputs, wanted, weights * (sets == n)) for n in range(RATED_SETS)]

    shared = torch.linalg.cholesky(prior + sum(square for square, _ in by_set))
    totals = torch.stack([sums for _, sums in by_set]).sum(0)
    likeness = _SHARPNESS * torch.cholesky_solve(totals[:, 1:], shared)
    likeness[-1, _PHONE_SET] += settings.lean

    # The shared weights and each set's departure from them, solved for in turn.
    own = [torch.linalg.cholesky(prior / settings.freedom + square) for square, _ in by_set]
    common, departures = torch.zeros_like(pull), [torch.zeros_like(pull)] * RATED_SETS
    for _ in range(_ROUNDS):
        explained = sum(square @ d for (square, _), d in zip(by_set, departures, strict=True))
        common = torch.cholesky_solve(pull + totals[:, :1] - explained, shared)
        departures = [
            torch.cholesky_solve(sums[:, :1] - square @ common, factor)
            for (square, sums), factor in zip(by_set, own, strict=True)
        ]
    _load(experts.rating_in_set, common + torch.cat(departures, 1))
    _load(experts.likeness_to_set, likeness)
    experts.trust.fill_(settings.trust)


def _products(inputs: Tensor, wanted: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The two sides of the normal equations."""
    rows = weights > 0
    weighted = (inputs[rows] * weights[rows, None]).T
    return (weighted @ inputs[rows]).double(), (weighted @ wanted[rows]).double()


def _load(layer: nn.Linear, solved: Tensor) -> None:
    layer.weight.copy_(solved[:-1].T)
    layer.bias.copy_(solved[-1])
