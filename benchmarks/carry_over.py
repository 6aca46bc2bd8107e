"""How models rank blur and compression that LIVE lacks: SROCC with HaarPSI, so model-labelled."""

import argparse
from pathlib import Path

import cv2
import numpy as np
from materials import DATA
from numpy.random import Generator
from PIL import Image
from timing import row

from iqa_client import Client
from iqa_core.base.arrays import Array, Pixels
from iqa_training.damage import blur, compression
from iqa_training.damage.haarpsi import haarpsi
from iqa_training.damage.ranges import between, to_pixels
from iqa_training.evaluation.statistics import srocc

SIDE = 256


def cropped_jpeg(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """Its blocks lie off the 8-pixel grid."""
    top, left = rng.integers(1, 8, 2)
    padded = np.pad(pixels, ((top, 0), (left, 0), (0, 0)), "symmetric")
    return compression.jpeg(padded, severity, rng)[top:, left:]


def flat_blocks(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """As a quadtree codec does, it flattens the largest blocks that have little contrast."""
    coded = pixels.astype(np.float32)
    for size in (2, 4, 8, 16):
        blocks = pixels.reshape(SIDE // size, size, SIDE // size, size, 3)
        flat = np.ptp(blocks.mean(4, keepdims=True), (1, 3), keepdims=True) < between(
            12, 110, severity
        )
        means = blocks.mean((1, 3), np.float32, keepdims=True)
        coded = np.where(flat, means, coded.reshape(blocks.shape)).reshape(pixels.shape)
    return to_pixels(cv2.GaussianBlur(coded, (0, 0), 0.6))


def avif(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    return compression.resave(
        pixels, "AVIF", quality=round(55 * (1 - severity)), speed=9, max_threads=1
    )


def blurred_jpeg(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    return compression.jpeg(blur.gaussian(pixels, severity, rng), rng.uniform(0.2, 0.7), rng)


# Method -> its highest severity. LIVE has the first three.
METHODS = {
    blur.gaussian: 0.6,
    compression.jpeg: 0.85,
    compression.jpeg2000: 0.75,
    blur.disc: 0.6,
    blur.resample: 0.6,
    blur.denoise: 0.8,
    blur.straight_motion: 0.5,
    compression.webp: 1,
    compression.jpeg_other_tables: 0.7,
    cropped_jpeg: 0.85,
    flat_blocks: 1,
    avif: 1,
    blurred_jpeg: 0.6,
}


def damaged(photos: list[Path]) -> list[tuple[str, float, Pixels]]:
    """Of each photo's centre, a mild and a heavy version by each method."""
    rng, made = np.random.default_rng(0), []
    for path in photos:
        whole = np.asarray(Image.open(path).convert("RGB"))
        top, left = ((size - SIDE) // 2 for size in whole.shape[:2])
        clean = np.ascontiguousarray(whole[top : top + SIDE, left : left + SIDE])
        for method, highest in METHODS.items():
            for half in (0, 1):
                pixels = np.ascontiguousarray(
                    method(clean, highest * (half + rng.random()) / 2, rng)
                )
                made.append((method.__name__, haarpsi(clean, pixels), pixels))
    return made


def spread_over_photos(scores: Array, labels: Array, photos: int) -> str:
    """The range that holds SROCC 9 times in 10 when the photos are drawn again."""
    scores, labels = scores.reshape(photos, -1), labels.reshape(photos, -1)
    draws = np.random.default_rng(0).integers(photos, size=(500, photos))
    found = [srocc(scores[draw].ravel(), labels[draw].ravel()) for draw in draws]
    return "{:.2f} to {:.2f}".format(*np.quantile(found, (0.05, 0.95)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="+")
    parser.add_argument("--photos", type=int, default=16, help="how many of the test data's")
    arguments = parser.parse_args()
    photos = sorted((DATA / "photos").glob("*.png"))[: arguments.photos]
    kinds, labels, images = zip(*damaged(photos), strict=True)
    groups = {"all": np.full(len(kinds), True)} | {kind: np.equal(kinds, kind) for kind in kinds}
    row("SROCC", *groups, "range of all")
    for model in arguments.models:
        with Client(model=model) as client:
            scores = np.array([r.score or 0 for r in client.score_many(images, maps=False)])
        figures = [f"{srocc(scores[g], np.array(labels)[g]):.2f}" for g in groups.values()]
        row(model, *figures, spread_over_photos(scores, np.array(labels), len(photos)))


if __name__ == "__main__":
    main()
