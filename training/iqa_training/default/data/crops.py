"""Small labelled crops, on which the detail network learns.

They come in sets of four: parts of one rated photo, or one source undamaged and at three levels of
damage. The latter line up to the pixel, so that training can cut and join them.
"""

import numpy as np
from msgspec.structs import replace
from numpy.random import Generator

from iqa_core.base.arrays import Tensors
from iqa_training.damage import LABELS, label_of
from iqa_training.default.data import finishes, samples
from iqa_training.default.data.samples import Sample
from iqa_training.default.data.sources import Sources, load
from iqa_training.default.model.detail import BORDER, CELL
from iqa_training.default.recipe import Edit, Stream
from iqa_training.fitting.shards import stack

CELLS, SET_SIZE = 6, 4
CROP_LABELS = LABELS[:10]
"""Those that the shipped detail network learnt."""
TARGETS = "wanted"
"""The key, in stored shards, of each cell's similarity, severity and labels."""
_SIDE, _RATED_SHARE = CELLS * CELL, 0.28
_SOURCES = {"clean": 4.4, "crisp": 1, "well_rated": 0.9, "micrograph": 0.6, "screenshot": 0.3}
_FINISHES = {"crop": 0.6, "resave": 0.3}
_STREAM = Stream(1, sources=_SOURCES, sides=(208, 240, 300), edits={"": 1}, finishes=_FINISHES)
_VISIBLE_SIMILARITY = (0.91, 0.975)


def make_crops(sources: Sources, edit: Edit, sets: int, seed: tuple[int, ...]) -> Tensors:
    """Make `sets` sets, damaged by those kinds in `edit` that are among `CROP_LABELS`."""
    kinds = {kind: odds for kind, odds in edit.damage.items() if label_of(kind) in CROP_LABELS}
    edits, rng = {"": replace(edit, damage=kinds, steps=SET_SIZE - 1)}, np.random.default_rng(seed)
    records: list[Tensors] = []
    while len(records) < sets:
        if rng.random() < _RATED_SHARE:
            records.append(_rated_set(sources, rng))
            continue
        _, group = samples.make_group(_STREAM, edits, sources, 0, rng)
        if len(group) == SET_SIZE and min(group[0].pixels.shape[:2]) >= _SIDE:
            records.append(stack([_record(sample, np.nan) for sample in group]))
    return stack(records)


def _rated_set(sources: Sources, rng: Generator) -> Tensors:
    photo = sources.rated[rng.integers(len(sources.rated))]
    # The poorly rated photos are few, and they are the ones that show real faults.
    if photo.rating > 0.65 and rng.random() < 0.4:
        return _rated_set(sources, rng)
    pixels = finishes.harmless_copy(load(photo.path), rng)
    corners = rng.integers(np.array(pixels.shape[:2]) - _SIDE, size=(SET_SIZE, 2))
    return stack([_record(samples.undamaged(pixels[y:, x:]), photo.rating) for y, x in corners])


def _record(sample: Sample, rating: float) -> Tensors:
    targets = np.zeros((CELLS, CELLS, 2 + len(CROP_LABELS)), np.float32)
    targets[..., 0] = 0.3 * sample.cells[:CELLS, :CELLS, 1] + 0.7 * sample.similarity
    # Similarity depends on what a crop shows. Severity does not, so it lets regions be compared.
    targets[..., 1] = sample.severity and 0.15 + 0.85 * sample.severity
    targets[..., 2] = np.interp(sample.similarity, _VISIBLE_SIMILARITY, (0, 1))
    targets[..., 2 + CROP_LABELS.index(label_of(sample.kind or "none"))] += 1 - targets[..., 2]
    pixels = np.pad(sample.pixels[:_SIDE, :_SIDE], [(BORDER,) * 2] * 2 + [(0, 0)], "symmetric")
    return {"pixels": pixels, "rating": np.array(rating, np.float32), TARGETS: targets}
