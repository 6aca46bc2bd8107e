"""The pictures that training starts from, split by source picture into training and validation."""

import csv
import functools
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Pixels

_GOOD_RATING = 0.76


@dataclass(frozen=True)
class Sources:
    rated: list[tuple[Path, float]]
    """Real photos with people's mean rating, from BIQ2021's train split."""
    lossless: list[Path]
    large_jpegs: list[Path]
    microscopy: list[Path]

    @functools.cached_property
    def well_rated(self) -> list[tuple[Path, float]]:
        return [(path, rating) for path, rating in self.rated if rating >= _GOOD_RATING]


def find_sources(data: Path, validation_share: float, validation: bool) -> Sources:
    def on_this_side(name: str) -> bool:
        return (zlib.crc32(name.encode()) % 1000 < validation_share * 1000) == validation

    def find(pattern: str) -> list[Path]:
        paths = sorted(data.glob(pattern))
        if not paths:
            raise FileNotFoundError(f"{data / pattern}: no such images; see docs/training.md")
        return paths

    images = {path.name.lower(): path for path in find("BIQ2021/Images/*")}
    with (data / "BIQ2021" / "Train (Images and MOS).csv").open(encoding="utf-8-sig") as table:
        rows = [row for row in csv.DictReader(table) if on_this_side(row["Image Name"])]
    lossless = find("codec-corpus/CID22/**/*.png") + find("codec-corpus/clic2025/**/*.png")
    return Sources(
        rated=[(images[row["Image Name"].lower()], float(row["MOS"])) for row in rows],
        lossless=[path for path in lossless if on_this_side(path.name)],
        # A folder holds views of one subject, which must stay on one side.
        large_jpegs=[p for p in find("dreambooth/dataset/*/*.jpg") if on_this_side(p.parent.name)],
        microscopy=[p for p in find("dsbowl/stage1_train/*/images/*.png") if on_this_side(p.name)],
    )


def load(path: Path) -> Pixels:
    try:
        with Image.open(path) as image:
            return np.asarray(image.convert("RGB"))
    except OSError as error:
        raise ValueError(f"{path}: {error}") from error


load_cached = functools.lru_cache(maxsize=1200)(load)
