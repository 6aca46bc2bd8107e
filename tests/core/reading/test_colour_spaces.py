"""Wide gamuts and HDR, named by code points. The encodings are written out from the standards."""

import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest

from .samples import distance, read, saved

FILES = Path(__file__).with_name("files")
TO_BT2020 = [
    [0.6274, 0.3293, 0.0433],
    [0.0691, 0.9195, 0.0114],
    [0.0164, 0.0880, 0.8956],
]  # BT.2087


def light(pixels):
    levels = pixels / 255
    return np.where(levels <= 0.04045, levels / 12.92, ((levels + 0.055) / 1.055) ** 2.4)


def pq(nits):
    power = (nits / 10_000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def hlg(nits):
    luminance = np.maximum(nits @ [0.2627, 0.6780, 0.0593] / 1000, 1e-12)[..., None]
    scene = nits / 1000 * luminance ** (-0.2 / 1.2)
    upper = 0.17883277 * np.log(np.maximum(12 * scene - 0.28466892, 1e-9)) + 0.55991073
    return np.where(scene <= 1 / 12, np.sqrt(3 * scene), upper)


def png(signal, *code_points):
    data = bytes(imagecodecs.png_encode((signal * 65535).round().astype(np.uint16)))
    chunk = b"cICP" + bytes(code_points)
    return data[:33] + struct.pack(">I8sI", 4, chunk, zlib.crc32(chunk)) + data[33:]


def avif(signal, primaries, transfer):
    samples = (signal * 1023).round().astype(np.uint16)
    options = {"primaries": primaries, "transfer": transfer, "matrix": 9, "pixelformat": "yuv444"}
    return bytes(imagecodecs.avif_encode(samples, 99, bitspersample=10, speed=10, **options))


@pytest.mark.parametrize(("curve", "transfer"), [(pq, 16), (hlg, 18)])
@pytest.mark.parametrize("encode", [lambda s, t: png(s, 9, t, 0, 1), lambda s, t: avif(s, 9, t)])
def test_an_ordinary_picture_in_an_hdr_file_comes_back(small, encode, curve, transfer):
    picture = read(encode(curve(203 * light(small) @ np.transpose(TO_BT2020)), transfer))
    assert distance(picture.pixels, small) < 1
    assert picture.warnings == {"tone_mapped"}


def test_highlights_are_rolled_off_and_not_clipped():
    nits = np.geomspace(1, 2000, 64)
    ramp = read(png(np.broadcast_to(pq(nits)[None, :, None], (40, 64, 3)), 9, 16, 0, 1)).pixels
    assert (np.diff(ramp[0, :, 1].astype(int)) > 0).all()
    assert ramp[0, -1].tolist() == [255] * 3


def test_display_p3_has_css_colour_4s_values():
    patches = np.array([[[0.9175, 0.2003, 0.1386], [0.4584, 0.9853, 0.2983], [1, 1, 1]]])
    pixels = read(png(patches, 12, 13, 0, 1)).pixels
    np.testing.assert_allclose(pixels[0], [[255, 0, 0], [0, 255, 0], [255, 255, 255]], atol=1)


def test_limited_range_is_widened(small):
    np.testing.assert_array_equal(
        read(png((16 + small / 255 * 219) / 255, 1, 13, 0, 0)).pixels, small
    )


def test_srgb_by_code_points_changes_nothing(small):
    np.testing.assert_array_equal(read(png(small / 255, 1, 13, 0, 1)).pixels, small)
    assert not read(saved(small, "AVIF", speed=10)).warnings


@pytest.mark.parametrize(
    "name",
    [
        *("pq.heic", "p3.heic", "pq.jxl", "p3.jxl"),
        *("custom-primaries.jxl", "icc-lossy.jxl", "icc-recompressed.jxl"),
    ],
)
def test_files_of_other_encoders(small, name):
    picture = read(FILES / name)
    # Means, in which a lossy codec's noise cancels and a wrong colour space does not.
    wanted = small[:64, :64].mean(axis=(0, 1))
    np.testing.assert_allclose(picture.pixels.mean(axis=(0, 1)), wanted, atol=1.5)
    assert picture.warnings == ({"tone_mapped"} if name.startswith("pq") else set())


def test_a_profile_that_cannot_be_unpacked_is_a_warning():
    assert read(FILES / "icc-lossless.jxl").warnings == {"bad_icc_profile"}


def test_a_real_hdr_photo_scores_as_its_sdr_twin(data, client):
    hdr, sdr = (client.score(data / f"cases/hdr-{kind}.avif") for kind in ("pq", "sdr"))
    assert hdr.score == pytest.approx(sdr.score, abs=5)
    assert hdr.distortion == sdr.distortion
    assert not sdr.warnings  # its gain map is described as PQ, and is not the picture
