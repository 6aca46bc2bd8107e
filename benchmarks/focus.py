"""The time and memory of `iqa-client focus` on a large stack, beside those of reading it.

    python benchmarks/focus.py

The file is in the page cache, so reading is as fast as it can be: from a disk, the ratio is lower.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from materials import script
from memory import MEASURE
from timing import interleaved, row

from iqa_client import focus
from napari_iqa.sample import focus_series

SIDE = 2048
READ = "import sys, tifffile; tifffile.imread(sys.argv[1])"


def write_stack(path: Path, planes: int, compression: str | None) -> None:
    """The sample series, repeated to fill the planes. It is in focus at 8/12 of the way."""
    series = focus_series()[0][0]
    chosen = series[np.linspace(0, len(series) - 1, planes).round().astype(int)]
    pages = (np.tile(plane, (4, 4))[:SIDE, :SIDE] for plane in chosen)
    layout = {"shape": (planes, SIDE, SIDE), "dtype": np.uint16, "metadata": {"axes": "ZYX"}}
    tifffile.imwrite(path, pages, photometric="minisblack", compression=compression, **layout)


def compare(path: Path, name: str, rounds: int) -> None:
    command = [script("iqa-client"), "focus", str(path)]
    found = interleaved(
        {
            "read": lambda: tifffile.imread(path),
            "focus": lambda: focus(path),
            "read command": lambda: subprocess.check_output([sys.executable, "-c", READ, path]),
            "focus command": lambda: subprocess.check_output(command),
        },
        rounds,
    )
    peak = int(subprocess.check_output([sys.executable, "-c", MEASURE, *command])) * 1024 / 1e6
    for how, suffix in (("as a command", " command"), ("in Python", "")):
        reading, finding = found["read" + suffix], found["focus" + suffix]
        ratio = f"{finding.median_s / reading.median_s:.1f}"
        row(f"{name}, {how}", reading, finding, ratio, f"{peak:.0f} MB" if suffix else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--planes", type=int, default=50)
    parser.add_argument("--rounds", type=int, default=5)
    given = parser.parse_args()
    row(f"{given.planes} x {SIDE:,} x {SIDE:,}, 16 bits", "tifffile", "focus", "Ratio", "Memory")
    row(*["---"] * 5)
    with tempfile.TemporaryDirectory() as folder:
        for name, compression in (("Uncompressed", None), ("Deflate", "zlib")):
            write_stack(path := Path(folder, "stack.tif"), given.planes, compression)
            compare(path, name, given.rounds)


if __name__ == "__main__":
    main()
