"""Partly damaged images for free: cells from a scene's damaged versions, mixed in feature space.

Where damage is uniform, the heads can read it from the image's summary and ignore the cells. In a
collage only each cell's own features say how damaged it is, which is what makes maps right.
"""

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

Rows = NDArray[np.intp]


def draw_collages(batch: Table, rng: np.random.Generator) -> Table:
    """`batch` with one more row for each of its groups that has a ladder of damage, or spots."""
    groups = _groups_to_mix(batch)
    if not groups:
        return batch
    drawn, is_specks = _draw_sources(batch, groups, rng)
    sources, originals = torch.tensor(drawn), torch.tensor([rows[0] for rows in groups])
    row_count, cell_count = batch["cells"].shape[:2]
    shares = one_hot(sources, row_count).float().mean(1)
    seen = torch.tensor(np.where(is_specks, rng.random(len(groups)) ** 3, 1)[:, None]).float()
    shares = seen * shares + (1 - seen) * one_hot(originals, row_count)

    made = {key: shares @ column for key, column in batch.items() if key not in CELL_COLUMNS}
    cells = sources, torch.arange(cell_count)
    made |= {key: batch[key][cells] for key in CELL_COLUMNS if key in batch}
    made["statistics"] = mixed_statistics(shares, batch["statistics"])
    # A large picture is seen reduced, which hides blur, but a spot of anything else stays plain.
    is_blurred = made["cell_labels"][..., BLURS].sum((1, 2)) > 0
    large = torch.tensor(is_specks * rng.uniform(-0.5, 1.3, len(groups)).clip(0, 1)).float()
    made["scale"] = made["scale"].maximum((large * ~is_blurred)[:, None])
    made["role"] = torch.tensor(np.where(is_specks, Role.SPECKS, Role.COLLAGE)).float()
    made["starts_group"] = torch.ones(len(groups))
    made["rater"] = torch.full((len(groups),), float(Rater.MODEL))
    made["kind"] = batch["kind"][originals]
    return {key: torch.cat([column, made[key]]) for key, column in batch.items()}


def _groups_to_mix(batch: Table) -> list[Rows]:
    """Each one's rows, from the undamaged scene to the worst."""
    has_spots = rows_with(batch, Kind.SPOTTED).numpy()
    is_rung = rows_with(batch, Role.ORIGINAL, Role.STEP) & (batch["rating"] >= _LEAST_RATING)
    # Most cells of these show nothing, damaged or not.
    is_rung &= ~rows_with(batch, Kind.CUTOUT, Kind.SPARSE)
    is_usable = is_rung.numpy() | has_spots
    groups = (rows[is_usable[rows]] for rows in group_rows(batch))
    return [rows for rows in groups if len(rows) > 2 or has_spots[rows].any()]


def _draw_sources(
    batch: Table, groups: list[Rows], rng: np.random.Generator
) -> tuple[Rows, NDArray[np.bool_]]:
    """For each collage, the row that each cell is taken from, and whether it is one of specks.

    Specks are a few damaged cells, in an image so large that its summary hardly shows them.
    """
    count, is_specks = batch["cells"].shape[1], rng.random(len(groups)) < 0.5
    drawn = np.array(
        [rng.choice(rows, count, p=rng.dirichlet(np.full(len(rows), 1.5))) for rows in groups]
    )
    originals, worst = (np.array([[rows[end]] for rows in groups]) for end in (0, -1))
    # Bit errors spare most cells, so a few taken at random would teach that any odd cell is one.
    is_specks &= ~batch["cell_labels"][worst[:, 0], :, _BIT_ERRORS].numpy().any(1)
    is_spared = is_specks[:, None] & (rng.random(drawn.shape) > _SPECK_CELLS)
    # Spots are specks as they stand, and have the clean neighbours that a collage's lack.
    is_spotted = rows_with(batch, Kind.SPOTTED).numpy()[worst]
    sources = np.where(is_spotted, worst, np.where(is_spared, originals, drawn))
    return sources, is_specks | is_spotted[:, 0]
