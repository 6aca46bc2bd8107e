"""PNG's gamma and chromaticity, and drawings on transparency."""

import struct

import numpy as np
import pytest
from PIL import Image, ImageDraw, PngImagePlugin

from .samples import distance, read, saved, with_alpha


def png(pixels, gamma, **chunks):
    info = PngImagePlugin.PngInfo()
    for name, data in {"gAMA": struct.pack(">I", round(gamma * 1e5)), **chunks}.items():
        info.add(name.encode(), data)
    return saved(pixels, "PNG", pnginfo=info)


@pytest.mark.parametrize("gamma", [1, 1 / 1.5, 1 / 3])
def test_gamma_is_applied(small, gamma):
    encoded = (255 * (small / 255) ** (2.2 * gamma)).round().astype(np.uint8)
    assert distance(read(png(encoded, gamma)).pixels, small) < 3 < distance(encoded, small)


def test_the_usual_gamma_a_void_one_and_an_srgb_chunk_change_nothing(small):
    for data in (png(small, 0.45455), png(small, 0), png(small, 1, sRGB=b"\0")):
        assert distance(read(data).pixels, small) == 0


def test_chromaticities_are_applied_unless_they_are_void(small):
    swapped = struct.pack(">8I", 31270, 32900, 30000, 60000, 15000, 6000, 64000, 33000)
    assert distance(read(png(small, 0.45455, cHRM=swapped)).pixels, small[..., [2, 0, 1]]) < 1
    assert distance(read(png(small, 0.45455, cHRM=bytes(32))).pixels, small) == 0


def test_linear_grey_is_a_picture_unless_it_holds_a_detectors_counts(small):
    light = (small[..., 1] / small[..., 1].max()) ** 2.2
    picture, counts = ((light * white).astype(np.uint16) for white in (65535, 4000))
    assert distance(read(png(picture, 1)).pixels[..., 0], 255 * light ** (1 / 2.2)) < 3
    assert distance(read(png(counts, 1)).pixels, read(counts).pixels) == 0


@pytest.mark.parametrize("codec", ["PNG", "GIF", "WEBP", "TIFF"])
@pytest.mark.parametrize(
    ("inks", "paper"), [(["black"], "white"), (["red", "navy"], "white"), (["white"], "black")]
)
def test_ink_on_transparency_is_shown_on_paper(inks, paper, codec):
    drawing = Image.new("RGBA", (120, 90))
    for number, ink in enumerate(inks):
        ImageDraw.Draw(drawing).ellipse((10 + 20 * number, 10, 80, 80), outline=ink, width=3)
    shown = Image.alpha_composite(Image.new("RGBA", drawing.size, paper), drawing).convert("RGB")
    picture = read(saved(drawing, codec, lossless=True))
    assert picture.valid is None
    assert distance(picture.pixels, np.asarray(shown)) == 0


def test_a_cut_out_photo_keeps_its_mask(small):
    assert read(with_alpha(small, np.where(np.arange(130) < 60, 255, 0))).valid is not None
