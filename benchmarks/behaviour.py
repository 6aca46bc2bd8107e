"""Measures of how a model's scores, diagnoses and maps respond to known changes.

The damage here is written apart from training's, but for bit errors. The benchmark runs these on
many photos, and the tests on a few.
"""

import io
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFilter, ImageFont, ImageOps
from scipy.ndimage import uniform_filter1d

from iqa_client import Client
from iqa_training.damage.compression import jpeg2000_bit_errors
from iqa_training.damage.haarpsi import haarpsi

Pixels = NDArray[np.uint8]
VISIBLE_STEP = 0.03
"""A fall in HaarPSI against the undamaged photo."""


def as_pixels(values: NDArray[Any]) -> Pixels:
    return values.round().clip(0, 255).astype(np.uint8)


def resave(pixels: Pixels, codec: str = "JPEG", **options: Any) -> Pixels:
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, codec, **options)
    return np.asarray(Image.open(buffer))


def blur(pixels: Pixels, sigma: float) -> Pixels:
    return np.asarray(Image.fromarray(pixels).filter(ImageFilter.GaussianBlur(sigma)))


def noise(pixels: Pixels, sigma: float) -> Pixels:
    return as_pixels(pixels + np.random.default_rng(0).normal(0, sigma, pixels.shape))


def jpeg(pixels: Pixels, quality: float) -> Pixels:
    return resave(pixels, quality=int(quality))


def oversharpen(pixels: Pixels, percent: float) -> Pixels:
    return np.asarray(Image.fromarray(pixels).filter(ImageFilter.UnsharpMask(2, int(percent), 2)))


def posterise(pixels: Pixels, bits: float) -> Pixels:
    return np.asarray(ImageOps.posterize(Image.fromarray(pixels), int(bits)))


def cast(pixels: Pixels, strength: float) -> Pixels:
    """Each photo gets its own of six hues: red, green, blue and their opposites."""
    number = int(pixels.sum() % 6)
    hue = np.eye(3)[number % 3] if number < 3 else 1 - np.eye(3)[number % 3]
    return as_pixels(pixels * (1 + strength * (1.3 * hue - 1)))


def watermark(pixels: Pixels) -> Pixels:
    image = Image.fromarray(pixels)
    font = ImageFont.load_default(image.height // 12)
    for top in range(image.height // 16, image.height, image.height // 5):
        ImageDraw.Draw(image).text((20, top), "PROOF COPY  " * 4, "white", font)
    return np.asarray(image)


def cut_off(pixels: Pixels, share: float) -> Pixels:
    """The last `share` of the rows are grey, as after a broken transfer."""
    grey = np.arange(len(pixels))[:, None, None] >= (1 - share) * len(pixels)
    return jpeg(np.where(grey, np.uint8(128), pixels), 90)


# Label -> the damage, and three rising levels of it.
LADDERS: dict[str, tuple[Callable[[Pixels, float], Pixels], tuple[float, ...]]] = {
    "blur": (blur, (1.2, 2.5, 5)),
    "motion_blur": (lambda p, length: uniform_filter1d(p, int(length), axis=1), (7, 15, 31)),
    "noise": (noise, (10, 20, 40)),
    "jpeg": (jpeg, (20, 10, 4)),
    "jpeg2000": (
        lambda p, ratio: resave(p, "JPEG2000", irreversible=True, mct=1, quality_layers=[ratio]),
        (60, 150, 400),
    ),
    "transmission": (
        # Each photo has its own errors, and a higher level adds to them.
        lambda p, s: jpeg2000_bit_errors(p, s, np.random.default_rng(p.sum())),
        (0.3, 0.6, 0.9),
    ),
    "underexposure": (lambda p, gain: as_pixels(p * gain), (0.5, 0.25, 0.12)),
    "overexposure": (lambda p, gain: as_pixels(p * float(gain)), (1.8, 2.8, 4.5)),
    "low_contrast": (lambda p, gain: as_pixels(128 + gain * (p - 128.0)), (0.5, 0.28, 0.14)),
    "compression": (lambda p, quality: resave(p, "WEBP", quality=quality), (20, 4, 0)),
    "oversharpening": (oversharpen, (200, 400, 800)),
    "banding": (posterise, (4, 3, 2)),
    "color_cast": (cast, (0.2, 0.35, 0.55)),
}
HARMLESS: dict[str, Callable[[Pixels], Pixels]] = {
    "flip": lambda p: p[:, ::-1],
    "3-pixel crop": lambda p: p[3:, 3:],
    "JPEG at 95": lambda p: jpeg(p, 95),
}


def scores(client: Client, images: Sequence[Any]) -> NDArray[np.float64]:
    return np.array([result.score for result in client.score_many(images, maps=False)], float)


class Ladder(NamedTuple):
    lowers: NDArray[np.bool_]
    """For each photo and step, whether the score fell."""
    named: float
    """The share of middle steps that get the right label."""


def ladder(client: Client, photos: Sequence[Pixels], label: str) -> Ladder:
    damage, levels = LADDERS[label]
    steps = (step for photo in photos for step in (photo, *(damage(photo, n) for n in levels)))
    results = list(client.score_many(steps, maps=False))
    table = np.array([result.score or 0 for result in results]).reshape(len(photos), -1)
    named = np.mean([result.distortion == label for result in results[2::4]])
    return Ladder(np.diff(table) < 0, float(named))


def visible_steps(photos: Sequence[Pixels], label: str) -> NDArray[np.bool_]:
    """Which of a ladder's steps look worse than the one before, by a full-reference measure."""
    damage, levels = LADDERS[label]
    similarities = [[1, *(haarpsi(photo, damage(photo, n)) for n in levels)] for photo in photos]
    return np.diff(similarities) < -VISIBLE_STEP


def drift(client: Client, photos: Sequence[Pixels], change: Callable[[Pixels], Pixels]) -> float:
    """The mean size of the change in score."""
    return float(np.abs(scores(client, [*map(change, photos)]) - scores(client, photos)).mean())


def grey(pixels: Pixels) -> Pixels:
    return np.asarray(Image.fromarray(pixels).convert("L"))


def both_named(client: Client, photos: Sequence[Pixels], second: str) -> float:
    """The share of blurred, then damaged again, photos whose top two labels are those two."""
    damage, levels = LADDERS[second]
    mixed = (
        damage(blur(p, sigma), level) for p in photos for sigma in (2, 3.2) for level in levels[:2]
    )
    ranked = [
        sorted(r.distortions, key=r.distortions.__getitem__) for r in client.score_many(mixed)
    ]
    return float(np.mean([set(labels[-2:]) == {"blur", second} for labels in ranked]))


def with_background(photo: Pixels, kind: str) -> Pixels:
    """The middle of the photo before a soft or a plain background, or its lower half under sky."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in photo.shape[:2]), indexing="ij")
    keep = y > 0 if kind == "sky" else np.maximum(abs(x), abs(y)) < 0.55
    sky = (150, 190, 240) + 25 * y[..., None]
    behind = {"soft": blur(photo, 6), "plain": 240, "sky": sky}[kind]
    return as_pixels(np.where(keep[..., None], photo, behind))
