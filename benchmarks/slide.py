"""Time and peak memory of `iqa-client score` on a slide with one soft region.

The slide is tiled from real tissue, under IQA_TEST_DATA, with bare glass around it.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from materials import script
from PIL import Image, ImageFilter
from timing import row

TILE = 1024
GLASS, SHARP, SOFT = range(3)

# A child starts with its parent's peak, so a small process in between does the measuring.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_maxrss, usage.ru_utime + usage.ru_stime)
"""


def write_slide(path: Path, side: int, tissue_share: float) -> list[int]:
    """Returns the soft region's box."""
    section = Path(os.environ["IQA_TEST_DATA"], "instruments/CMU-1-Small-Region.svs")
    sharp = Image.fromarray(tifffile.imread(section)[1900 : 1900 + TILE, 750 : 750 + TILE])
    glass = Image.new("RGB", sharp.size, (243, 243, 243))
    kinds = [glass, sharp, sharp.filter(ImageFilter.GaussianBlur(3))]
    count = side // TILE
    layout = np.full((count, count), GLASS)
    inside = slice(0, round(count * math.sqrt(tissue_share)))
    layout[inside, inside], layout[1:3, 2:4] = SHARP, SOFT
    encoded = [bytes(imagecodecs.jpeg8_encode(np.asarray(kind), 85)) for kind in kinds]
    small = np.array([np.asarray(kind.reduce(8)) for kind in kinds])
    level = Image.fromarray(small[layout].swapaxes(1, 2).reshape(side // 8, side // 8, 3))
    options = {"tile": (TILE, TILE), "compression": "jpeg", "metadata": None}
    with tifffile.TiffWriter(path, bigtiff=True) as writer:
        tiles = (encoded[kind] for kind in layout.flat)
        writer.write(tiles, shape=(side, side, 3), dtype=np.uint8, subifds=2, **options)
        for reduced in (level, level.reduce(4)):
            writer.write(np.asarray(reduced), subfiletype=1, **options)
    return [2 * TILE, TILE, 2 * TILE, 2 * TILE]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=32 * TILE, help=f"a multiple of {TILE}")
    parser.add_argument("--tissue", type=float, default=0.5, help="its share of the slide")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "slide.tif")
        soft = write_slide(path, arguments.side, arguments.tissue)
        row("Run", "Peak memory", "CPU time", f"Blur found (it is at {soft})")
        for flags in ([], ["--resize", "2048"]):
            line = [script("iqa-client"), "score", path, "--format", "jsonl", *flags]
            output = subprocess.check_output([sys.executable, "-c", MEASURE, *line], text=True)
            record, usage = output.splitlines()
            kibibytes, seconds = map(float, usage.split())
            boxes = [f["box"] for f in json.loads(record)["findings"] if "blur" in f["label"]]
            name = " ".join([f"{arguments.side**2 / 1e9:.2f} gigapixels", *flags])
            row(name, f"{kibibytes * 1024 / 1e6:.0f} MB", f"{seconds:.0f} s", boxes)


if __name__ == "__main__":
    main()
