"""Focus series whose truth is known."""

import numpy as np
from scipy import ndimage

OFFSET = 100


def texture(size, shape=(128, 160), seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), size)
    return (field - field.mean()) / field.std()


def fibres(shape=(128, 160)):
    """Sparse fluorescence, from 0 to 1."""
    return np.exp(-((texture(6, shape) * 8) ** 2)) * (texture(20, shape, 1) > 0.8)


def tissue(shape=(128, 160)):
    """Bright field, from 0 to 1."""
    return np.exp(-np.exp(0.4 * texture(1.5, shape) + 0.5 * texture(9, shape, 1) - 1))


def defocus(specimen, best, planes=15, step=0.5):
    blurs = np.hypot(0.8, step * (np.arange(planes) - best))
    return np.stack([ndimage.gaussian_filter(specimen, blur) for blur in blurs])


def camera(light, photons=1000, seed=0):
    random = np.random.default_rng(seed)
    counts = random.poisson(light * photons) + random.normal(OFFSET, 2, np.shape(light))
    return counts.round().astype(np.uint16)
