"""From a file's samples to upright, opaque, 8-bit sRGB."""

import functools
import io
from collections.abc import Callable

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Array, Pixels
from iqa_core.reading.color import cicp
from iqa_core.reading.frames import COLOUR_CHANNELS, Colour, Frames
from iqa_core.reading.intensity import Window, full_window
from iqa_core.reading.missing import BACKGROUND, Mask, find_valid
from iqa_core.reading.pictures import Picture

_BAND_PIXELS = 1 << 19
_MIN_FLAT_SHARE = 0.9  # of neighbouring visible pixels, in a drawing
_MAX_COVERAGE = 0.95  # of the rows and columns that have any ink
_MIN_LIGHT_INK = 200


def split_alpha(samples: Array, frames: Frames) -> tuple[Colour, Array, Array | None]:
    """The colour model, its channels as [height, width, n], and alpha as [height, width]."""
    samples = np.atleast_3d(samples)
    count = samples.shape[2]
    colour = frames.colour or ("grey" if count < 3 else "RGB")
    channels = COLOUR_CHANNELS[colour]
    has_alpha = frames.has_alpha if frames.colour else count in (2, 4)
    if count < channels + has_alpha:
        raise ValueError(f"{colour} does not fit its {count} samples a pixel")
    return colour, samples[..., :channels], samples[..., channels] if has_alpha else None


def to_srgb(samples: Array, frames: Frames, window: Window) -> Picture:
    """Convert a plane's samples, or a part of them, as `frames` describes them."""
    colour, values, alpha = split_alpha(samples, frames)
    # A drawing's shapes are in its alpha channel, so its transparent pixels are not missing.
    paper = None if alpha is None or frames.levels else _paper_level(values, alpha, window)
    valid = find_valid(values, alpha if paper is None else None)
    background = BACKGROUND if paper is None else paper
    values, alpha = np.asarray(values), None if alpha is None else np.asarray(alpha)
    warnings = frames.warnings | ({window.warning} if window.warning else set())
    to_bytes: Callable[[Array], Array] = window.apply
    convert = None
    if frames.colour_space:
        to_bytes = cicp.converter(frames.colour_space, values, window.white)
        warnings |= {"tone_mapped"} if frames.colour_space.is_hdr else set()
    else:
        try:
            convert = _converter(colour, frames.icc)
        except (OSError, ValueError):
            warnings.add("bad_icc_profile")
            convert = _converter(colour, None)
    is_bytes = values.dtype == np.uint8 and (window.black, window.white) == (0, 255)
    is_srgb = colour == "RGB" and convert is None and not frames.colour_space
    if is_bytes and is_srgb and alpha is None and valid is None:
        return Picture(_upright_pixels(_packed(values), frames.orientation), frozenset(warnings))

    opaque = _opaque_window(alpha, frames, window) if alpha is not None else window
    pixels = np.empty((*values.shape[:2], 3), np.uint8)
    rows = max(1, _BAND_PIXELS // values.shape[1])
    for band in (slice(top, top + rows) for top in range(0, len(values), rows)):
        if valid is not None and values.dtype.kind == "f" and not np.isfinite(values[band]).all():
            warnings.add("non_finite")
        part = to_bytes(values[band])
        part = 255 - part if frames.white_is_zero else part
        if alpha is not None:
            opacity = opaque.apply(alpha[band])[..., None] / np.float32(255)
            if frames.premultiplied:
                part = (part / np.maximum(opacity, 1e-3) + 0.5).clip(0, 255).astype(np.uint8)
        part = convert(part) if convert else part
        if alpha is not None:
            part = part * opacity + background * (1 - opacity) + 0.5
        for channel in range(3):  # much faster than broadcasting over so short an axis
            pixels[band, :, channel] = part[..., channel % part.shape[2]]
            if valid is not None:
                np.copyto(pixels[band, :, channel], BACKGROUND, where=~valid[band])
    valid = None if valid is None else np.ascontiguousarray(upright(valid, frames.orientation))
    return Picture(_upright_pixels(pixels, frames.orientation), frozenset(warnings), valid)


def upright(values: Array, orientation: int) -> Array:
    """A view of `values`, [height, width, ...], turned as an EXIF orientation says."""
    values = values.swapaxes(0, 1) if 5 <= orientation <= 8 else values
    values = values[::-1] if orientation in (3, 4, 7, 8) else values
    return values[:, ::-1] if orientation in (2, 3, 6, 7) else values


def _paper_level(values: Array, alpha: Array, window: Window) -> int | None:
    """Return the grey level to show behind a drawing in flat inks: white, or black for light ink.

    Returns None for any other image, such as a photo that was cut out.
    """
    step = max(1, alpha.size // _BAND_PIXELS)
    visible: Mask = np.asarray(alpha[::step]) > 0
    pairs = visible[:, 1:] & visible[:, :-1]
    if visible.sum() >= _MAX_COVERAGE * visible.any(axis=0).sum() * visible.any(axis=1).sum():
        return None  # a transparent margin, or rounded corners
    colours = window.apply(np.asarray(values[::step]))
    is_flat = (colours[:, 1:][pairs] == colours[:, :-1][pairs]).all(axis=1)
    if is_flat.sum() < _MIN_FLAT_SHARE * len(is_flat):
        return None
    return 0 if colours[visible].mean() > _MIN_LIGHT_INK else 255


def _opaque_window(alpha: Array, frames: Frames, window: Window) -> Window:
    """Alpha is on the colours' scale where they are 8- or 12-bit values in a wider type."""
    full, greatest = full_window(alpha.dtype, frames.full_scale), alpha.max()
    if window.warning == "signed_range" and alpha.min() < 0:
        return window
    shares_scale = greatest == window.white or (window.white == 255 and 1 < greatest < 255)
    return window if window.black == 0 and shares_scale else full


def _packed(pixels: Pixels) -> Pixels:
    if pixels.flags.c_contiguous:
        return pixels
    return np.stack([pixels[..., channel] for channel in range(3)], axis=-1)


def _upright_pixels(pixels: Pixels, orientation: int) -> Pixels:
    if not 2 <= orientation <= 8:
        return pixels
    whole = pixels.view("V3")  # move three bytes at a time
    return np.ascontiguousarray(upright(whole, orientation)).view(np.uint8)


@functools.lru_cache(maxsize=16)
def _converter(colour: Colour, icc: bytes | None) -> Callable[[Pixels], Pixels] | None:
    """None when the values are sRGB as they stand."""
    mode = "L" if colour == "grey" else colour

    def as_image(pixels: Pixels) -> Image.Image:
        return Image.frombytes(mode, pixels.shape[1::-1], pixels.tobytes())

    if colour == "YCbCr" or (colour == "CMYK" and not icc):
        return lambda pixels: np.asarray(as_image(pixels).convert("RGB"))
    if colour != "LAB" and (not icc or (colour == "grey" and icc[16:20] == b"RGB ")):
        return None

    from PIL import ImageCms

    try:
        profile = io.BytesIO(icc) if icc and colour != "LAB" else ImageCms.createProfile("LAB")
        transform = ImageCms.buildTransform(profile, ImageCms.createProfile("sRGB"), mode, "RGB")
    except ImageCms.PyCMSError as error:
        raise ValueError(str(error)) from error

    def convert(pixels: Pixels) -> Pixels:
        return np.asarray(transform.apply(as_image(pixels)))

    if colour in ("grey", "RGB"):  # most profiles are some vendor's copy of sRGB
        levels = np.meshgrid(*[np.arange(0, 256, 17, dtype=np.uint8)] * COLOUR_CHANNELS[colour])
        probe = np.stack(levels, axis=-1).reshape(1, -1, len(levels))
        if np.abs(convert(probe).astype(int) - probe).max() <= 1:
            return None
    return convert
