"""The time and memory of `iqa-client qc` on a plate, beside the time of reading it with tifffile.

    python benchmarks/qc_speed.py

Each well has 4 fields of 4 channels. The files are hard links to one well's, so all are in the page
cache and reading is as fast as it can be: from a disk or a network, the ratio is lower.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from materials import script
from memory import MEASURE
from plates import CAMERAS, simulate
from timing import row

READ = """
import pathlib, sys, tifffile
for path in pathlib.Path(sys.argv[1]).iterdir():
    tifffile.imread(path, maxworkers=1)
"""


def write_plate(
    folder: Path, images: list[np.ndarray], wells: int, compression: str | None
) -> None:
    folder.mkdir()
    for image, (field, channel) in zip(images, product(range(1, 5), repeat=2), strict=True):
        first, *others = (
            folder / f"r{well // 24 + 1:02}c{well % 24 + 1:02}f{field:02}p01-ch{channel}sk1.tiff"
            for well in range(wells)
        )
        tifffile.imwrite(first, image, compression=compression)
        for path in others:
            os.link(first, path)


def run(*command: str | Path) -> tuple[float, float, float]:
    """Run a command. Returns its seconds, its CPU seconds and its peak memory in MB."""
    cpu_before, start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-c", MEASURE, *command]))
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu_before
    return time.perf_counter() - start, cpu_s, peak * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--wells", type=int, default=384)
    parser.add_argument("--side", type=int, default=1080)
    arguments = parser.parse_args()
    random = np.random.default_rng(0)
    images = [simulate(random, CAMERAS[12], 3, side=arguments.side) for _ in range(16)]
    title = f"{16 * arguments.wells:,} files of {arguments.side:,} x {arguments.side:,}"
    row(title, "tifffile", "qc", "Ratio", "Ratio of CPU time", "Memory")
    row(*["---"] * 6)
    with tempfile.TemporaryDirectory() as scratch:
        for name, compression in (("LZW", "lzw"), ("Uncompressed", None)):
            write_plate(folder := Path(scratch, name), images, arguments.wells, compression)
            read_s, read_cpu_s, _ = run(sys.executable, "-c", READ, folder)
            qc_s, qc_cpu_s, peak = run(script("iqa-client"), "qc", folder, "--format=csv")
            ratios = f"{qc_s / read_s:.1f}", f"{qc_cpu_s / read_cpu_s:.1f}"
            row(name, f"{read_s:.1f} s", f"{qc_s:.1f} s", *ratios, f"{peak:.0f} MB")


if __name__ == "__main__":
    main()
