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

PHONE_SET = 3
_BIQ2021_SUBSETS = {"ss01": 0, "ss02": 1}  # by the start of a file's name; the rest are 2
_GOOD_RATING = 0.76
_SHOTS_OF_A_ROOM = 20  # LOL numbers its pairs in the order of shooting


class Rated(NamedTuple):
    path: Path
    rating: float
    """People's mean rating, from 0 to 1."""
    rated_set: int
    """0 to 2 for BIQ2021's subsets, whose mean ratings differ widely, or `PHONE_SET`."""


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
    def _files(self) -> list[tuple[Path, float]]:
        """Every file, with its rating or 0."""
        listed = [item for field in fields(self) for item in getattr(self, field.name)]
        listed += map(well_exposed_twin, self.dim)
        return [item[:2] if isinstance(item, Rated) else (item, 0.0) for item in listed]

    @functools.cached_property
    def fingerprint(self) -> list[tuple[str, int, float]]:
        """Each file's name, checksum and rating, for keying what is made from them."""
        return [(p.name, zlib.crc32(p.read_bytes()), rating) for p, rating in self._files]

    def check_images(self) -> None:
        """Decode every image, since a damaged one found late would cost all the work so far.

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

    def in_split(name: object) -> bool:
        return (zlib.crc32(str(name).encode()) % 1000 < validation_share * 1000) == validation

    def find(pattern: str) -> list[Path]:
        paths = sorted(data.glob(pattern))
        if not paths:
            raise FileNotFoundError(f"{data / pattern}: no such files; see docs/training.md")
        return paths

    def rated(images: str, table: str, name: str, rating: str) -> list[tuple[Path, float]]:
        paths = {path.name.lower(): path for path in find(images)}
        with find(table)[0].open(encoding="utf-8-sig") as file:
            try:
                rows = [row for row in csv.DictReader(file) if in_split(row[name])]
                return [(paths[row[name].lower()], float(row[rating])) for row in rows]
            except KeyError as error:
                raise FileNotFoundError(f"{data / table}: no column or image {error}") from error

    lossless = find("codec-corpus/CID22/**/*.png") + find("codec-corpus/clic2025/**/*.png")
    dim = find("LOL/LOLdataset/our485/low/*.png")
    biq2021 = rated("BIQ2021/Images/*", "BIQ2021/Train*.csv", "Image Name", "MOS")
    phone = rated("live-challenge/*", "live-challenge/labels.csv", "image", "mos")
    return Sources(
        rated=[Rated(p, mos, _BIQ2021_SUBSETS.get(p.name[:4].lower(), 2)) for p, mos in biq2021],
        phone=[Rated(path, mos / 100, PHONE_SET) for path, mos in phone],
        lossless=[path for path in lossless if in_split(path.name)],
        # A folder holds views of one subject, which must stay on one side.
        large_jpegs=[p for p in find("dreambooth/dataset/*/*.jpg") if in_split(p.parent.name)],
        microscopy=[p for p in find("dsbowl/stage1_train/*/images/*.png") if in_split(p.name)],
        dim=[path for path in dim if in_split(int(path.stem) // _SHOTS_OF_A_ROOM)],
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
