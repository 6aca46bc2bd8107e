"""ESPL-LIVE HDR (Kundu, Ghadiyaram, Bovik and Evans): tone-mapped and fused pictures in `Images`.

Its list is a text file with lines of a name, a mean rating and a deviation. That file is known by
its content, as public loaders do not agree on its name.
"""

import re
from pathlib import Path

from iqa_core.base.text import open_text
from iqa_training.datasets.folder import Folder
from iqa_training.datasets.ratings_table import parse_rating
from iqa_training.datasets.records import Dataset, RatedImage

# The end of a file's name -> our label.
_METHODS = {
    "DurandTMO": "durand",
    "DurandTMO4t": "durand",
    "FattalTMO": "fattal",
    "ReinhardTMO": "reinhard",
    "WardHistAdjTMO": "ward",
    "GA": "global_energy",
    "LA_Sig_11": "local_energy",
    "Paul": "paul",
    "PeceKautz": "pece_kautz",
    "RamanTMO": "raman",
    "grunge2": "grunge",
    "surreal": "surreal",
}
# A few names have the extension twice.
_ENTRY = re.compile(rf"(([HV]_.+)_({'|'.join(_METHODS)})(?:\.PNG)+)[\s,]+([^\s,]+)(?:[\s,].*)?")


def find_lists(folder: Folder) -> list[Path]:
    """The text files beside `Images` that rate its pictures; none in any other kind of folder."""
    texts = sorted(folder.root.glob("*.txt")) if (folder.root / "Images").is_dir() else []
    return [path for path in texts if any(map(_ENTRY.fullmatch, _lines(path)[:2]))]


def read(folder: Folder, table: Path) -> Dataset:
    """A picture's reference is its scene, and its distortion is the method that made it."""
    names, annotations = [], []
    for number, line in enumerate(_lines(table), 1):
        place = f"{table}, line {number}"
        if match := _ENTRY.fullmatch(line):
            names.append(f"Images/{match[1]}")
            annotations.append((parse_rating(match[4], place), match[2], _METHODS[match[3]]))
        elif line and number > 1:  # the first may hold headings
            raise ValueError(f"{place}: not a name and a rating, as in 'H_507_Paul.PNG 54.8 10.5'")
    paths = folder.locate(names, table)
    images = (
        RatedImage(path, *annotation) for path, annotation in zip(paths, annotations, strict=True)
    )
    return Dataset("ESPL-LIVE HDR", tuple(images), (0, 100))


def _lines(path: Path) -> list[str]:
    with open_text(path) as file:
        return [line.strip() for line in file]
