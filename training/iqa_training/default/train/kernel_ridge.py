"""Kernel ridge regression on people's ratings, in closed form (Nyström; Williams and Seeger 2001).

The rated sets differ in what they show and in how they were rated, and LIVE Challenge is small. So
they share one regression, and each adds a penalised one of its own (Evgeniou and Pontil 2004),
which counts by how much a photo resembles that set.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from iqa_training.default.data.sources import PHONE_SET
from iqa_training.default.data.table import Table, chunks, inputs_of, related_rows, select
from iqa_training.default.model.heads import STATISTICS_COLUMNS, Experts
from iqa_training.default.model.kernel_ridge import RATED_SETS, KernelRidge
from iqa_training.default.recipe import Ridge

_JITTER = 0.03  # keeps close landmarks from getting large weights that cancel
_LOGIT_GAIN = 6.0  # from a regression on sets as 0 and 1 to a logit


@torch.no_grad()
def fit_kernel_ridge(experts: Experts, tables: Sequence[Table], settings: Ridge) -> KernelRidge:
    """Fit the head to the streams that the recipe gives it, on the experts' image features."""
    parts = [part for t in tables for part in chunks(select(t, t["ridge_weight"] > 0))]
    features = torch.cat([experts.encoder.features(inputs_of(part))[:, 0] for part in parts])
    table = {
        key: torch.cat([part[key] for part in parts]) for key in parts[0] if parts[0][key].ndim == 1
    }
    weights = torch.ones(features.shape[1])
    weights[STATISTICS_COLUMNS] = settings.statistics_weight
    return fit_to_features(features, weights, table, settings)


@torch.no_grad()
def fit_to_features(
    features: Tensor, weights: Tensor, table: Table, settings: Ridge
) -> KernelRidge:
    """Fit the head.

    Args:
        features: [rows, size], standardised.
        weights: [size], each feature's scale in both kernels.
        table: Whole groups. The rated photos give ratings, and the other rows differences.
        settings: From the recipe.
    """
    photos = features[table["is_rated"] & (table["place"] == 0)]
    torch.manual_seed(0)
    basis = (
        weights[:, None] * torch.svd_lowrank(photos * weights, min(settings.rank, len(photos)))[2]
    )
    landmarks = photos[
        torch.linspace(0, len(photos) - 1, min(settings.landmarks, len(photos))).long()
    ]
    directions = basis[:, : settings.directions]
    directions = (
        directions * (settings.gamma / torch.pdist(landmarks @ directions).square().mean()).sqrt()
    )
    head = KernelRidge(len(weights), directions.shape[1], len(landmarks))
    head.directions.weight.copy_(directions.T)
    head.landmarks.weight.copy_(2 * landmarks @ directions)
    head.landmarks.bias.copy_(-(landmarks @ directions).square().sum(1))

    penalty = torch.block_diag(  # type: ignore[no-untyped-call]
        settings.penalty * torch.eye(basis.shape[1]),
        (head.kernel(landmarks) + _JITTER * torch.eye(len(landmarks))) / settings.kernel_variance,
        torch.ones(1, 1),  # the intercept is nearly free
    )
    terms = torch.cat([features @ basis, head.kernel(features), torch.ones(len(features), 1)], 1)
    solution = _solve(terms, penalty, table, settings).float()
    head.linear.weight.copy_((basis @ solution[: basis.shape[1]]).T)
    head.of_kernel.weight.copy_(solution[basis.shape[1] : -1].T)
    head.linear.bias.copy_(solution[-1])
    head.share.fill_(settings.share)
    head.gate_offset.fill_(settings.gate_offset)
    head.error_ratios[PHONE_SET] = settings.phone_error
    return head


def _solve(terms: Tensor, penalty: Tensor, table: Table, settings: Ridge) -> Tensor:
    """Returns [terms, 2 x sets]: the weights of `KernelRidge`'s outputs."""
    # The prior: small weights, which ignore harmless changes and follow slight damage.
    previous, target = related_rows(table, "previous"), table["target"][:, None]
    pairs = torch.where(table["kind"] < 0, settings.copy_weight, settings.damage_weight)
    pairs = pairs * table["ridge_weight"] * (table["retention"] > settings.min_retention)
    pairs = pairs * (table["place"] > 0) * table["is_photo"]
    prior, pull = _normal_equations(terms - terms[previous], target - target[previous], pairs)
    prior += penalty

    groups, sets = (table["place"] == 0).cumsum(0), table["rated_set"].clamp_min(0)
    weights = table["is_rated"] / groups.bincount(table["is_rated"].float())[groups].clamp_min(1)
    weights[sets == PHONE_SET] *= settings.phone_weight
    targets = torch.cat([target, one_hot(sets, RATED_SETS)], 1)
    by_set = [_normal_equations(terms, targets, weights * (sets == n)) for n in range(RATED_SETS)]
    grams, sums = (torch.stack(side) for side in zip(*by_set, strict=True))
    logits = _LOGIT_GAIN * torch.linalg.solve(prior + grams.sum(0), sums[..., 1:].sum(0))
    logits[-1, PHONE_SET] += settings.phone_logit

    # Each set's own weights are linear in the shared ones, so they can be eliminated.
    own_prior, sides = prior / settings.set_variance, torch.cat([grams, sums[..., :1]], 2)
    own = torch.stack([torch.linalg.solve(own_prior + side[:, :-1], side) for side in sides])
    system = own_prior @ own.sum(0)
    shared = torch.linalg.solve(prior + system[:, :-1], pull + system[:, -1:])
    ratings = shared + own[..., -1:] - own[..., :-1] @ shared
    return torch.cat([*ratings, logits], 1)


def _normal_equations(terms: Tensor, targets: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    rows = weights > 0
    weighted = (terms[rows] * weights[rows, None]).T
    return (weighted @ terms[rows]).double(), (weighted @ targets[rows]).double()
