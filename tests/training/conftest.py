import pytest
from PIL import Image

from iqa_training.default.recipe import load_recipe


@pytest.fixture
def tiny_data(tmp_path, picture):
    root, image = tmp_path / "data", Image.fromarray(picture)
    patterns = [
        "codec-corpus/CID22/{}.png",
        "codec-corpus/clic2025/{}.png",
        "dreambooth/dataset/{}/0.jpg",
    ]
    patterns += ["dsbowl/stage1_train/a/images/{}.png", "BIQ2021/Images/{}.jpg"]
    patterns += [
        "live-challenge/{}.jpg",
        *(f"LOL/LOLdataset/our485/{n}/{{}}0.png" for n in ("low", "high")),
    ]
    for number in range(12):
        for pattern in patterns:
            path = root / pattern.format(number)
            path.parent.mkdir(parents=True, exist_ok=True)
            image.crop((25 * number, 90, 25 * number + 300, 390)).save(path, compress_level=1)
    rows = "".join(f"{n}.JPG,{0.9 - n / 30:.2f},,\n" for n in range(12))
    (root / "BIQ2021/Train (Images and MOS).csv").write_text("Image Name,MOS,,\n" + rows)
    rows = "".join(f"{n}.jpg,{90 - 7 * n}\n" for n in range(12))
    (root / "live-challenge/labels.csv").write_text("image,mos\n" + rows)
    return root


@pytest.fixture
def tiny_recipe(tmp_path):
    """Writes a recipe for `tiny_data`, with any further settings, and returns its path."""

    def write(more=""):
        counts = dict.fromkeys(load_recipe().streams, 1) | {"rated": 12, "phone": 3}
        streams = "".join(f"streams.{name}.groups = {count}\n" for name, count in counts.items())
        path = tmp_path / "tiny.toml"
        path.write_text(
            "validation_share = 0.4\nclassifier.steps = 3\nexperts.steps = 3\n"
            f"streams.full_size.sides = [300, 310, 320]\n{streams}{more}"
        )
        return path

    return write
