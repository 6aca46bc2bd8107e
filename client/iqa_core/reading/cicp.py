"""Colour spaces that files name by code points (ITU-T H.273), HDR among them, to sRGB."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from iqa_core.base.arrays import Array, Pixels

Gamut: TypeAlias = tuple[tuple[float, float], ...]
"""The x and y of red, green, blue and white."""

LINEAR, SRGB, PQ, HLG = 8, 13, 16, 18

D65, DCI_WHITE = (0.3127, 0.3290), (0.314, 0.351)
_P3 = ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060))
SRGB_GAMUT: Gamut = ((0.64, 0.33), (0.30, 0.60), (0.15, 0.06), D65)
# The gamuts of standard-definition video are left out: they are all but sRGB's.
GAMUTS: dict[int, Gamut] = {
    4: ((0.67, 0.33), (0.21, 0.71), (0.14, 0.08), (0.310, 0.316)),
    8: ((0.681, 0.319), (0.243, 0.692), (0.145, 0.049), (0.310, 0.316)),
    9: ((0.708, 0.292), (0.170, 0.797), (0.131, 0.046), D65),
    11: (*_P3, DCI_WHITE),
    12: (*_P3, D65),
}
_GAMMAS = {4: 2.2, 5: 2.8, LINEAR: 1.0, 17: 2.6}

_WHITE_NITS = 203  # the reference white of ITU-R BT.2408, which becomes sRGB's
_HLG_PEAK_NITS, _HLG_GAMMA = 1000, 1.2
_BT2020_LUMINANCE = np.array([0.2627, 0.6780, 0.0593], np.float32)
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
# SMPTE ST 2084
_M1, _M2, _C1, _C2, _C3 = 2610 / 16384, 2523 / 32, 3424 / 4096, 2413 / 128, 2392 / 128
_PQ_PEAK_NITS = 10_000
_PEAK_SAMPLES = 1 << 16
_ENCODING_STEPS = 16383


@dataclass(frozen=True)
class ColourSpace:
    gamut: Gamut = SRGB_GAMUT
    transfer: int = SRGB
    """A code point. Those of SDR video are shown as sRGB is, as in browsers."""
    gamma: float | None = None
    """Light is the value to this power, whatever `transfer` is."""
    limited_range: bool = False
    """Black and white are at 16 and 235 of 255."""

    @property
    def is_hdr(self) -> bool:
        return self.transfer in (PQ, HLG)


def from_code_points(primaries: int, transfer: int, full_range: bool = True) -> ColourSpace | None:
    """The colour space that a file names, or None if it is shown as sRGB."""
    space = ColourSpace(
        GAMUTS.get(primaries, SRGB_GAMUT),
        transfer if transfer in (PQ, HLG) else SRGB,
        _GAMMAS.get(transfer),
        not full_range,
    )
    return None if space == ColourSpace() else space


def converter(space: ColourSpace, values: Array, white: float) -> Callable[[Array], Pixels]:
    """Make the function that turns bands of a picture into sRGB.

    Args:
        space: What the values mean.
        values: The whole picture, [height, width, 1 or 3], whose peak sets the tone curve.
        white: The largest code value: 1 for floats.
    """
    matrix = _to_srgb_matrix(space.gamut).T.astype(np.float32)
    table = None
    if values.dtype.kind == "u" and white <= 65535:
        table = _decode(np.arange(int(white) + 1) / white, space).astype(np.float32)

    def to_light(band: Array) -> Array:
        if table is None:
            light = _decode(np.nan_to_num(band / np.float32(white), posinf=0), space)
        else:
            light = table.take(band, mode="clip")
        if light.shape[2] == 1:
            light = light.repeat(3, axis=2)
        if space.transfer == HLG:  # the display's part of the curve, ITU-R BT.2100 table 5
            gain = (light @ _BT2020_LUMINANCE)[..., None] ** np.float32(_HLG_GAMMA - 1)
            light = light * gain * np.float32(_HLG_PEAK_NITS / _WHITE_NITS)
        return np.asarray(np.maximum(light @ matrix, 0))

    peak = 1.0
    if space.is_hdr:
        step = max(1, math.isqrt(values[..., 0].size // _PEAK_SAMPLES))
        peak = float(np.quantile(_brightest(to_light(values[::step, ::step])), 0.999))
    encoded = (_encode_srgb(np.linspace(0, 1, _ENCODING_STEPS + 1)) * 255 + 0.5).astype(np.uint8)

    def convert(band: Array) -> Pixels:
        light = to_light(band)
        if peak > 1:  # Reinhard et al. 2002, equation 4; on the brightest channel, to keep hues
            brightest = _brightest(light)
            light *= ((1 + brightest / peak**2) / (1 + brightest))[..., None]
        return np.asarray(encoded[(np.minimum(light, 1) * _ENCODING_STEPS + 0.5).astype(np.uint16)])

    return convert


def _brightest(light: Array) -> Array:
    return np.asarray(np.maximum(np.maximum(light[..., 0], light[..., 1]), light[..., 2]))


def _decode(signal: Array, space: ColourSpace) -> Array:
    """To linear light, in which 1 is white; for HLG, to the scene's light, in which 1 is peak."""
    signal = np.maximum((signal * 255 - 16) / 219 if space.limited_range else signal, 0)
    if space.gamma:
        return np.asarray(signal**space.gamma)
    signal = np.minimum(signal, 1)
    if space.transfer == PQ:
        return _decode_pq(signal)
    if space.transfer == HLG:
        upper = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        return np.where(signal <= 0.5, signal**2 / 3, upper)
    return np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)


def _encode_srgb(light: Array) -> Array:
    return np.where(light <= 0.0031308, light * 12.92, 1.055 * light ** (1 / 2.4) - 0.055)


def _decode_pq(signal: Array) -> Array:
    root = signal ** (1 / _M2)
    share = (np.maximum(root - _C1, 0) / (_C2 - _C3 * root)) ** (1 / _M1)
    return np.asarray(share * (_PQ_PEAK_NITS / _WHITE_NITS))


def _to_srgb_matrix(gamut: Gamut) -> Array:
    source, target = _to_xyz(gamut), _to_xyz(SRGB_GAMUT)
    gains = (_BRADFORD @ target.sum(axis=1)) / (_BRADFORD @ source.sum(axis=1))
    adaptation = np.linalg.solve(_BRADFORD, gains[:, None] * _BRADFORD)
    return np.linalg.solve(target, adaptation @ source)


def _to_xyz(gamut: Gamut) -> Array:
    columns = np.array([(x, y, 1 - x - y) for x, y in gamut]).T
    primaries, white = columns[:, :3], columns[:, 3] / columns[1, 3]
    return np.asarray(primaries * np.linalg.solve(primaries, white))
