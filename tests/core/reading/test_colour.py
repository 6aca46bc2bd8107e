"""Pixels come out upright, opaque and in sRGB."""

import io

import numpy as np
import pytest
from PIL import Image, ImageCms, ImageOps

from .samples import distance, planes, read, saved, tiff, with_alpha


def test_grey_palette_and_equal_channels_agree(small):
    grey = small[..., 1]
    palette = Image.fromarray(grey).convert("P")
    sources = [grey, grey[..., None], saved(palette, "PNG"), saved(palette, "TIFF")]
    for source in (*sources, tiff(255 - grey, photometric="miniswhite")):
        np.testing.assert_array_equal(read(source).pixels, np.dstack([grey] * 3))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("codec", ["PNG", "JPEG", "WEBP", "TIFF", "AVIF"])
def test_orientation_is_applied_once(small, codec, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    data = saved(small, codec, exif=exif)
    upright = ImageOps.exif_transpose(Image.open(io.BytesIO(data)))
    for source in (data, Image.open(io.BytesIO(data)), upright):
        (plane,) = planes(source)
        assert plane.size == ((96, 130) if orientation >= 5 else (130, 96))
        assert distance(plane.read().pixels, np.asarray(upright)) == 0


def test_icc_profile_is_converted_to_srgb(small):
    profile = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    red, blue = profile.index(b"rXYZ"), profile.index(b"bXYZ")
    profile[red], profile[blue] = ord("b"), ord("r")
    swapped = np.ascontiguousarray(small[..., ::-1])
    for data in (
        saved(swapped, "PNG", icc_profile=bytes(profile)),
        tiff(swapped, iccprofile=bytes(profile)),
    ):
        assert distance(read(data).pixels, small) < 1


def test_broken_icc_profile_is_a_warning(small):
    picture = read(saved(small, "PNG", icc_profile=b"not a profile" * 20))
    assert picture.warnings == {"bad_icc_profile"}
    np.testing.assert_array_equal(picture.pixels, small)


@pytest.mark.parametrize(
    "encode", [lambda a: a, lambda a: saved(a, "PNG"), lambda a: tiff(a, extrasamples=[2])]
)
def test_hidden_pixels_do_not_count(small, encode):
    alpha = np.where(np.arange(130) < 60, 255, 0)
    scribbled = small.copy()
    scribbled[:, 60:] = np.random.default_rng(0).integers(256, size=(96, 70, 3))
    shown, other = (read(encode(with_alpha(p, alpha))).pixels for p in (small, scribbled))
    np.testing.assert_array_equal(shown, other)
    np.testing.assert_array_equal(shown[:, :60], small[:, :60])
