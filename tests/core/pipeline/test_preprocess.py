"""The views are part of every stored model, so each must equal its plain definition exactly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from iqa_core.bundles.manifest import Grid
from iqa_core.pipeline.preprocess import TONE_LEVELS, cut, grid_shape, thumbnail, tones


def noise(height, width):
    return np.random.default_rng(height).integers(256, size=(height, width, 3), dtype=np.uint8)


def plain_thumbnail(pixels, side):
    image = Image.fromarray(pixels)
    image = image.resize((image.width, side), Image.Resampling.BILINEAR, reducing_gap=2)
    return np.asarray(image.resize((side, side), Image.Resampling.BILINEAR))


@pytest.mark.parametrize("width", [20, 21, 22, 23])
def test_the_thumbnail_is_pillows_at_every_reduction(width):
    for height in [*range(8, 1500, 13), 4111, 9000]:
        cropped = noise(height, width + 2)[:, 1:-1]
        assert np.array_equal(thumbnail(cropped, 8), plain_thumbnail(cropped, 8)), height


@pytest.mark.parametrize("size", [(512, 768), (1080, 1920), (1237, 155)])
def test_the_thumbnail_is_pillows_at_usual_sizes(size):
    assert np.array_equal(thumbnail(noise(*size), 154), plain_thumbnail(noise(*size), 154))


def test_tones_are_those_of_pillows_grey():
    pixels = noise(300, 200)
    grey = np.asarray(Image.fromarray(pixels[::2]).convert("L"))
    assert tones(pixels).tolist() == [np.float32((grey < level).mean()) for level in TONE_LEVELS]


@given(st.integers(1, 40), st.integers(1, 40), st.integers(0, 20), st.data())
def test_a_tile_is_cut_from_the_mirrored_picture(height, width, border, data):
    pixels, (rows, columns) = noise(height, width), grid_shape(height, width, 16)
    top, left = (data.draw(st.integers(0, count - 1)) for count in (rows, columns))
    extra = [(border, border + -side % 16) for side in (height, width)]
    expected = np.pad(pixels, [*extra, (0, 0)], "symmetric")[16 * top :, 16 * left :]
    (tile,) = cut(pixels, Grid("dense", 16, border), range(top, rows), range(left, columns))
    assert np.array_equal(tile, expected)
