"""Which values become black and white."""

import numpy as np
import pytest

from iqa_client import ImageError, intensity_range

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


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    ("floor", "span"),
    [
        (0, 20),
        (0, 255),
        (100, 700),
        (40, 4000),
        (0, 30_000),
        (17_000, 9000),
        (0, 65_535),
        (-900, 2000),
    ],
)
def test_the_same_values_read_alike_in_every_type(small, floor, span, channels):
    shades = (small[..., :channels] + np.random.default_rng(0).random((96, 130, 1))) / 256
    values = (floor + span * shades).round()
    types = ["u1", "i1", "u2", ">u2", "i2", "u4", "i4", "i8", "f2", "f4"]
    with np.errstate(over="ignore", invalid="ignore"):
        copies = [copy for kind in types if ((copy := values.astype(kind)) == values).all()]
    expected = read(values)
    assert len(copies) >= 4
    for copy in copies:
        picture = read(copy)
        # Narrow types are scaled in single precision, which may round a half the other way.
        np.testing.assert_allclose(picture.pixels, expected.pixels, atol=1, err_msg=str(copy.dtype))
        assert picture.warnings == expected.warnings


def test_noisy_counts_are_called_noisy_in_every_type(data, client):
    results = [client.score(data / f"cases/counts-{t}.tif") for t in ("uint16", "int32", "float32")]
    assert np.ptp([result.score for result in results]) <= 1
    assert {result.distortion for result in results} == {"noise"}


@pytest.mark.parametrize("white", [1, 255])
@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_colour_darkened_in_floats_stays_dark(small, dtype, white):
    picture = read((small / 255 * 0.1 * white).astype(dtype))
    assert distance(picture.pixels, small * 0.1) < 0.3
    assert not picture.warnings


@pytest.mark.parametrize("gain", [1, 0.93, 0.1])
def test_signed_floats_are_read_on_their_scale(small, gain):
    picture = read(small * gain / 127.5 - 1)
    assert distance(picture.pixels, small * gain) < 0.3
    assert picture.warnings == {"signed_range"}


def test_noise_that_overshoots_does_not_make_floats_signed(small):
    noisy = small / 255 + np.random.default_rng(0).normal(0, 0.12, small.shape)
    assert distance(read(noisy).pixels, noisy.clip(0, 1) * 255) < 0.3


IMAGENET = {"mean": (0.485, 0.456, 0.406), "std": (0.229, 0.224, 0.225)}


@pytest.mark.parametrize(
    "statistics",
    [IMAGENET, {"mean": (0.5,), "std": (0.5,)}, {"mean": (124, 116, 104), "std": (58, 57, 57)}],
)
def test_mean_and_std_undo_a_normalisation(small, statistics):
    dark = small // 8
    values = dark if statistics["mean"][0] > 1 else dark / 255
    picture = read((values - statistics["mean"]) / statistics["std"], **statistics)
    np.testing.assert_array_equal(picture.pixels, dark)
    assert not picture.warnings
    np.testing.assert_array_equal(read(dark, **statistics).pixels, dark)


def test_normalised_colour_is_refused_without_them(small):
    def normalise(values):
        return ((values / 255 - IMAGENET["mean"]) / IMAGENET["std"]).astype(np.float32)

    for picture in (small, small // 8, small // 4 + 85):  # the last lies within -1 to 1
        with pytest.raises(ImageError, match=r"ImageNet.*mean=\(0.485"):
            read(normalise(picture))
    with pytest.raises(ImageError, match=r"fits no usual range.*mean=.*--range"):
        read(normalise(small * 0.93))


def test_a_normalised_tensor_scores_as_its_picture(data, client):
    import torch

    tensor = torch.from_numpy(np.load(data / "reported/model/normalised.npy"))
    statistics = {name: torch.tensor(values).view(3, 1, 1) for name, values in IMAGENET.items()}
    original = client.score(data / "reported/model/normalised.png")
    assert client.score(tensor, **statistics).score == original.score
    for wrong in ({"mean": 0.5}, {"mean": 0, "std": 0}, {"mean": (0, 0), "std": 1}):
        with pytest.raises(ValueError, match="std"):
            client.score(tensor, **wrong)
