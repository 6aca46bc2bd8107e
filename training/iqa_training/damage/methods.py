"""The labels, the kinds of damage that carry each, and drawing one at random."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from iqa_core.base.arrays import Pixels
from iqa_training.damage import blur, camera, compression, editing, noise, tone

Method = Callable[[Pixels, float, Generator], Pixels]
_Option = TypeVar("_Option")

# Kind -> method -> how often it is drawn.
METHODS: dict[str, dict[Method, float]] = {
    "blur": {blur.gaussian: 7, blur.disc: 5, blur.box: 1.5, blur.resample: 2.5, blur.denoise: 1},
    "motion_blur": {blur.straight_motion: 4, blur.shake: 3},
    "noise": {
        noise.white: 7,
        noise.coloured: 2.5,
        noise.shot: 2,
        noise.demosaiced: 2,
        camera.sensor_noise: 3,
        noise.impulse: 1,
        noise.dither: 0.6,
    },
    "jpeg": {compression.jpeg: 12, compression.jpeg_other_tables: 1.5},
    "jpeg2000": {compression.jpeg2000: 1},
    "transmission": {compression.jpeg2000_bit_errors: 4, compression.jpeg_bit_errors: 2.5},
    "underexposure": {tone.darken: 1, camera.underexpose: 1},
    "overexposure": {tone.brighten: 2, tone.lift: 0.7, camera.overexpose: 2.3},
    "low_contrast": {tone.flatten: 1},
    "compression": {compression.webp: 1, compression.avif: 1},
    "oversharpening": {editing.unsharp_mask: 3, editing.repeated_sharpening: 1},
    "banding": {editing.posterise: 3, editing.small_palette: 1},
    "color_cast": {editing.white_balance: 2, editing.tint: 1},
    "defocus": {blur.gaussian: 1, blur.disc: 1},
    "grain": {camera.grain: 1},
    "burn_out": {camera.burn_out: 1},
    "missing_data": {compression.missing_data: 1},
}
KINDS = tuple(METHODS)
# The other kinds are their own labels.
_LABEL_OF = {
    "defocus": "blur",
    "grain": "noise",
    "burn_out": "overexposure",
    "missing_data": "transmission",
}
LABELS = ("none", *(kind for kind in KINDS if kind not in _LABEL_OF))
BLUR_LABELS = ("blur", "motion_blur")
TONE_LABELS = ("underexposure", "overexposure", "low_contrast")


def label_of(kind: str) -> str:
    return _LABEL_OF.get(kind, kind)


def choose(odds: Mapping[_Option, float], rng: Generator) -> _Option:
    """Draw a key, with a probability in proportion to its value."""
    weights = np.array(list(odds.values()), float)
    return list(odds)[rng.choice(len(odds), p=weights / weights.sum())]


@dataclass(frozen=True)
class Damage:
    """One method with its random choices fixed, so that only the severity is left to vary."""

    kind: str
    method: Method
    seed: int

    @classmethod
    def draw(cls, odds_by_kind: Mapping[str, float], rng: Generator) -> "Damage":
        kind = choose(odds_by_kind, rng)
        return cls(kind, choose(METHODS[kind], rng), int(rng.integers(2**31)))

    def __call__(self, pixels: Pixels, severity: float) -> Pixels:
        return self.method(pixels, severity, np.random.default_rng(self.seed))
