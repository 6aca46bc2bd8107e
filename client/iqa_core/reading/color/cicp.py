"""Colour spaces that files name by code points (ITU-T H.273), HDR among them, to sRGB."""

import math
from collections.abc import Callable

import numpy as np

from iqa_core.base.arrays import Array, Pixels
from iqa_core.reading.color_space import HLG, PQ, SRGB_GAMUT, ColourSpace, Gamut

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
