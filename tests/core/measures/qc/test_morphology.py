import numpy as np
import pytest
from scipy import ndimage

from iqa_core.measures.qc.morphology import bin_pixels, dilate, erode

IMAGE = np.random.default_rng(0).random((70, 23), np.float32)


@pytest.mark.parametrize("radius", [1, 3, 6, 30])
def test_filters_agree_with_scipy(radius):
    side = 2 * radius + 1
    np.testing.assert_array_equal(erode(IMAGE, radius), ndimage.minimum_filter(IMAGE, side))
    np.testing.assert_array_equal(dilate(IMAGE, radius), ndimage.maximum_filter(IMAGE, side))


def test_binning_drops_the_remainder():
    expected = IMAGE[:, :22].reshape(35, 2, 11, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(bin_pixels(IMAGE, 2), expected, rtol=1e-6)
