"""How often `qc` fails a spoilt field for the right cause, and how often it fails a sound one.

    python benchmarks/qc_accuracy.py                  # simulated plates
    python benchmarks/qc_accuracy.py FOLDER...        # real fields: a plate of one channel in each
    python benchmarks/qc_accuracy.py --by-size FOLDER # a plate for each image size, as in BBBC038

Real fields are taken to be sound, and copies of them are spoilt. Every plate that is judged has one
spoilt field in five.
"""

import argparse
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from plates import CAMERAS, FAULTS, simulate, spoil_recorded
from timing import row

from iqa_client import FieldQc
from iqa_core.measures.plates.names import parse_name
from iqa_core.measures.qc.judging import MeasuredField, judge_fields
from iqa_core.measures.qc.measuring import measure_plane

SOUND = "sound"
DENSITIES = {"sparse": 0.6, "confluent": 30}
MIN_FIELDS, MAX_FIELDS = 12, 40

Sample = tuple[str, str, NDArray[Any]]
"""A fault or `SOUND`, a well or "", and the pixels. The sound fields come first."""


def simulated_plates(seed: int, repeats: int) -> Iterator[tuple[str, Iterable[Sample]]]:
    random = np.random.default_rng(seed)
    for is_bright, density, bits in product((False, True), DENSITIES, CAMERAS):
        settings = (random, CAMERAS[bits], DENSITIES[density], is_bright)
        faults = [None] * 24 + [*FAULTS] * repeats
        samples = [(fault or SOUND, "", simulate(*settings, fault)) for fault in faults]
        yield f"{'Bright field' if is_bright else 'Fluorescence'}, {density}, {bits} bits", samples


def real_plate(files: Sequence[Path], seed: int, repeats: int) -> Iterator[Sample]:
    random, fields = np.random.default_rng(seed), []
    for file in files[:MAX_FIELDS]:
        name = parse_name(str(file))
        fields.append((name.names["well"] if name else "", Image.open(file).convert("L")))
    yield from ((SOUND, well, np.asarray(image)) for well, image in fields)
    for number, fault in enumerate(FAULTS * repeats):
        well, image = fields[number % len(fields)]
        yield fault, well, spoil_recorded(np.asarray(image), fault, random)


def measure(samples: Iterable[Sample]) -> list[tuple[str, MeasuredField]]:
    return [
        (fault, MeasuredField(FieldQc(path=None, names={"well": well}), measure_plane(pixels)))
        for fault, well, pixels in samples
    ]


def verdicts(fields: Sequence[tuple[str, MeasuredField]]) -> Iterator[tuple[str, FieldQc]]:
    """Judge the spoilt fields a few at a time, each time together with all the sound ones."""
    sound = [field for field in fields if field[0] == SOUND]
    step = len(sound) // 4
    for start in range(len(sound), len(fields), step):
        faults, plate = zip(*sound, *fields[start : start + step], strict=True)
        yield from zip(faults, judge_fields(plate), strict=True)


def report(plates: Iterable[tuple[str, Iterable[tuple[str, FieldQc]]]]) -> None:
    columns = (SOUND, *FAULTS)
    row("Plate", *columns)
    row(*["---"] * (1 + len(columns)))
    all_hits, all_totals = Counter[str](), Counter[str]()
    for name, judged in plates:
        hits, totals = Counter[str](), Counter[str]()
        for fault, record in judged:
            labels = [finding.label for finding in record.findings]
            hits[fault] += bool(labels) if fault == SOUND else fault in labels
            totals[fault] += 1
        row(name, *(f"{hits[c] / totals[c]:.0%}" for c in columns))
        all_hits, all_totals = all_hits + hits, all_totals + totals
    row("All", *(f"{all_hits[c] / all_totals[c]:.0%}" for c in columns))


def find_plates(folders: Sequence[Path], by_size: bool) -> dict[str, list[Path]]:
    plates: dict[str, list[Path]] = {}
    for folder in folders:
        for file in sorted(folder.rglob("*")):
            if file.suffix.lower() in (".png", ".tif", ".tiff") and file.parent.name != "masks":
                with Image.open(file) as image:
                    name = "{} x {}".format(*image.size) if by_size else folder.name
                plates.setdefault(name, []).append(file)
    return {name: files for name, files in plates.items() if len(files) >= MIN_FIELDS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="*", type=Path, help="Of 8-bit images.")
    parser.add_argument("--by-size", action="store_true")
    parser.add_argument("--repeats", type=int, default=10, help="Fields with each fault.")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    settings = arguments.seed, arguments.repeats
    found = find_plates(arguments.folders, arguments.by_size)
    real = ((name, real_plate(files, *settings)) for name, files in found.items())
    plates = real if arguments.folders else simulated_plates(*settings)
    report((name, verdicts(measure(samples))) for name, samples in plates)


if __name__ == "__main__":
    main()
