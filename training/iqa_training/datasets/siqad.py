"""SIQAD (Yang, Fang and Lin): screen content, with `DMOS_SIQAD.mat` beside `DistortedImages`."""

import itertools

from iqa_training.datasets.folder import Folder
from iqa_training.datasets.matlab import read_vector
from iqa_training.datasets.records import Dataset, RatedImage

MARKER = "DMOS_SIQAD.mat"

_REFERENCES, _LEVELS = 20, 7
_LABELS = ("noise", "blur", "motion_blur", "contrast_change", "jpeg", "jpeg2000", "layer_coding")


def read(folder: Folder) -> Dataset:
    """The ratings are a matrix of 49 x 20: a column for each reference, by distortion and level."""
    table = folder.root / MARKER
    places = list(itertools.product(range(_REFERENCES), range(len(_LABELS)), range(_LEVELS)))
    ratings = read_vector(table, "DMOS", len(places), rows=len(_LABELS) * _LEVELS)
    names = [f"DistortedImages/cim{r + 1}_{kind + 1}_{level + 1}.bmp" for r, kind, level in places]
    images = (
        RatedImage(path, float(rating), f"cim{reference + 1}", _LABELS[kind])
        for path, rating, (reference, kind, _) in zip(
            folder.locate(names, table), ratings, places, strict=True
        )
    )
    return Dataset("SIQAD", tuple(images), (100, 0))
