"""The heads' training batches: whole groups, some of their cells, and jitter."""

import numpy as np
import torch
from numpy.random import Generator

from iqa_training.default.data.table import CELL_COLUMNS, Table, related_rows
from iqa_training.default.recipe import Batch

_STATISTICS_FLOOR = 0.02  # a feature near zero can change many times over, and mean nothing


class Batches:
    def __init__(self, table: Table, settings: Batch) -> None:
        self._table, self._settings = table, settings
        starts = (table["place"] == 0).nonzero().flatten()
        self._groups = np.split(np.arange(len(table["place"])), starts[1:].numpy())
        self._cumulative_odds = table["weight"][starts].double().cumsum(0).numpy()
        originals = related_rows(table, "previous")
        is_copy = (table["place"] > 0) & (table["kind"] < 0) & (table["scale"][originals, 0] < 0.4)
        # A group's first row pairs with itself, so that there is always a pair to draw.
        is_copy[0] = True
        self._pairs = torch.stack([is_copy.nonzero().flatten(), originals[is_copy]])

    def draw(self, rng: Generator) -> Table:
        table, settings, odds = self._table, self._settings, self._cumulative_odds
        chosen = odds.searchsorted(odds[-1] * rng.random(settings.groups))
        rows = torch.from_numpy(np.concatenate([self._groups[n] for n in chosen]))
        first = int(rng.integers(max(1, table["cells"].shape[1] - settings.cells + 1)))
        some = slice(first, first + settings.cells)  # they are stored in random order
        batch = {k: (v[:, some] if k in CELL_COLUMNS else v)[rows] for k, v in table.items()}

        # What a harmless change did to another image should not matter in this one either.
        pairs = self._pairs[:, rng.integers(self._pairs.shape[1], size=len(rows))]
        jitter = settings.jitter * torch.tensor(rng.choice([-1.0, 1.0], (len(rows), 1))).float()
        context, statistics = table["context"][pairs].float(), table["statistics"][pairs]
        log_ratio = (statistics + _STATISTICS_FLOOR).log().diff(dim=0)[0]
        return batch | {
            "context": batch["context"] + jitter * context.diff(dim=0)[0],
            "statistics": batch["statistics"] * (jitter * log_ratio).exp(),
        }
