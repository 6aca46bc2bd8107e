import numpy as np
import pytest
from scipy.ndimage import correlate, uniform_filter

from iqa_core.bundles.bundle import find_bundle
from iqa_training.evaluation import plots
from iqa_training.evaluation.feature_maps import responses
from iqa_training.evaluation.kernels import first_layers


def test_the_patches_maps_join_into_the_convolution_of_the_whole_image(picture):
    pixels, bundle = picture[100:170, 100:190], find_bundle("kang2014")
    grey = pixels @ [0.299, 0.587, 0.114]
    mean = uniform_filter(grey, 7)
    normalised = (grey - mean) / (np.sqrt(uniform_filter(grey**2, 7) - mean**2 + 1e-9) + 6)
    expected = correlate(normalised, first_layers(bundle)["experts"][0, 0].astype(float))
    (maps,) = responses(bundle, pixels).values()
    assert maps.shape == (50, 70, 90)
    assert np.ptp(maps[0] - expected) < 1e-3 * np.ptp(expected)  # they differ by the bias


@pytest.mark.parametrize(
    ("model", "shapes"),
    [
        ("qualnet", [(64, 32, 80), (128, 8, 20)]),
        ("ma2020-c", [(50, 64, 160)]),
        ("fu2016", [(400, 64, 160)]),
    ],
)
def test_layers_span_the_image(model, shapes, picture):
    layers = responses(find_bundle(model), picture[:64, :160])
    assert [maps.shape for maps in layers.values()] == shapes


def test_refusals(picture, tmp_path):
    with pytest.raises(ValueError, match="does not score patches"):
        responses(find_bundle("default"), picture)
    with pytest.raises(ValueError, match=r"name a \.png"):
        plots.kernels(tmp_path / "kernels.txt", {"first": np.ones((8, 1, 3, 3))}, "")
