"""Small labelled crops, on which the detail network learns."""

import numpy as np
from numpy.random import Generator

from iqa_client._arrays import Tensors
from iqa_training.default import samples, scenes
from iqa_training.default.samples import CELL, Sample
from iqa_training.default.sources import Sources
from iqa_training.shards import stack

CELLS = 5
_SIDE = CELLS * CELL
_SCENE_SIDE = _SIDE + 8  # the damage may trim some
_KINDS = {"clean": 0.68, "rated": 0.22, "micrograph": 0.06, "screenshot": 0.04}


def make_crops(sources: Sources, count: int, seed: tuple[int, ...]) -> Tensors:
    rng = np.random.default_rng(seed)
    records: list[Tensors] = []
    while len(records) < count:
        kind = rng.choice(list(_KINDS), p=list(_KINDS.values()))
        if kind == "rated":
            records += _rated_crops(sources, rng)
            continue
        scene = scenes.UNRATED_KINDS[kind](sources, (_SCENE_SIDE, _SCENE_SIDE), rng)
        draw = rng.random()
        if draw < 0.1:
            made = [samples.undamaged(scene.pixels), samples.harmless_change(scene, rng)]
        elif draw < 0.18:
            made = [samples.partly_damaged(scene, rng) for _ in range(2)]
        else:
            made = samples.ladder(scene, 2, rng)
        records += [_record(s, np.nan) for s in made if min(s.pixels.shape[:2]) >= _SIDE]
    return stack(records[:count])


def _rated_crops(sources: Sources, rng: Generator) -> list[Tensors]:
    scene = scenes.rated_photo(*sources.rated[rng.integers(len(sources.rated))])
    # The poorly rated photos are few, and they are the ones that show real faults.
    if scene.rating > 0.65 and rng.random() < 0.5:
        return _rated_crops(sources, rng)
    pixels = samples.harmless_change(scene, rng).pixels
    corners = rng.integers(np.array(pixels.shape[:2]) - _SIDE, size=(2, 2))
    return [_record(samples.undamaged(pixels[y:, x:]), scene.rating) for y, x in corners]


def _record(sample: Sample, rating: float) -> Tensors:
    return {
        "pixels": np.pad(sample.pixels[:_SIDE, :_SIDE], ((1, 1), (1, 1), (0, 0)), "symmetric"),
        "rating": np.array(rating, np.float32),
        "similarity": np.array(sample.similarity, np.float32),
        "cell_similarity": sample.cell_similarity[:CELLS, :CELLS].astype(np.float32),
        "cell_labels": sample.cell_labels[:CELLS, :CELLS].astype(np.float32),
    }
