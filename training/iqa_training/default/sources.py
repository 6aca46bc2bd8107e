"""The pictures that training starts from, split by source picture into training and validation."""

import csv
import functools
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Pixels
from iqa_core.base.cores import usable_cores

_GOOD_RATING = 0.76
_SHOTS_OF_A_ROOM = 20  # LOL numbers its pairs in the order of shooting


class Rated(NamedTuple):
    path: Path
    rating: float
    """People's mean rating, from 0 to 1."""


@dataclass(frozen=True)
class Sources:
    rated: list[Rated]
    """BIQ2021's train split."""
    phone: list[Rated]
    """LIVE Challenge."""
    lossless: list[Path]
    large_jpegs: list[Path]
    microscopy: list[Path]
    dim: list[Path]
    """LOL's dark frames. Each has a well-exposed twin in the folder `high` beside its own."""

    @functools.cached_property
    def well_rated(self) -> list[Rated]:
        return [photo for photo in self.rated if photo.rating >= _GOOD_RATING]

    @property
    def subsets(self) -> list[int]:
        """Which of BIQ2021's three subsets each of `rated` is in, from 0, by its file's name."""
        prefixes = {"ss01": 0, "ss02": 1}
        return [prefixes.get(path.name[:4].lower(), 2) for path, _ in self.rated]

    @property
    def _files(self) -> list[tuple[Path, float]]:
        """Every file, with its rating or 0."""
        listed = [item for field in fields(self) for item in getattr(self, field.name)]
        listed += map(well_exposed_twin, self.dim)
        return [item if isinstance(item, Rated) else (item, 0.0) for item in listed]

    @functools.cached_property
    def fingerprint(self) -> list[tuple[str, int, float]]:
        """Each file's name, checksum and rating, for keying what is made from them."""
        return [(p.name, zlib.crc32(p.read_bytes()), rating) for p, rating in self._files]

    def check_images(self) -> None:
        """Mending a file changes `fingerprint`, so one found late would cost all the work so far.

        Raises:
            ValueError: An image is damaged.
        """
        with ThreadPoolExecutor(usable_cores()) as pool:
            for _ in pool.map(lambda file: load(file[0]).shape, self._files):
                pass


def find_sources(data: Path, validation_share: float, validation: bool) -> Sources:
    """One side of the split of the folders under `data`, which docs/training.md lists.

    Raises:
        FileNotFoundError: A set, or an image that a table rates, is missing.
    """

    def on_this_side(name: object) -> bool:
        return (zlib.crc32(str(name).encode()) % 1000 < validation_share * 1000) == validation

    def find(pattern: str) -> list[Path]:
        paths = sorted(data.glob(pattern))
        if not paths:
            raise FileNotFoundError(f"{data / pattern}: no such files; see docs/training.md")
        return paths

    def rated(images: str, table: str, name: str, rating: str, best: float) -> list[Rated]:
        paths = {path.name.lower(): path for path in find(images)}
        with find(table)[0].open(encoding="utf-8-sig") as file:
            try:
                rows = [row for row in csv.DictReader(file) if on_this_side(row[name])]
                return [Rated(paths[row[name].lower()], float(row[rating]) / best) for row in rows]
            except KeyError as error:
                raise FileNotFoundError(f"{data / table}: no column or image {error}") from error

    lossless = find("codec-corpus/CID22/**/*.png") + find("codec-corpus/clic2025/**/*.png")
    dim = find("LOL/LOLdataset/our485/low/*.png")
    return Sources(
        rated=rated("BIQ2021/Images/*", "BIQ2021/Train*.csv", "Image Name", "MOS", 1),
        phone=rated("live-challenge/*", "live-challenge/labels.csv", "image", "mos", 100),
        lossless=[path for path in lossless if on_this_side(path.name)],
        # A folder holds views of one subject, which must stay on one side.
        large_jpegs=[p for p in find("dreambooth/dataset/*/*.jpg") if on_this_side(p.parent.name)],
        microscopy=[p for p in find("dsbowl/stage1_train/*/images/*.png") if on_this_side(p.name)],
        dim=[path for path in dim if on_this_side(int(path.stem) // _SHOTS_OF_A_ROOM)],
    )


def well_exposed_twin(dim: Path) -> Path:
    return dim.parent.with_name("high") / dim.name


def load(path: Path) -> Pixels:
    try:
        with Image.open(path) as image:
            return np.asarray(image.convert("RGB"))
    except OSError as error:
        raise ValueError(f"{path}: {error}") from error


load_cached = functools.lru_cache(maxsize=1200)(load)
