"""The views are part of every stored model, so each must equal its plain definition exactly."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from iqa_core.bundles.manifest import Grid
from iqa_core.pipeline.preprocess import TONE_LEVELS, cut, grid_shape, tones


def noise(height, width):
    return np.random.default_rng(height).integers(256, size=(height, width, 3), dtype=np.uint8)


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
