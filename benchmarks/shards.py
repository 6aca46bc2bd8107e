"""`iqa-client score` on shards: the rate beside a folder's, and memory against the number of rows.

python benchmarks/shards.py [rate|memory]
"""

import functools
import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from materials import photo_folder, script
from memory import MEASURE
from PIL import Image
from timing import interleaved, row

from iqa_client import Client

PHOTOS = 100
SCORED_ONE_IN = 200  # the other rows are too small to judge, so that 100,000 take under a minute


def rate(folder: Path) -> None:
    links = photo_folder(folder / "links", PHOTOS, 512, 384)
    photos = shutil.copytree(links, folder / "photos")  # tar would store them as links
    sources = {"folder": photos}
    for name, form in (("tar", "tar"), ("tar.gz", "gztar"), ("zip", "zip")):
        sources[name] = Path(shutil.make_archive(str(photos), form, photos))
    sources["Parquet"] = folder / "photos.parquet"
    images = [path.read_bytes() for path in sorted(photos.iterdir())]
    pq.write_table(pa.table({"image": images}), sources["Parquet"])
    with Client() as client:

        def score(source: Path) -> None:
            assert sum(bool(r.score) for r in client.score_many(source, maps=False)) == PHOTOS

        timings = interleaved({n: functools.partial(score, s) for n, s in sources.items()}, 3)
    row("Source", "Images a second", "Of a folder's rate")
    for name, timing in timings.items():
        share = timings["folder"].median_s / timing.median_s
        row(name, f"{PHOTOS / timing.median_s:.1f}", f"{share:.0%}")


def write_shards(folder: Path, count: int) -> list[Path]:
    rng, encoded = np.random.default_rng(0), []
    for side in (64, 16):
        pixels = rng.integers(0, 255, (side, side, 3), np.uint8)
        Image.fromarray(pixels).save(buffer := io.BytesIO(), "JPEG")
        encoded.append(buffer.getvalue())
    # The padding makes every row distinct, and a shard larger than any buffer.
    images = [encoded[n % SCORED_ONE_IN > 0] + b"%2000d" % n for n in range(count)]
    tar, parquet = folder / f"{count}.tar", folder / f"{count}.parquet"
    with tarfile.open(tar, "w") as archive:
        for number, data in enumerate(images):
            header = tarfile.TarInfo(f"{number:09}.jpg")
            header.size = len(data)
            archive.addfile(header, io.BytesIO(data))
    pq.write_table(pa.table({"image": images}), parquet)
    return [tar, parquet]


def memory(folder: Path) -> None:
    row("Shard", "Rows", "Peak memory")
    for count in (1000, 100_000):
        for shard in write_shards(folder, count):
            command = [script("iqa-client"), "score", shard, "-o", f"{shard}.scores.parquet"]
            peak = int(subprocess.check_output([sys.executable, "-c", MEASURE, *command]))
            row(shard.suffix[1:], f"{count:,}", f"{peak * 1024 / 1e6:.0f} MB")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("rate", "memory"):
        with tempfile.TemporaryDirectory() as temporary:
            {"rate": rate, "memory": memory}[part](Path(temporary))
