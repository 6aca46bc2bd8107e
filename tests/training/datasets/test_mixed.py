import shutil

import numpy as np
import pytest
from PIL import Image

from iqa_client import ImageError
from iqa_core.base.errors import OutputError
from iqa_training.datasets import open_dataset
from iqa_training.datasets.mixed import make_mixed


@pytest.fixture
def photos(tmp_path):
    (tmp_path / "photos").mkdir()
    blocks = np.random.default_rng(0).integers(64, 192, (16, 16, 3), np.uint8)
    Image.fromarray(blocks).resize((96, 96), Image.Resampling.NEAREST).save(
        tmp_path / "photos/scene.png"
    )
    return tmp_path / "photos"


def test_the_set_can_be_read_and_more_damage_rates_lower(photos, tmp_path):
    assert make_mixed(photos, tmp_path / "mixed", count=1, seed=0) == 30
    dataset = open_dataset(tmp_path / "mixed")
    assert dataset.distortions == ["blur_jpeg", "blur_noise"]
    images = {image.path.stem.partition("_")[2]: image for image in dataset.images}
    for series in ("blur{}_jpeg0", "blur0_jpeg{}", "blur0_noise{}"):
        first, second, third = (images[series.format(level)].rating for level in (1, 2, 3))
        assert 100 > first > second > third > 0
    added = images["blur1_noise1"].read().astype(float) - images["blur1_noise0"].read()
    # 27,648 draws give the variance to 0.9%, and this is three times that.
    assert np.var(added / 255) == pytest.approx(0.002, rel=0.026)


def test_a_bad_photo_leaves_no_output(photos, tmp_path):
    (photos / "torn.png").write_bytes(b"not a picture")
    with pytest.raises(ImageError, match=r"torn\.png"):
        make_mixed(photos, tmp_path / "mixed", count=2, seed=0)
    assert list(tmp_path.iterdir()) == [photos]


def test_it_does_not_replace_a_folder_in_use(photos):
    with pytest.raises(OutputError, match="is an input"):
        make_mixed(photos, photos, count=1, seed=0)
    other = shutil.copytree(photos, photos.with_name("other"))
    with pytest.raises(OutputError, match="is not empty"):
        make_mixed(photos, other, count=1, seed=0)
