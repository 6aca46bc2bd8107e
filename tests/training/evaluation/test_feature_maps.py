import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import correlate, uniform_filter

from iqa_core.base.errors import OutputError
from iqa_core.bundles.bundle import find_bundle
from iqa_training.commands import draw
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
        draw.kernels("kang2014", tmp_path / "kernels.txt")


def test_a_drawing_replaces_its_own_kind_and_no_photo(picture, tmp_path):
    photo = tmp_path / "photo.png"
    Image.fromarray(picture[:64, :64]).save(photo)
    original = photo.read_bytes()
    with pytest.raises(OutputError, match="is an input"):
        draw.feature_maps("kang2014", photo, photo)
    for _ in range(2):
        draw.kernels("kang2014", photo)
    assert [path.read_bytes() for path in tmp_path.iterdir() if path != photo] == [original]
