import numpy as np
import pytest
from PIL import Image

from iqa_core.pipeline.thumbnails import thumbnail

BILINEAR = Image.Resampling.BILINEAR


def noise(height, width):
    return np.random.default_rng(height).integers(256, size=(height, width, 3), dtype=np.uint8)


def bilinear(pixels, side):
    image = Image.fromarray(pixels)
    image = image.resize((image.width, side), BILINEAR, reducing_gap=2)
    return np.asarray(image.resize((side, side), BILINEAR))


@pytest.mark.parametrize("width", [20, 21, 22, 23])
def test_bilinear_is_pillows_at_every_reduction(width):
    for height in [*range(8, 1500, 13), 4111, 9000]:
        cropped = noise(height, width + 2)[:, 1:-1]
        assert np.array_equal(thumbnail(cropped, 8, "bilinear"), bilinear(cropped, 8)), height


@pytest.mark.parametrize("size", [(512, 768), (1080, 1920), (1237, 155)])
def test_both_are_pillows_at_usual_sizes(size):
    pixels = noise(*size)
    assert np.array_equal(thumbnail(pixels, 154, "bilinear"), bilinear(pixels, 154))
    boxed = np.asarray(Image.fromarray(pixels).resize((154, 154), BILINEAR, reducing_gap=1), int)
    assert np.abs(thumbnail(pixels, 154, "box_bilinear") - boxed).max() <= 1  # it rounds twice


@pytest.mark.parametrize("resampling", ["bilinear", "box_bilinear"])
def test_short_sides_are_mirrored(resampling):
    pixels = noise(40, 50)
    mirrored = np.pad(pixels, [(12, 12), (7, 7), (0, 0)], "symmetric")
    assert np.array_equal(thumbnail(pixels, 64, resampling), mirrored)
    wide = np.repeat(pixels[:, :1], 300, 1)
    assert np.array_equal(thumbnail(wide, 64, resampling), mirrored[:, [7] * 64])
