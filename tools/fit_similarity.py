"""Fit the projection by which `iqa-client groups` measures similarity, and measure its thresholds.

    python tools/fit_similarity.py BIQ2021 features.npy

BIQ2021 is a clone of that data set; only its train split is read. The features take about 11
minutes on one core, and are kept in the second file for the next run. To change the context
network, set `EMBEDDING_SHA256` to its checksum and run this again.
"""

import csv
import sys
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from iqa_client._groups.examining import embedding_stage
from iqa_core.measures.similarity.scenes import PROJECTION_FILE, signature
from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_core.pipeline.preprocess import small_views

FITTED, HELD_OUT = 3300, 1200
LENGTH = 256
SHRINKAGE = 0.3
CORNERS = np.float32([[0, 0], [1, 0], [1, 1], [0, 1]])


def reframe(pixels, random):
    size, zoom = pixels.shape[1::-1], random.uniform(0.72, 1)
    tilt = np.radians(random.normal(0, 2))
    turn = np.array([[np.cos(tilt), np.sin(tilt)], [-np.sin(tilt), np.cos(tilt)]])
    seen = (CORNERS - 0.5) * zoom @ turn + 0.5 + random.uniform(-1, 1, 2) * (1 - zoom) / 2
    seen += random.normal(0, 0.01, (4, 2))
    warp = cv2.getPerspectiveTransform(np.float32(seen * size), np.float32(CORNERS * size))
    return cv2.warpPerspective(pixels, warp, size, borderMode=cv2.BORDER_REFLECT)


def shake(pixels, random):
    side, angle = int(random.uniform(3, 22)) | 1, random.uniform(0, np.pi)
    reach = np.array([np.cos(angle), np.sin(angle)]) * (side // 2)
    start, end = (np.int32(side // 2 + way * reach).tolist() for way in (-1, 1))
    kernel = cv2.line(np.zeros((side, side), np.float32), start, end, 1)
    return cv2.filter2D(pixels, -1, kernel / kernel.sum())


def expose(pixels, random):
    gains = 2 ** random.uniform(-2.5, 2) * np.exp(random.normal(0, 0.1, 3))
    light = np.clip((np.arange(256)[:, None] / 255) ** 2.2 * gains, 0, 1)
    return cv2.LUT(pixels, (255 * light ** (1 / 2.2)).astype(np.uint8)[None])


def another_shot(pixels, random):
    """The scene framed anew and, by chance, blurred, misexposed, noisy, smaller or compressed."""
    pixels = reframe(pixels, random)
    if random.random() < 0.4:
        pixels = shake(pixels, random)
    elif random.random() < 0.3:
        pixels = cv2.GaussianBlur(pixels, (0, 0), random.uniform(0.5, 4))
    if random.random() < 0.5:
        pixels = expose(pixels, random)
    if random.random() < 0.2:
        noise = random.standard_normal(pixels.shape, np.float32) * random.uniform(3, 20)
        pixels = np.clip(pixels + noise, 0, 255).astype(np.uint8)
    if random.random() < 0.3:
        zoom = random.uniform(0.31, 0.7)
        pixels = cv2.resize(pixels, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    if random.random() < 0.4:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(random.uniform(12, 80))]
        pixels = cv2.imdecode(cv2.imencode(".jpg", pixels, quality)[1], cv2.IMREAD_COLOR)
    return pixels


def extract(folder):
    """[photos, 3, features]: each photo, then two other shots of it."""
    (bundle, stage), random = embedding_stage(), np.random.default_rng(0)
    graph = OnnxGraph(bundle.file(stage), 1)
    with (folder / "Train (Images and MOS).csv").open() as table:
        listed = [folder / "Images" / row[0] for row in csv.reader(table)]
    features = []
    for path in [path for path in listed if path.exists()][: FITTED + HELD_OUT]:
        photo = np.asarray(Image.open(path).convert("RGB"))
        for shot in (photo, another_shot(photo, random), another_shot(photo, random)):
            small = small_views(shot, bundle.manifest)["THUMBNAIL"]
            features.append(graph({"THUMBNAIL": small})["CONTEXT_FEATURES"][0])
    return np.reshape(features, (len(features) // 3, 3, -1))


def fit(features):
    """Whiten the differences within scenes, then keep the directions in which most is left."""
    width = features.shape[-1]
    centre, spread = features.mean((0, 1)), features.std((0, 1))
    scaled = (features - centre) / spread
    within = (scaled - scaled.mean(1, keepdims=True)).reshape(-1, width)
    variances, axes = np.linalg.eigh(within.T @ within / len(within))
    whitening = axes / np.sqrt(variances + SHRINKAGE * variances.mean())
    flat = scaled.reshape(-1, width)
    _, strongest = np.linalg.eigh(whitening.T @ (flat.T @ flat) @ whitening)
    return centre, whitening @ strongest[:, ::-1][:, :LENGTH] / spread[:, None]


def main(folder, cache):
    if not cache.exists():
        np.save(cache, extract(folder))
    features = np.load(cache)
    centre, projection = fit(features[:FITTED].astype(np.float64))
    projection = (projection / np.abs(projection).max()).astype(np.float16)
    np.savez(PROJECTION_FILE, centre=centre.astype(np.float32), projection=projection)

    held_out = signature(features[FITTED:])
    same = np.sum(held_out[:, :1] * held_out[:, 1:], axis=-1)
    others = (held_out[:, 0] @ held_out[:, 0].T)[np.triu_indices(len(held_out), 1)]
    print("| Similarity | Other shots found | Pairs of two files joined, per million |")
    for threshold in (0.7, 0.75, 0.8, 0.85, 0.9, 0.95):
        found, joined = np.mean(same >= threshold), np.mean(others >= threshold)
        print(f"| {threshold} | {found:.0%} | {1e6 * joined:.0f} |")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
