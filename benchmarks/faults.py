"""Measures of what a model says of real faults, canvases, empty frames and local damage."""

from collections.abc import Callable, Sequence
from pathlib import Path

import behaviour
import numpy as np
from behaviour import Pixels, scores
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from PIL import Image
from scipy.ndimage import gaussian_laplace

from iqa_client import Client
from iqa_training.datasets import open_dataset

BLURS = ("blur", "motion_blur")
COLOURS = ((255, 255, 255), (0, 0, 0), (128, 128, 128), (200, 30, 30))


def load(folder: Path, pattern: str = "*.jpg") -> list[Pixels]:
    return [np.asarray(Image.open(path).convert("RGB")) for path in sorted(folder.rglob(pattern))]


def well_rated(folder: Path) -> list[Pixels]:
    """The photos of a set, rated from 0 to 1, that people put over 0.7."""
    return [image.read() for image in open_dataset(folder).images if image.rating > 0.7]


def named(client: Client, photos: Sequence[Pixels | Path], *labels: str) -> list[bool]:
    return [result.distortion in labels for result in client.score_many(photos, maps=False)]


def dark_and_blown(photos: Sequence[Pixels]) -> tuple[list[Pixels], list[Pixels]]:
    """Those whose median grey is under 20, and those with 30% of their pixels at 250 or more."""
    pairs = [(photo, behaviour.grey(photo)) for photo in photos]
    dark = [photo for photo, grey in pairs if np.median(grey) < 20]
    return dark, [photo for photo, grey in pairs if (grey >= 250).mean() >= 0.3]


def sharper_cells_higher(client: Client, first: Pixels, second: Pixels) -> NDArray[np.bool_]:
    """For each cell where one shot has twice the other's fine contrast: is its map higher?"""
    contrasts = [_fine_contrast(shot) for shot in (first, second)]
    is_plain = np.maximum(*contrasts) > np.maximum(2 * np.minimum(*contrasts), 1.5)
    lead = client.score(first).quality_map - client.score(second).quality_map
    return (lead * np.subtract(*contrasts) > 0)[is_plain]


def misfocused_parts(first: Pixels, second: Pixels, cells: int = 5) -> list[Pixels]:
    """Of each shot, the square where the other is most plainly sharper, if it is twice as sharp."""
    window, parts = (cells, cells), []
    for soft, sharp in ((first, second), (second, first)):
        own, other = (
            sliding_window_view(_fine_contrast(shot)[:-1, :-1], window).mean((2, 3))
            for shot in (soft, sharp)
        )
        ratios = other / np.maximum(own, 0.75)
        if ratios.max() >= 2:
            top, left = 32 * np.array(np.unravel_index(ratios.argmax(), ratios.shape))
            parts.append(soft[top : top + 32 * cells, left : left + 32 * cells])
    return parts


def noisy_twins_lower(client: Client, folder: Path) -> NDArray[np.bool_]:
    """For PolyU's crops, each a shot at a high ISO beside the mean of many such shots."""
    noisy = sorted(folder.glob("*_real.JPG"))
    clean = [path.with_name(path.name.replace("_real", "_mean")) for path in noisy]
    return scores(client, noisy) < scores(client, clean)


def _fine_contrast(shot: Pixels) -> NDArray[np.float32]:
    energy = gaussian_laplace(behaviour.grey(shot).astype(np.float32), 1) ** 2
    return np.sqrt(Image.fromarray(energy).reduce(32))


def on_canvas(photo: Pixels, number: int) -> Pixels:
    """By `number`: each colour, as a canvas, a letterbox or a thin border, and then as a JPEG."""
    down, across = ((170, 250), (90, 0), (14, 14))[number % 3]
    canvas = np.full(np.add(photo.shape, (2 * down, 2 * across, 0)), COLOURS[number % 4], np.uint8)
    canvas[down : down + photo.shape[0], across : across + photo.shape[1]] = photo
    return behaviour.jpeg(canvas, 95)


def canvas_drift(client: Client, photos: Sequence[Pixels]) -> float:
    framed = [on_canvas(photo, number) for number, photo in enumerate(photos)]
    return float(np.abs(scores(client, framed) - scores(client, photos)).mean())


def cut_out(photo: Pixels) -> Pixels:
    """A disc from the middle, with a sharp edge, on white."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in photo.shape[:2]), indexing="ij")
    disc = np.where((np.hypot(x, y) < 0.8)[..., None], photo, 255).astype(np.uint8)
    return np.pad(disc, ((150, 150), (150, 150), (0, 0)), constant_values=255)


def quarters_found(client: Client, photos: Sequence[Pixels], label: str) -> list[bool]:
    """Whether damage to one quarter is named, in a box whose overlap over union is 0.4."""
    damage, levels = behaviour.LADDERS[label]
    found = []
    for number, photo in enumerate(photos):
        height, width = (side // 2 for side in photo.shape[:2])
        left, top = width * (number % 2), height * (number // 2 % 2)
        quarter, pixels = np.s_[top : top + height, left : left + width], photo.copy()
        pixels[quarter] = damage(photo, levels[1])[quarter]
        boxes = [f.box for f in client.score(pixels, maps=False).findings if f.label == label]
        found.append(any(_overlap(box, (left, top, width, height)) >= 0.4 for box in boxes))
    return found


def _overlap(first: Sequence[int], second: Sequence[int]) -> float:
    starts, sizes = np.array([first[:2], second[:2]]), np.array([first[2:], second[2:]])
    shared = ((starts + sizes).min(0) - starts.max(0)).clip(0).prod()
    return float(shared / (sizes.prod(1).sum() - shared))


def delivery_faults(client: Client, photos: Sequence[Pixels]) -> dict[str, tuple[float, float]]:
    """For each fault of editing or delivery: the share named, and the share that score lower."""

    def middle(label: str) -> Callable[[Pixels], Pixels]:
        damage, levels = behaviour.LADDERS[label]
        return lambda photo: damage(photo, levels[1])

    cases = {
        "WebP": ("compression", middle("compression")),
        "AVIF": ("compression", lambda p: behaviour.resave(p, "AVIF", quality=15, speed=7)),
        "Oversharpening": (
            "oversharpening",
            lambda p: behaviour.jpeg(middle("oversharpening")(p), 92),
        ),
        "Banding": ("banding", middle("banding")),
        "Colour cast": ("color_cast", lambda p: behaviour.jpeg(middle("color_cast")(p), 92)),
        "Blur under lettering": ("blur", lambda p: behaviour.watermark(middle("blur")(p))),
        "Grey block": ("transmission", lambda p: behaviour.cut_off(p, 0.2 + p.sum() % 5 / 10)),
    }
    before, figures = scores(client, photos), {}
    for name, (label, damage) in cases.items():
        results = list(client.score_many(map(damage, photos), maps=False))
        is_named = [result.distortion == label for result in results]
        is_lower = [result.score for result in results] < before
        figures[name] = float(np.mean(is_named)), float(is_lower.mean())
    return figures
