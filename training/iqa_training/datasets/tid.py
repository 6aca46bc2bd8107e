"""TID2008 and TID2013 (Ponomarenko et al.), which share a layout and their first 17 distortions."""

import re

from iqa_core.base.text import read_text
from iqa_training.datasets.folder import Folder
from iqa_training.datasets.ratings_table import parse_rating
from iqa_training.datasets.records import Dataset, RatedImage

MARKER = "mos_with_names.txt"

_LINE = re.compile(r"(\S+)\s+((i\d\d)_(\d\d)_\d\.bmp)", re.IGNORECASE)
_TYPES_IN_2008 = 17
_LABELS = (
    *("noise", "colour_noise", "correlated_noise", "masked_noise", "high_frequency_noise"),
    *("impulse_noise", "quantisation_noise", "blur", "denoising", "jpeg", "jpeg2000"),
    *("jpeg_transmission", "transmission", "pattern_noise", "block_distortion", "mean_shift"),
    *("contrast_change", "saturation_change", "multiplicative_noise", "comfort_noise"),
    *("compressed_noise", "dither", "chromatic_aberration", "sparse_sampling"),
)


def read(folder: Folder) -> Dataset:
    """Its MOS runs from 0 (worst) to 9. Raises `ValueError` for a bad line or a missing image."""
    table = folder.root / MARKER
    names, annotations = [], []
    for number, line in enumerate(read_text(table).splitlines(), 1):
        if not line.strip():
            continue
        place, match = f"{table}, line {number}", _LINE.fullmatch(line.strip())
        if not match or not 1 <= int(match[4]) <= len(_LABELS):
            raise ValueError(f"{place}: not a rating and a name, as in '5.51429 i01_01_1.bmp'")
        names.append(f"distorted_images/{match[2]}")
        annotations.append(
            (parse_rating(match[1], place), match[3].lower(), _LABELS[int(match[4]) - 1])
        )
    if not names:
        raise ValueError(f"{table}: is empty")
    paths = folder.locate(names, table)
    images = tuple(
        RatedImage(path, *annotation) for path, annotation in zip(paths, annotations, strict=True)
    )
    is_2013 = any(image.distortion in _LABELS[_TYPES_IN_2008:] for image in images)
    return Dataset("TID2013" if is_2013 else "TID2008", images, (0, 9))
