"""Each measure against a value that is known beforehand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from iqa_core.measures.plane import measure_values

from .specimens import camera, defocus, fibres, tissue


def noise(deviation, shape=(256, 256)):
    return np.random.default_rng(9).normal(0, deviation, shape)


@pytest.mark.parametrize("shape", [(64, 64), (300, 1101)])
@pytest.mark.parametrize("axis", [0, 1])
def test_focus_is_the_squared_step_in_four_pixels_over_the_squared_mean(shape, axis):
    slope = 5000 + 3 * (np.indices(shape)[axis] - shape[axis] / 2)
    # Samples stop a few pixels short of the far edges, which lowers their mean a little.
    assert measure_values(slope)["focus"] == pytest.approx((4 * 3 / 5000) ** 2, rel=0.005)


def test_focus_falls_with_blur_and_ignores_noise_and_gain():
    planes = 1000 * defocus(tissue((256, 256)), 0, 4, step=1)
    found = [measure_values(plane)["focus"] for plane in planes]
    assert found == sorted(set(found), reverse=True)
    assert measure_values(planes[0] * 7)["focus"] == pytest.approx(found[0], rel=1e-4)
    assert measure_values(planes[0] + noise(80))["focus"] == pytest.approx(found[0], rel=0.03)


@pytest.mark.parametrize("deviation", [1.5, 5, 40])
def test_noise_is_its_standard_deviation(deviation):
    counts = (500 + 300 * defocus(fibres((256, 256)), 4, 1)[0] + noise(deviation)).round()
    counts[::17, ::13] = 4095
    counts[:, :150] = 4095
    expected = np.hypot(deviation, np.sqrt(1 / 12))  # rounding adds its own
    assert measure_values(counts.astype(np.uint16))["noise"] == pytest.approx(expected, rel=0.05)


def test_noise_in_colour_is_that_of_one_channel():
    assert measure_values(100 + noise(4, (128, 128, 3)))["noise"] == pytest.approx(4, rel=0.03)


@pytest.mark.parametrize(
    ("dtype", "top", "stated", "high"),
    [
        ("u1", 255, None, 0.1),
        ("u1", 127, None, 0),
        ("u2", 4095, None, 0.1),
        (">u2", 4095, None, 0.1),
        ("i4", 4095, None, 0.1),
        ("f4", 4095, None, 0.1),
        ("u2", 4095, 4095, 0.1),
        ("u2", 4095, 16383, 0),
        ("u2", 4000, None, 0),
        ("u2", 16383, None, 0.1),
        ("u2", 65535, None, 0.1),
        ("u2", 4095 << 4, 4095, 0.1),
        ("f4", 1, None, 0.1),
        ("f2", 0.9, None, 0),
    ],
)
def test_clipping_is_counted_at_the_cameras_full_scale(dtype, top, stated, high):
    values = np.full((100, 50), top / 2).astype(dtype)
    values[:10], values[-25:] = top, 0
    found = measure_values(values, full_scale=stated)
    assert (found["clipped_low"], found["clipped_high"]) == (0.25, high)


def test_missing_pixels_count_for_nothing():
    values = camera(tissue())
    padded = np.pad(values, ((0, 0), (0, 64)))
    expected = pytest.approx(measure_values(values), rel=1e-4)
    assert measure_values(padded, padded > 0) == expected
    assert measure_values(np.where(padded > 0, padded, np.inf)) == expected
    assert set(measure_values(padded, padded < 0).values()) == {None}


@pytest.mark.filterwarnings("error")
@given(
    arrays.arrays(
        st.sampled_from(["?", "u1", "i1", "u2", "i2", "u4", "i8", "f2", "f4", "f8"]),
        st.tuples(st.integers(1, 40), st.integers(1, 40), st.sampled_from([1, 3])),
    )
)
def test_any_plane_gives_finite_numbers_or_none(values):
    assert all(found is None or 0 <= found < np.inf for found in measure_values(values).values())
