"""Blur, from where the power spectrum dies away once the noise is taken out of it.

Like the power log-log slope (Bray et al. 2012), it ignores brightness and the number of cells.
"""

import functools
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from iqa_core.measures.detail import Floats, sum_blocks

_TILE = 64
_MAX_TILES = 32
_FIRST_RING = 2  # the window spreads the mean into those below
_WEIGHT_RINGS = slice(3, 9)
_FALL = np.log(100)
_NOISE_FLOOR_ERROR = 0.02  # real noise is not quite white


def measure_blur(grey: NDArray[Any], edges: Floats, bin_size: int) -> float:
    """The sigma, in pixels, of the Gaussian that cuts off where the field's spectrum does.

    Args:
        grey: [height, width], with sides of 32 or more.
        edges: Edge energy in bins of `bin_size` pixels. The tiles with most are measured.
        bin_size: It divides 16.
    """
    spectra = _ring_spectra(_choose_tiles(grey, edges, bin_size))
    noise, rings = spectra[:, -1], np.arange(spectra.shape[1])
    signal = spectra - noise[:, None]
    # One bright object must not outweigh the rest.
    energy = np.maximum(signal[:, _WEIGHT_RINGS] @ rings[_WEIGHT_RINGS] ** 2, 1e-30)
    weights = 1 / np.maximum(energy, np.sort(energy)[len(energy) * 3 // 4])
    # Power that could hide in the noise counts as present, so that a faint field is not blurred.
    error = np.linalg.norm(weights * noise) * np.sqrt(4 / np.pi / rings.clip(1))
    power = (weights @ signal).clip(0) + error + _NOISE_FLOOR_ERROR * (weights @ noise)
    totals = np.log((power * rings)[_FIRST_RING:-1] + 1e-30)
    fall = np.maximum.accumulate(totals) - totals
    cutoff = float(rings[-1])
    if last := int(np.argmax(fall > _FALL)):
        cutoff = _FIRST_RING + last - (fall[last] - _FALL) / (fall[last] - fall[last - 1])
    return float(np.sqrt(_FALL) * rings[-1] / (np.pi * cutoff))


def _choose_tiles(grey: NDArray[Any], edges: Floats, bin_size: int) -> Floats:
    """[tiles, side, side]: an even sample of the quarter that has most edges."""
    stride = _TILE // 2 if min(grey.shape) >= _TILE else _TILE // 4
    tiles = sliding_window_view(grey, (2 * stride, 2 * stride))[::stride, ::stride]
    halves = sum_blocks(edges[None], stride // bin_size)[0]
    energy = halves[:-1, :-1] + halves[1:, :-1] + halves[:-1, 1:] + halves[1:, 1:]
    energy = energy[: tiles.shape[0], : tiles.shape[1]]
    richest = np.argsort(-energy, axis=None)[: max(_MAX_TILES, energy.size // 4)]
    chosen = richest[np.arange(0, len(richest), max(1, len(richest) / _MAX_TILES)).astype(int)]
    return np.asarray(tiles[np.unravel_index(chosen, energy.shape)], np.float32)


def _ring_spectra(tiles: Floats) -> NDArray[np.float64]:
    """[tiles, rings]: mean power at each frequency. The last ring holds all from Nyquist up."""
    window, forward, ring_means = _transform(tiles.shape[1])
    tiles -= (tiles @ window @ window / window.sum() ** 2)[:, None, None]
    # Two matrix products are several times faster than NumPy's FFT at this size.
    parts = forward @ tiles @ forward.T
    parts *= parts
    return np.asarray(parts.reshape(len(tiles), -1) @ ring_means, float)


@functools.cache
def _transform(side: int) -> tuple[Floats, Floats, Floats]:
    """A Hann window; the windowed real Fourier basis; and the matrix that averages each ring."""
    window = np.hanning(side + 2)[1:-1]
    frequencies = np.abs(np.fft.fftfreq(side, 1 / side))
    phases = 2 * np.pi * np.outer(np.fft.fftfreq(side, 1 / side), np.arange(side)) / side
    forward = (np.cos(phases) + np.sin(phases)) * window  # Hartley's form of the transform
    rings = np.hypot.outer(frequencies, frequencies).round().clip(0, side // 2).astype(int)
    members = np.eye(side // 2 + 1)[rings.ravel()]
    ring_means = members / members.sum(axis=0)
    return window.astype(np.float32), forward.astype(np.float32), ring_means.astype(np.float32)
