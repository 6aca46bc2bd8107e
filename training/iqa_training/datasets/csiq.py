"""CSIQ (Larson and Chandler): `csiq.DMOS.xlsx`, with `dst_imgs.zip` unpacked beside it."""

from iqa_training.datasets.folder import Folder
from iqa_training.datasets.ratings_table import parse_rating
from iqa_training.datasets.records import Dataset, RatedImage
from iqa_training.datasets.sheets import read_sheets

MARKER = "csiq.DMOS.xlsx"

_SHEET = "all_by_image"
_COLUMNS = ("image", "dst_type", "dst_lev", "dmos")
# The workbook's word -> the word in file names, and our label.
_TYPES = {
    "noise": ("AWGN", "noise"),
    "blur": ("BLUR", "blur"),
    "contrast": ("contrast", "low_contrast"),
    "fnoise": ("fnoise", "pink_noise"),
    "jpeg": ("JPEG", "jpeg"),
    "jpeg 2000": ("jpeg2000", "jpeg2000"),
}


def read(folder: Folder) -> Dataset:
    """Its DMOS runs from 0 (best) to 1. Raises `ValueError` for a bad row or a missing image."""
    table = folder.root / MARKER
    rows = next((sheet.rows for sheet in read_sheets(table) if sheet.title == _SHEET), [])
    header = next((n for n, (_, cells) in enumerate(rows) if {*_COLUMNS} <= {*cells}), None)
    if header is None or header + 1 == len(rows):
        raise ValueError(f"{table}: has no sheet {_SHEET} with rows of {', '.join(_COLUMNS)}")
    columns = [rows[header][1].index(name) for name in _COLUMNS]
    names, annotations = [], []
    for line, cells in rows[header + 1 :]:
        reference, kind, level, rating = (cells[column] for column in columns)
        if not reference:
            continue
        if kind not in _TYPES:
            raise ValueError(f"{table}, line {line}: {kind!r} is not one of CSIQ's distortions")
        word, label = _TYPES[kind]
        names.append(f"{reference}.{word}.{level}.png")
        annotations.append((parse_rating(rating, f"{table}, line {line}"), reference, label))
    paths = folder.locate(names, table)
    images = (
        RatedImage(path, *annotation) for path, annotation in zip(paths, annotations, strict=True)
    )
    return Dataset("CSIQ", tuple(images), (1, 0))
