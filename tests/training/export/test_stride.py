import numpy as np
import pytest

from iqa_client import Client
from iqa_core.bundles.bundle import find_bundle
from iqa_training.export.stride import with_stride


def map_of(model, pixels):
    with Client(model=model) as client:
        return client.score(np.ascontiguousarray(pixels)).quality_map


def test_a_fine_map_has_the_scores_of_the_same_patches(picture, tmp_path):
    fine = with_stride(find_bundle("kang2014"), 8, tmp_path / "fine")
    found = map_of(fine.folder, picture[:140, :172])
    assert (fine.manifest.identity, found.shape) == ("kang2014-stride8@1", (18, 22))
    # Cell 2 of 8 pixels has its centre at 20, as has the first of 32 that starts at 4.
    coarse = map_of("kang2014", picture[4:132, 4:164])
    np.testing.assert_allclose(found[6:14:4, 6:18:4], coarse[1:-1, 1:-1], atol=1e-3)


@pytest.mark.parametrize("model", ["kang2014", "fan2018"])
def test_a_long_stride_skips_patches(model, picture, tmp_path):
    sparse = with_stride(find_bundle(model), 96, tmp_path / "sparse")
    pixels = np.ascontiguousarray(picture[:192, :288])
    found, every = (
        Client(model=name, fusion="worst").score(pixels).quality_map
        for name in (sparse.folder, model)
    )
    np.testing.assert_allclose(found, every[1::3, 1::3], atol=1e-3)


@pytest.mark.parametrize(
    ("model", "stride", "cause"),
    [("default", 8, "does not score patches"), ("kang2014", 7, "needs an even stride")],
)
def test_refusals(model, stride, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        with_stride(find_bundle(model), stride, tmp_path / "bundle")
    assert not any(tmp_path.iterdir())


def test_a_model_is_not_replaced_by_its_own_copy(tmp_path):
    own = with_stride(find_bundle("kang2014"), 16, tmp_path / "own")
    with pytest.raises(ValueError, match="is the model itself"):
        with_stride(own, 8, own.folder)
