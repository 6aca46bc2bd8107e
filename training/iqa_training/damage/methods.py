"""The labels, the methods that make each, and drawing one at random."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from iqa_core.base.arrays import Pixels
from iqa_training.damage import blur, camera, compression, noise, tone

Method = Callable[[Pixels, float, Generator], Pixels]

# Label -> method -> how often it is drawn.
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
        noise.few_colours: 1,
    },
    "jpeg": {compression.jpeg: 12, compression.jpeg_other_tables: 1.5, compression.webp: 1.5},
    "jpeg2000": {compression.jpeg2000: 14},
    "transmission": {compression.jpeg2000_bit_errors: 4, compression.jpeg_bit_errors: 2.5},
    "underexposure": {tone.darken: 2.5, camera.underexpose: 2.5},
    "overexposure": {tone.brighten: 2, tone.lift: 0.7, camera.overexpose: 2.3},
    "low_contrast": {tone.flatten: 4},
}
LABELS = ("none", *METHODS)
BLUR_LABELS = ("blur", "motion_blur")
TONE_LABELS = ("underexposure", "overexposure", "low_contrast")


@dataclass(frozen=True)
class Damage:
    """One method with its random choices fixed, so that only the severity is left to vary."""

    label: str
    method: Method
    seed: int

    @classmethod
    def draw(cls, rng: Generator, labels: tuple[str, ...] = LABELS[1:]) -> "Damage":
        options = [(label, method) for label in labels for method in METHODS[label]]
        weights = np.array([METHODS[label][method] for label, method in options])
        label, method = options[rng.choice(len(options), p=weights / weights.sum())]
        return cls(label, method, int(rng.integers(2**31)))

    def __call__(self, pixels: Pixels, severity: float) -> Pixels:
        return self.method(pixels, severity, np.random.default_rng(self.seed))
