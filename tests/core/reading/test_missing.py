"""Pixels that a file declares missing."""

import io

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis.extra import numpy as arrays

from iqa_client import intensity_range
from iqa_core.reading import fill_missing

from .samples import distance, planes, read, saved, tiff, with_alpha

INSIDE = np.s_[20:-20, 20:-20]


def no_data(values, valid, value, text=None):
    filled = np.where(valid, values, np.array(value).astype(values.dtype))
    return tiff(filled, extratags=[(42113, "s", 0, text or str(value))])


def with_mask_page(values, valid):
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer) as writer:
        writer.write(np.where(valid, values, 60_000).astype(np.uint16), metadata=None)
        writer.write(valid, photometric="mask", subfiletype=4, metadata=None)
    return buffer.getvalue()


DECLARATIONS = {
    "negative": lambda v, ok: no_data(v.astype(np.int16), ok, -32768),
    "zero": lambda v, ok: no_data(v, ok, 0),
    "least float": lambda v, ok: no_data(v.astype("f4"), ok, np.finfo("f4").min, "-3.40282e+38"),
    "nan": lambda v, ok: np.where(ok, v, np.nan),
    "mask page": with_mask_page,
    "masked array": lambda v, ok: np.ma.MaskedArray(np.where(ok, v, -9), ~ok),
    "alpha": lambda v, ok: tiff(
        np.dstack([v * ok, ok * np.uint16(65535)]), photometric="minisblack", extrasamples=[2]
    ),
}


@pytest.mark.parametrize("declaration", DECLARATIONS)
def test_missing_pixels_are_marked_and_leave_the_window_alone(counts, declaration):
    valid = np.pad(np.ones(counts.shape, bool), 20)
    (plane,) = planes(DECLARATIONS[declaration](np.pad(counts, 20), valid))
    picture = plane.read()
    np.testing.assert_array_equal(picture.valid, valid)
    np.testing.assert_array_equal(plane.raw().valid, valid)
    assert distance(picture.pixels[INSIDE], read(counts).pixels) < 0.01
    assert (picture.pixels[~valid] == 128).all()


def test_a_colour_is_missing_only_if_every_channel_is(small):
    pixels = np.maximum(small, 1)
    pixels[:10], pixels[20, 20, 0] = 0, 0
    valid = read(tiff(pixels, extratags=[(42113, "s", 0, "0")])).valid
    assert not valid[:10].any()
    assert valid[10:].all()


def test_only_full_transparency_is_missing(small):
    assert read(saved(with_alpha(small, 1), "PNG")).valid is None
    alpha = np.where(np.arange(130) < 60, 9, 0)
    assert read(saved(with_alpha(small, alpha), "PNG")).valid.sum() == 96 * 60


def test_the_mask_is_turned_and_resized_with_the_picture():
    pixels = with_alpha(np.full((80, 160, 3), 250, np.uint8), (np.arange(160) >= 40) * 255)
    data = tiff(pixels, extrasamples=[2], extratags=[(274, "H", 1, 6)])
    picture = read(data, resize=80)
    assert picture.valid.shape == (80, 40)
    assert picture.valid.any(axis=1).tolist() == [False] * 20 + [True] * 60
    assert (picture.pixels[picture.valid] == 250).all()


def test_intensity_range_leaves_out_masked_values(counts):
    masked = np.ma.masked_equal(np.pad(counts, 20), 0)
    assert intensity_range([masked]) == intensity_range([counts])


@given(arrays.arrays(bool, arrays.array_shapes(min_dims=2, max_dims=2, max_side=12)))
def test_gaps_are_filled_from_valid_pixels_only(valid):
    numbers = np.arange(valid.size, dtype=np.uint8).reshape(valid.shape)
    filled = fill_missing(np.dstack([numbers] * 3), valid)[..., 0]
    np.testing.assert_array_equal(filled[valid], numbers[valid])
    assert valid.flat[filled].all() or not valid.any()


def test_a_real_no_data_border_changes_no_score(data, client):
    border, none = (client.score(data / f"cases/nodata-{kind}.tif") for kind in ("border", "none"))
    assert border.score == pytest.approx(none.score, abs=1)
    assert border.judged_map.mean() == (384 / 512) ** 2


def test_scattered_nan_is_not_taken_for_noise(picture, client):
    floats = picture / np.float32(255)
    floats[np.random.default_rng(0).random(picture.shape[:2]) < 0.005] = np.nan
    # The gaps are filled with their neighbours, which is near the truth and not the truth.
    assert client.score(floats).score == pytest.approx(client.score(picture).score, abs=2)
