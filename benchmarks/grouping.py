"""Which image of a pair `groups` lists: copies, edits, worse shots, brackets and real bursts.

python benchmarks/grouping.py DATA [--photos 4] [--kinds REGEX]

DATA is the folder of public test data. Each of its first photos is made into every variant in
photo_variants.py, which takes about 15 s of CPU a photo. Every pair is grouped on its own.
"""

import argparse
import functools
import hashlib
import re
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import photo_variants as variants
from PIL import Image
from timing import row

from iqa_client._groups import Examiner, mark_groups
from iqa_client._jobs import jobs_of_many
from iqa_client._scorer import Outputs, Scorer
from iqa_client._similarity import SIMILARITY
from iqa_core.reading import ReadOptions


def made_pairs(photos, folder):
    random = np.random.default_rng(0)
    for path in photos:
        photo = Image.open(path).convert("RGB")
        makers = variants.worse_shots(photo, random), variants.equals(photo, random)
        for pairs in (variants.copies(photo), variants.edits(photo), *makers):
            for kind, *files in pairs:
                paths = [folder / hashlib.sha256(data).hexdigest() for data in files]
                for file, data in zip(paths, files, strict=True):
                    file.write_bytes(data)
                yield kind, *paths


def real_pairs(data):
    for name, kind in {"partial-defocus": "focus", "exposure": "exposure"}.items():
        files = sorted((data / "real-faults" / name).glob("*.jpg"))
        for pair in zip(files[::2], files[1::2], strict=True):
            yield f"Real {kind} brackets", *pair


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--photos", type=int, default=4)
    parser.add_argument("--kinds", default="")
    args = parser.parse_args()
    examiner, counts = Examiner(Scorer()), defaultdict(Counter)

    @functools.cache
    def examine(path):
        return examiner.examine(next(jobs_of_many([path], ReadOptions())), Outputs(), alone=True)

    def mark(paths):
        return mark_groups([*map(examine, paths)], SIMILARITY)

    photos = sorted(args.data.glob("photos/*.png"))[: args.photos]
    with tempfile.TemporaryDirectory() as folder:
        for kind, *pair in [*made_pairs(photos, Path(folder)), *real_pairs(args.data)]:
            if re.search(args.kinds, kind):
                second, first = mark(pair[::-1])  # so that a tie does not favour the original
                counts[kind].update(pairs=1, first=int(not first.best), second=int(not second.best))
    row("Kind", "Pairs", "The original or better one is listed", "The other is listed")
    for kind, count in counts.items():
        row(kind, count["pairs"], count["first"], count["second"])
    if re.search(args.kinds, "Real bursts"):
        bursts = mark(sorted(args.data.glob("bursts/*/*.jpg")))
        groups, listed = len({r.group for r in bursts} - {None}), sum(not r.best for r in bursts)
        row("Real bursts", f"{len(bursts)} frames", f"{groups} groups", f"{listed} listed")


if __name__ == "__main__":
    main()
