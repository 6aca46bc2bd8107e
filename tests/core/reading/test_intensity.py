"""Which values become black and white."""

import numpy as np
import pytest

from iqa_client import intensity_range

from .samples import distance, planes, read, tiff


def test_narrow_data_is_windowed_unless_a_range_is_given(counts):
    windowed, given = read(counts), read(counts, intensity_range=(0, 2550))
    assert windowed.warnings == {"rescaled_intensity"}
    assert windowed.pixels.min() == 0
    assert windowed.pixels.max() > 235
    assert not given.warnings
    assert distance(given.pixels[..., 0], counts / 10) < 0.3


def test_hot_pixels_nan_and_infinity_leave_the_rest_alone(counts):
    hot, gaps = counts.copy(), counts.astype(np.float32)
    hot[5::30, 5::30] = 65535
    gaps[0], gaps[7, 9], gaps[50, 0], gaps[60, 60] = np.nan, np.inf, -np.inf, np.nan
    assert distance(read(hot).pixels, read(counts).pixels) < 1
    assert distance(read(gaps).pixels[1:], read(counts).pixels[1:]) < 1
    assert "non_finite" in read(gaps).warnings


def test_a_stack_has_one_window_for_each_channel(counts):
    faded = 500 + (counts - 500) // 2
    stack = np.array([[counts, counts * 3], [faded, faded * 3]])
    found = planes(tiff(stack, imagej=True, metadata={"axes": "ZCYX"}))
    assert [plane.index for plane in found] == [{"Z": z, "C": c} for z in (0, 1) for c in (0, 1)]
    means = [plane.read().pixels.mean() for plane in found]
    assert means[1::2] == pytest.approx(means[::2], abs=1)
    assert means[2] < 0.55 * means[0]
    by_hand = read(faded, intensity_range=intensity_range(stack[:, 0]))
    np.testing.assert_array_equal(by_hand.pixels, found[2].read().pixels)
