"""The heads' training batches: whole groups, some of their cells, collages and jitter."""

from collections.abc import Mapping

import numpy as np
import torch
from numpy.random import Generator

from iqa_training.default.collages import draw_collages
from iqa_training.default.groups import LARGE_PHOTOS, Kind, Role
from iqa_training.default.table import CELL_COLUMNS, Table, group_rows, rows_with

_GROUPS_PER_BATCH = 64
_CELLS_PER_IMAGE = 24
_CONTEXT_JITTER, _STATISTICS_JITTER = 0.5, 0.3
_STATISTICS_FLOOR = 0.02  # a feature near zero can change many times over, and mean nothing


class Batches:
    def __init__(self, table: Table, odds_by_kind: Mapping[Kind, float]) -> None:
        self._table, self._groups = table, group_rows(table)
        kinds = table["kind"][[rows[0] for rows in self._groups]].int().tolist()
        odds = np.array([odds_by_kind[Kind(kind)] for kind in kinds])
        self._chances = odds / odds.sum()
        is_changed = rows_with(table, Role.HARMLESS) & ~rows_with(table, *LARGE_PHOTOS)
        self._changed_rows = is_changed.nonzero().flatten()

    def draw(self, rng: Generator) -> Table:
        table = self._table
        chosen = rng.choice(len(self._groups), _GROUPS_PER_BATCH, p=self._chances)
        rows = torch.from_numpy(np.concatenate([self._groups[n] for n in chosen]))
        first = int(rng.integers(table["cells"].shape[1] - _CELLS_PER_IMAGE + 1))
        some = slice(first, first + _CELLS_PER_IMAGE)  # they were stored in random order
        batch = {k: (v[:, some] if k in CELL_COLUMNS else v)[rows] for k, v in table.items()}
        return self._jitter(draw_collages(batch, rng), rng)

    def _jitter(self, batch: Table, rng: Generator) -> Table:
        """What a harmless change did to another scene should not matter in this one either."""
        count = len(batch["role"])
        changed = self._changed_rows[rng.integers(len(self._changed_rows), size=count)]
        originals = changed + 1
        signs = torch.tensor(rng.choice([-1, 1], (count, 1))).float()
        context, statistics = self._table["context"], self._table["statistics"]
        shift = context[changed] - context[originals]
        after, before = (statistics[rows] + _STATISTICS_FLOOR for rows in (changed, originals))
        return batch | {
            "context": batch["context"] + _CONTEXT_JITTER * signs * shift,
            "statistics": batch["statistics"] * (after / before) ** (signs * _STATISTICS_JITTER),
        }
