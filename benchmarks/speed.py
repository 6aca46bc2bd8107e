"""Speed beside OpenCV's BRISQUE. Run it on an idle machine."""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from materials import BRISQUE_FILES, Server, mosaic, new_brisque, photo_folder, script
from timing import Timing, interleaved, row

from iqa_client import Client

CALLERS = 8
BRISQUE_ONE = """
import cv2, sys; print(cv2.quality.QualityBRISQUE_compute(cv2.imread(sys.argv[1]), *sys.argv[2:]))
"""
# One process a core, each with the model loaded once and OpenCV's own threads off.
BRISQUE_FOLDER = """
import cv2, glob, multiprocessing, os, sys
cv2.setNumThreads(1)
model = cv2.quality.QualityBRISQUE_create(*sys.argv[2:])
def score(path): return model.compute(cv2.imread(path))[0]
with multiprocessing.get_context("fork").Pool(len(os.sched_getaffinity(0))) as pool:
    print(pool.map(score, glob.glob(sys.argv[1] + "/*.jpg"), 4))
"""


def run(*line: str | Path) -> None:
    subprocess.run(line, check=True, stdout=subprocess.DEVNULL)


def report(work: str, times: dict[str, Timing], at_most: float) -> None:
    (_, ours), (other, theirs) = times.items()
    ratio = ours.median_s / theirs.median_s
    verdict = "met" if ratio <= at_most else "MISSED"
    row(work, ours, f"{other}: {theirs}", f"{ratio:.2f}", f"{at_most:.2f}, {verdict}")


def pair(times: dict[str, Timing], *names: str) -> dict[str, Timing]:
    return {name: times[name] for name in names}


def arrays(client: Client) -> None:
    brisque, models = new_brisque(), {"default": client, "fast": Client(model="fast")}

    def compare(width: int, height: int, rounds: int, *targets: float) -> None:
        pixels = mosaic(width, height)
        bgr = np.ascontiguousarray(pixels[..., ::-1])
        work = {name: functools.partial(model.score, pixels) for name, model in models.items()}
        times = interleaved(work | {"BRISQUE": lambda: brisque.compute(bgr)}, rounds)
        for name, target in zip(models, targets, strict=True):
            report(f"Array, {width} x {height}, `{name}`", pair(times, name, "BRISQUE"), target)

    compare(768, 512, 60, 1.4, 0.6)
    compare(1920, 1080, 20, 0.6, 0.45)
    compare(4000, 3000, 7, 0.4, 0.35)
    large, small = mosaic(5000, 4000), mosaic(1600, 1250)
    work = {"ours": lambda: client.score(large), "2 MP": lambda: client.score(small)}
    report("Array, 20 MP", interleaved(work, 7), 11)


def commands(folder: Path, files: int) -> None:
    many = photo_folder(folder / "many", files, 1920, 1080)
    few = photo_folder(folder / "few", files // 10, 1920, 1080)
    one = photo_folder(folder / "one", 1, 768, 512) / "00000.jpg"
    score = [script("iqa-client"), "score"]
    # An install from a wheel has bytecode; here the first, untimed round writes it for both.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PYTHONPYCACHEPREFIX"] = str(folder / "bytecode")
    cold = {
        "ours": lambda: run(*score, one),
        "BRISQUE": lambda: run(sys.executable, "-c", BRISQUE_ONE, one, *BRISQUE_FILES),
    }
    report("Cold command, one 768 x 512 JPEG", interleaved(cold, 11), 2)
    work = {
        "default": lambda: run(*score, many),
        "fast": lambda: run(*score, many, "--model=fast"),
        "BRISQUE": lambda: run(sys.executable, "-c", BRISQUE_FOLDER, many, *BRISQUE_FILES),
        "a tenth": lambda: run(*score, few),
    }
    times = interleaved(work, 3, warm=False)
    for name, other, target in (
        ("default", "BRISQUE", 1),
        ("fast", "BRISQUE", 0.5),
        ("default", "a tenth", 11),
    ):
        report(f"Folder, {files:,} 2 MP JPEGs, `{name}`", pair(times, name, other), target)


def served(client: Client, folder: Path) -> None:
    with (
        Server() as server,
        Client(server.address) as remote,
        ThreadPoolExecutor(CALLERS) as callers,
    ):

        def compare(count: int, width: int, height: int, rate: float) -> None:
            paths = photo_folder(folder / f"served{width}", count, width, height).iterdir()
            files = [path.read_bytes() for path in paths]
            work = {
                "ours": lambda: list(callers.map(remote.score, files)),
                "in process": lambda: list(client.score_many(files)),
            }
            report(
                f"Triton, {CALLERS} callers, {count} JPEGs of {width} x {height}",
                interleaved(work, 3),
                1 / rate,
            )

        compare(120, 768, 512, 0.7)
        compare(60, 1920, 1080, 0.9)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=1000, help="in the folder")
    parser.add_argument("--only", choices=["arrays", "commands", "served"])
    options, client = parser.parse_args(), Client()
    print(f"{len(os.sched_getaffinity(0))} cores. Medians, with quartiles.\n")
    row("Work", "Ours", "Against", "Ratio", "Target")
    row(*["---"] * 5)
    with tempfile.TemporaryDirectory() as folder:
        parts = {
            "arrays": lambda: arrays(client),
            "commands": lambda: commands(Path(folder), options.files),
            "served": lambda: served(client, Path(folder)),
        }
        for name in [options.only] if options.only else parts:
            parts[name]()


if __name__ == "__main__":
    main()
