"""The sample image: a focus series of stained cells, seen through a smudge."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

_SIDE, _PLANES, _IN_FOCUS = 640, 13, 8
_CELLS = 70
_BLUR_PER_PLANE = 1.1
_SMUDGE_CENTRE, _SMUDGE_RADIUS, _SMUDGE_BLUR = (190, 450), 140, 5
_WHITE, _READ_NOISE = 4095, 8


def focus_series() -> list[tuple[NDArray[np.uint16], dict[str, Any], str]]:
    """A 12-bit z-stack. Plane 8 is in focus, except at the upper right."""
    random = np.random.default_rng(7)
    specimen = _draw_cells(random)
    rows, columns = np.indices(specimen.shape)
    distance = np.hypot(rows - _SMUDGE_CENTRE[0], columns - _SMUDGE_CENTRE[1])
    smudge = np.clip((_SMUDGE_RADIUS - distance) / 30 + 0.5, 0, 1)
    smudged = specimen + smudge * (ndimage.gaussian_filter(specimen, _SMUDGE_BLUR) - specimen)
    blurs = _BLUR_PER_PLANE * np.abs(np.arange(_PLANES) - _IN_FOCUS)
    light = np.stack([ndimage.gaussian_filter(smudged, blur) for blur in blurs])
    counts = random.normal(light * _WHITE, _READ_NOISE).clip(0, _WHITE).astype(np.uint16)
    options = {
        "name": "cells",
        "axis_labels": ("Z", "Y", "X"),
        "scale": (1.0, 0.25, 0.25),
        "units": ("um", "um", "um"),
        "contrast_limits": (0, _WHITE),
    }
    return [(counts, options, "image")]


def _draw_cells(random: np.random.Generator) -> NDArray[np.float64]:
    """A sheet of cells with bright membranes, fibrous cytoplasm and mottled nuclei, from 0 to 1."""

    def texture(size: float) -> NDArray[np.float64]:
        field = ndimage.gaussian_filter(random.normal(size=(_SIDE, _SIDE)), size)
        return np.asarray(field / field.std())

    # Each pixel belongs to the nearest seed. Seeds keep their distance, as nuclei do.
    seeds: list[NDArray[np.intp]] = []
    for seed in random.integers(_SIDE, size=(20 * _CELLS, 2)):
        if len(seeds) < _CELLS and all(np.hypot(*(seed - other)) > 58 for other in seeds):
            seeds.append(seed)
    numbers = np.zeros((_SIDE, _SIDE), int)
    numbers[tuple(np.transpose(seeds))] = np.arange(1, len(seeds) + 1)
    to_seed, nearest = ndimage.distance_transform_edt(numbers == 0, return_indices=True)
    wobbled = np.indices(numbers.shape) + 3.5 * np.stack([texture(14), texture(14)])
    cell = ndimage.map_coordinates(numbers[tuple(nearest)], wobbled, order=0, mode="nearest")
    to_seed = ndimage.map_coordinates(to_seed, wobbled, order=1, mode="nearest")

    membranes = ndimage.morphological_gradient(cell, size=3) > 0
    nuclei = np.clip(random.uniform(14, 20, len(seeds) + 1)[cell] - to_seed, 0, 1)
    vesicles = np.clip(texture(1.6) - 2.3, 0, 0.4)
    cytoplasm = random.uniform(0.16, 0.34, len(seeds) + 1)[cell] + 0.035 * texture(2) + vesicles
    image = cytoplasm + nuclei * (0.62 + 0.1 * texture(1.8) - cytoplasm)
    image = np.where(membranes, 0.75 + 0.08 * texture(5), image)
    # A smooth random field crosses zero along winding lines.
    fibres = sum(np.exp(-((texture(size) * size / 0.73) ** 2)) for size in (4, 7, 10))
    image += 0.2 * (1 - nuclei) * ~membranes * fibres
    grain = 0.015 * sum(texture(size) for size in (0.7, 1.4, 3, 6))
    return np.asarray((ndimage.gaussian_filter(image, 0.6) + grain).clip(0, 1))
