"""Simulated plates, and the six faults at strengths that anyone would reject."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from iqa_core.measures.noise import estimate_noise

Light = NDArray[np.float32]
FAULTS = ("out_of_focus", "saturated", "debris", "uneven_illumination", "low_signal", "empty")


@dataclass(frozen=True)
class Camera:
    """Turns light, where 1 is a bright cell or the lamp, into counts with shot and read noise."""

    bits: int
    photons: float
    offset: float

    def expose(self, light: Light, random: np.random.Generator) -> NDArray[np.unsignedinteger]:
        full_scale = 2**self.bits - 1
        electrons = np.maximum(light, 0) * self.photons
        electrons += np.sqrt(electrons + 4) * random.standard_normal(light.shape, np.float32)
        counts = electrons * (0.4 * full_scale / self.photons) + self.offset
        return counts.round().clip(0, full_scale).astype(np.uint8 if self.bits == 8 else np.uint16)


CAMERAS = {8: Camera(8, 400, 5), 12: Camera(12, 1500, 100), 16: Camera(16, 8000, 500)}


def cells(random: np.random.Generator, count: int, side: int, radius: float = 9) -> Light:
    """Textured ellipses of varied size and brightness, about 0 to 1. One field in 5 has puncta."""
    field = np.zeros((side, side), np.float32)
    reach = int(3 * radius)
    y, x = np.mgrid[-reach:reach, -reach:reach]
    padded = np.pad(field, reach)
    for _ in range(count):
        angle, (long, short) = random.uniform(0, np.pi), radius * random.uniform(0.7, 1.3, 2)
        u, v = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        body = np.sqrt(np.maximum(1 - (u / 1.2 / long) ** 2 - (v / short) ** 2, 0))
        top, left = random.integers(side, size=2)
        window = padded[top : top + 2 * reach, left : left + 2 * reach]
        np.maximum(window, body * 0.7 * random.lognormal(0, 0.25), out=window)
    texture = ndimage.gaussian_filter(random.standard_normal(field.shape, np.float32), 1.5)
    field = padded[reach:-reach, reach:-reach] * (1 + 0.15 * texture / texture.std())
    if random.random() < 0.2:
        field = 0.6 * field + 7 * (field > 0.2) * (random.random(field.shape) < 0.01)
    return np.asarray(ndimage.gaussian_filter(field, random.uniform(0.9, 1.2)), np.float32)


def simulate(
    random: np.random.Generator,
    camera: Camera,
    density: float,
    is_bright_field: bool = False,
    fault: str | None = None,
    side: int = 384,
) -> NDArray[np.unsignedinteger]:
    """One field, with about `density` cells in 10,000 pixels and vignetting of a quarter."""
    count = max(2, round(density * side**2 / 1e4 * random.lognormal(0, 0.4)))
    specimen = cells(random, count, side) * np.float32(random.lognormal(0, 0.15))
    light = 1.6 * np.exp(-0.7 * specimen) if is_bright_field else specimen + 0.05
    if fault:
        light = spoil(light, fault, random, 1.6 if is_bright_field else 0.05, is_bright_field)
    y, x = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    return camera.expose((light * (1 - (x**2 + y**2) / 8)).astype(np.float32), random)


def spoil(
    light: Light, fault: str, random: np.random.Generator, background: float, is_bright_field: bool
) -> Light:
    """`light` with one fault. It has no offset, and the camera saturates at 2.5."""
    height, width = light.shape
    y, x = np.ogrid[-1 : 1 : height * 1j, -1 : 1 : width * 1j]
    angle = random.uniform(0, 2 * np.pi)
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    if fault == "out_of_focus":
        return np.asarray(ndimage.gaussian_filter(light, random.uniform(3, 7)))
    if fault == "saturated":
        return light * np.float32(2.5 / np.quantile(light, 1 - random.uniform(0.02, 0.2)))
    if fault == "uneven_illumination":
        if random.random() < 0.4:  # a misaligned lamp, and not a ramp
            along = (along - random.uniform(0.2, 0.8)) ** 2 + across**2
        ramp = (along - along.min()) / np.ptp(along)
        return np.asarray(light * (1 - random.uniform(0.65, 0.85) * ramp), np.float32)
    if fault == "low_signal":
        return light * np.float32(random.uniform(0.04, 0.1))
    if fault == "empty":
        return np.full_like(light, background)
    along, across = along - random.uniform(-0.4, 0.4), across - random.uniform(-0.4, 0.4)
    if random.random() < 0.5:  # a curved fibre
        bend = random.uniform(0, 0.2) * np.sin(3 * along)
        is_debris = (abs(across - bend) < random.uniform(0.01, 0.025)) & (abs(along) < 0.7)
    else:
        is_debris = np.hypot(along, across * random.uniform(1, 1.4)) < random.uniform(0.12, 0.25)
    debris = ndimage.gaussian_filter(is_debris.astype(np.float32), 1.5)
    if is_bright_field:
        return np.asarray(light * (1 - 0.9 * debris))
    return np.asarray(light + debris * random.uniform(1.5, 3) * np.quantile(light, 0.999))


def spoil_recorded(
    counts: NDArray[np.uint8], fault: str, random: np.random.Generator
) -> NDArray[np.uint8]:
    """A real 8-bit field with one fault. The noise that the fault takes away is put back."""
    low, median, high = np.quantile(counts[::2, ::2], (0.01, 0.5, 0.99))
    is_bright_field = bool(high - median < median - low)
    offset = 0 if is_bright_field else low / 2
    unit = (255 - offset) / 2.5
    background = (high if is_bright_field else low) - offset
    light = ((counts - offset) / unit).astype(np.float32)
    spoilt = spoil(light, fault, random, background / unit, is_bright_field) * unit + offset
    if fault in ("out_of_focus", "low_signal", "empty"):
        noise = estimate_noise(counts[None], None, (0, 255)) or 0
        spoilt += noise * random.standard_normal(counts.shape, np.float32)
    return np.asarray(spoilt.round().clip(0, 255), np.uint8)
