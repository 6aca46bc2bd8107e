"""Small labelled crops, on which the detail network learns.

They come in sets of four: parts of one rated photo, or one scene undamaged and at three levels of
damage. The latter line up to the pixel, so that training can cut and join them.
"""

import numpy as np
from numpy.random import Generator

from iqa_core.base.arrays import Tensors
from iqa_training.default import samples, scenes
from iqa_training.default.detail import BORDER, CELL
from iqa_training.default.samples import Sample
from iqa_training.default.sources import Sources
from iqa_training.fitting.shards import stack

CELLS, SET_SIZE = 6, 4
_SIDE = CELLS * CELL
_SCENE_SIDE = _SIDE + 8  # the damage may trim some
# How a set's scene is made -> how often. None stands for parts of a rated photo, left as they are.
_KINDS = {
    scenes.clean_photo: 0.54,
    scenes.real_photo: 0.09,
    None: 0.28,
    scenes.micrograph: 0.06,
    scenes.screenshot: 0.03,
}


def make_crops(sources: Sources, sets: int, seed: tuple[int, ...]) -> Tensors:
    rng = np.random.default_rng(seed)
    records: list[Tensors] = []
    while len(records) < sets:
        make_scene = list(_KINDS)[rng.choice(len(_KINDS), p=list(_KINDS.values()))]
        if make_scene is None:
            records.append(_rated_set(sources, rng))
            continue
        scene = make_scene(sources, (_SCENE_SIDE, _SCENE_SIDE), rng)
        if min(scene.pixels.shape[:2]) == _SCENE_SIDE:
            records.append(_damaged_set(scene, rng))
    return stack(records)


def _damaged_set(scene: scenes.Scene, rng: Generator) -> Tensors:
    steps = samples.ladder(scene, SET_SIZE - 1, rng)
    assert steps[0].original is not None
    original = samples.undamaged(steps[0].original)
    if rng.random() < 0.35:
        original = samples.resaved(scenes.Scene(original.pixels, scene.rating), rng)
    return stack([_record(sample, np.nan) for sample in (original, *steps)])


def _rated_set(sources: Sources, rng: Generator) -> Tensors:
    path, rating = sources.rated[rng.integers(len(sources.rated))]
    # The poorly rated photos are few, and they are the ones that show real faults.
    if rating > 0.65 and rng.random() < 0.4:
        return _rated_set(sources, rng)
    pixels = samples.harmless_change(scenes.rated_photo(path, rating), rng).pixels
    corners = rng.integers(np.array(pixels.shape[:2]) - _SIDE, size=(SET_SIZE, 2))
    return stack([_record(samples.undamaged(pixels[y:, x:]), rating) for y, x in corners])


def _record(sample: Sample, rating: float) -> Tensors:
    border = ((BORDER, BORDER), (BORDER, BORDER), (0, 0))
    labels = sample.cell_labels[:CELLS, :CELLS]
    # Similarity depends on what a crop shows. Severity does not, so it lets regions be compared.
    severity = np.full((CELLS, CELLS), sample.severity and 0.15 + 0.85 * sample.severity)
    wanted = np.dstack([sample.cell_similarity[:CELLS, :CELLS], severity, labels])
    return {
        "pixels": np.pad(sample.pixels[:_SIDE, :_SIDE], border, "symmetric"),
        "rating": np.array(rating, np.float32),
        "wanted": wanted.astype(np.float32),
    }
