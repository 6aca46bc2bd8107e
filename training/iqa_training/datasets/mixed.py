"""Making a data set like LIVE-MD from clean photos, model-labelled by HaarPSI."""

import csv
import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image

from iqa_core.base.arrays import Pixels
from iqa_core.base.outputs import OutputKind, claim_output
from iqa_core.pipeline.preprocess import nothing_to_judge
from iqa_training.damage.compression import resave
from iqa_training.damage.haarpsi import haarpsi
from iqa_training.damage.ranges import to_pixels
from iqa_training.datasets.records import read_pixels
from iqa_training.progress import track

# Level 0 leaves the image as it is.
_BLUR_SIGMAS = (3.2, 3.9, 4.6)
_JPEG_QUALITIES = (27, 18, 12)
_NOISE_VARIANCES = (0.002, 0.008, 0.032)  # of pixels from 0 to 1
_SUFFIXES = (".png", ".bmp", ".tif", ".tiff", ".jpg", ".jpeg", ".webp")
_NEW_FOLDER = OutputKind("empty", lambda _: False, is_folder=True)


def make_mixed(photos: Path, out: Path, count: int, seed: int) -> int:
    """Write 30 images for each of some photos, and `labels.csv`.

    Args:
        photos: A folder of clean ones, at any depth.
        out: A new or empty folder.
        count: How many photos to pick.
        seed: For that choice, and for the noise.

    Returns:
        How many images were written.

    Raises:
        OutputError: `out` is in use.
        ValueError: There are too few photos, or one is blank or tiny.
        ImageError: A photo cannot be read.
    """
    found = sorted(path for path in photos.rglob("[!.]*") if path.suffix.lower() in _SUFFIXES)
    if len(found) < count:
        raise ValueError(f"{photos}: has {len(found)} photos, fewer than --count {count}")
    rng = np.random.default_rng(seed)
    chosen = [found[number] for number in sorted(rng.choice(len(found), count, replace=False))]
    out.parent.mkdir(parents=True, exist_ok=True)
    with claim_output(out, _NEW_FOLDER, [photos]) as output, output.replacing() as partial:
        partial.mkdir()
        rows = []
        for number, path in track(enumerate(chosen, 1), "Damaging photos", count):
            clean, reference = read_pixels(path), f"{number:03}-{path.stem}"
            if reasons := nothing_to_judge(clean):
                raise ValueError(f"{path}: cannot serve as a reference ({reasons.pop()})")
            for label, levels, pixels in _variants(clean, rng):
                name = f"{reference}_{levels}.png"
                Image.fromarray(pixels).save(partial / name, compress_level=1)
                score = f"{100 * haarpsi(clean, pixels):.3f}"
                rows.append((name, reference, label, score, "HaarPSI"))
        with (partial / "labels.csv").open("w", newline="", encoding="utf-8") as file:
            headings = ("image", "reference", "distortion", "score", "labelled_by")
            csv.writer(file).writerows([headings, *rows])
    return len(rows)


def _variants(clean: Pixels, rng: Generator) -> Iterator[tuple[str, str, Pixels]]:
    """Every pair of levels but (0, 0), for blur then JPEG and for blur then noise."""
    blurred = [clean, *(_blur(clean, sigma) for sigma in _BLUR_SIGMAS)]
    for first, second in list(itertools.product(range(4), repeat=2))[1:]:
        compressed = noisy = blurred[first]
        if second:
            compressed = resave(compressed, "JPEG", quality=_JPEG_QUALITIES[second - 1])
            deviation = 255 * math.sqrt(_NOISE_VARIANCES[second - 1])
            noisy = to_pixels(noisy + deviation * rng.standard_normal(noisy.shape, np.float32))
        yield "blur_jpeg", f"blur{first}_jpeg{second}", compressed
        yield "blur_noise", f"blur{first}_noise{second}", noisy


def _blur(pixels: Pixels, sigma: float) -> Pixels:
    window = int(3 * sigma) | 1
    return to_pixels(cv2.GaussianBlur(pixels.astype(np.float32), (window, window), sigma))
