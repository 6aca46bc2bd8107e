"""Partly damaged images for free: cells from a scene's damaged versions, mixed in feature space.

Where damage is uniform, the heads can read it from the image's summary and ignore the cells. In a
collage only each cell's own features say how damaged it is, which is what makes maps right.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn.functional import one_hot

from iqa_training.damage import LABELS
from iqa_training.default.groups import Kind, Role
from iqa_training.default.pooling import mixed_statistics
from iqa_training.default.scenes import Rater
from iqa_training.default.table import BLURS, CELL_COLUMNS, Table, group_rows, rows_with

_SPECK_CELLS = 0.25
_BIT_ERRORS = LABELS.index("transmission")
_LEAST_RATING = 0.7  # a worse scene has faults of its own, in cells that nobody has marked


class _Layout(NamedTuple):
    original: int
    """The row of the undamaged scene."""
    sources: NDArray[np.intp]
    """For each cell, the row that it is taken from."""
    is_specks: bool
    """A few damaged cells, in an image so large that its summary hardly shows them."""


def draw_collages(batch: Table, rng: np.random.Generator) -> Table:
    """`batch` with one more row for each of its groups that has a ladder of damage, or spots."""
    layouts = [*_from_ladders(batch, rng), *_from_spots(batch)]
    if not layouts:
        return batch
    originals, drawn, is_specks = map(np.array, zip(*layouts, strict=True))
    sources, rows, count = torch.tensor(drawn), len(batch["role"]), batch["cells"].shape[1]
    shares = one_hot(sources, rows).float().mean(1)
    seen = torch.tensor(np.where(is_specks, rng.random(len(layouts)) ** 3, 1)[:, None]).float()
    shares = seen * shares + (1 - seen) * one_hot(torch.tensor(originals), rows)

    made = {key: shares @ column for key, column in batch.items() if key not in CELL_COLUMNS}
    made |= {key: batch[key][sources, torch.arange(count)] for key in CELL_COLUMNS if key in batch}
    made["statistics"] = mixed_statistics(shares, batch["statistics"])
    # A large picture is seen reduced, which hides blur, but a spot of anything else stays plain.
    is_blurred = made["cell_labels"][..., BLURS].sum((1, 2)) > 0
    large = torch.tensor(is_specks * rng.uniform(-0.5, 1.3, len(layouts)).clip(0, 1)).float()
    made["scale"] = made["scale"].maximum((large * ~is_blurred)[:, None])
    made["role"] = torch.tensor(np.where(is_specks, Role.SPECKS, Role.COLLAGE)).float()
    made["starts_group"] = torch.ones(len(layouts))
    made["rater"] = torch.full((len(layouts),), float(Rater.MODEL))
    made["kind"] = batch["kind"][originals]
    return {key: torch.cat([column, made[key]]) for key, column in batch.items()}


def _from_ladders(batch: Table, rng: np.random.Generator) -> Iterator[_Layout]:
    usable = rows_with(batch, Role.ORIGINAL, Role.STEP) & (batch["rating"] >= _LEAST_RATING)
    # Most cells of these show nothing, damaged or not.
    is_usable = (usable & ~rows_with(batch, Kind.CUTOUT, Kind.SPARSE)).numpy()
    # Bit errors spare most cells, so a few taken at random would teach that any odd cell is one.
    has_bit_errors = batch["cell_labels"][..., _BIT_ERRORS].any(1).numpy()
    for group in group_rows(batch):
        if len(rows := group[is_usable[group]]) > 2:
            shares = rng.dirichlet(np.full(len(rows), 1.5))
            sources = rng.choice(rows, batch["cells"].shape[1], p=shares)
            if is_specks := rng.random() < 0.5 and not has_bit_errors[rows[-1]]:
                sources[rng.random(len(sources)) > _SPECK_CELLS] = rows[0]
            yield _Layout(rows[0], sources, is_specks)


def _from_spots(batch: Table) -> Iterator[_Layout]:
    """Spots are specks as they stand, and have the clean neighbours that a collage's lack."""
    is_spotted = rows_with(batch, Kind.SPOTTED) & rows_with(batch, Role.PATCHED)
    for row in is_spotted.nonzero().flatten().tolist():
        yield _Layout(row - 1, np.full(batch["cells"].shape[1], row), is_specks=True)
