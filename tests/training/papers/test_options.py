"""The papers' variants, and that a bundle computes what its network does."""

import numpy as np
import pytest
import torch

from iqa_client import Client
from iqa_core.pipeline.preprocess import cut_whole
from iqa_training.papers import bundling
from iqa_training.papers.catalogue import build, parse_options
from iqa_training.papers.patches import Patches

LABELS = ("blur", "jpeg", "noise")
SMALL_QUALNET = ["patch=64", "stride=64"]


def network_of(name, settings, labels=LABELS):
    torch.manual_seed(0)
    return build(name, parse_options(name, settings), labels)


@pytest.fixture
def image():
    return np.random.default_rng(0).integers(0, 256, (64, 128, 3), np.uint8)


@pytest.mark.parametrize(
    ("name", "settings", "cells"),
    [
        ("kang2014", ["patch=16", "stride=8", "kernel_size=5"], (8, 16)),
        ("kang2014", ["stride=64"], (1, 2)),
        ("kang2014", ["pooling=max+average", "classes=10"], (2, 4)),
        ("fu2016", ["pooling=average", "kernels=16", "width=32"], (2, 4)),
        ("fan2018", ["classifier=A", "groups=blur+noise"], (2, 4)),
        ("fan2018", ["classifier=C", "groups=blur+noise+jpeg", "pooling=none"], (2, 4)),
        ("fan2018", ["classifier=none"], (2, 4)),
        ("ma2020-f", ["sigma=1.0"], (2, 4)),
        ("qualnet", [*SMALL_QUALNET, "gated=false"], (1, 2)),
        ("qualnet", [*SMALL_QUALNET, "backbone=vgg16"], (1, 2)),
    ],
)
def test_bundle_scores_like_its_network(name, settings, cells, image, tmp_path):
    network = network_of(name, settings).eval()
    for layer in network.modules():
        if isinstance(layer, torch.nn.Linear) and layer.out_features == 1:
            layer.bias.data += 50 if name == "kang2014" else 0.3  # clear of the clip at 0
    patches = torch.from_numpy(cut_whole(image, network.grid).copy())
    spare = (patches.shape[1] - network.side) // 2
    with torch.no_grad():
        expected = network.image_score(
            patches[:, spare : spare + network.side, spare : spare + network.side]
        )
    bundling.write(network, tmp_path / "bundle", name, "", examples=None)
    result = Client(model=tmp_path / "bundle").score(image)
    # Scores are rounded to two decimals.
    assert result.score == pytest.approx(100 * float(expected), abs=0.01)
    assert result.quality_map.shape == cells


@pytest.mark.parametrize("name", ["fan2018", "ma2020-c"])
def test_small_weights_take_a_third_of_the_room_and_score_alike(name, image, tmp_path):
    network = network_of(name, ["classifier=none", "pooling=none"] if name == "fan2018" else [])
    examples = torch.from_numpy(cut_whole(image, network.grid).copy())
    with torch.no_grad():
        list(network.parameters())[-1].fill_(0.5)
    exact = bundling.write(network, tmp_path / "exact", name, "", None).folder
    small = bundling.write(network, tmp_path / "small", name, "", examples).folder
    assert (small / "experts.onnx").stat().st_size < (exact / "experts.onnx").stat().st_size / 3
    maps = [Client(model=folder).score(image).quality_map for folder in (exact, small)]
    np.testing.assert_allclose(
        *maps, atol=0.2
    )  # of 100; int8 rounds each weight by up to 1/254 of the peak


@pytest.mark.parametrize(("variant", "heads"), list(zip("abcdef", [1, 1, 2, 2, 2, 2], strict=True)))
def test_qualnet_ablations_train_all_their_weights(variant, heads, tiny, tmp_path):
    network = network_of("qualnet", ["patch=32", f"variant={variant}"], tiny.distortions)
    patches = Patches(tiny, 32, network.grid, network.options, tmp_path)
    network.loss(patches, 0, np.random.default_rng(0)).backward()
    assert all(weights.grad is not None for weights in network.parameters())
    assert len(network.stages()["experts"][1]) == heads


@pytest.mark.parametrize(
    ("kind", "weights"),
    [("A", 3_544_503), ("B", 7_406_503), ("C", 3_565_053), ("D", 7_427_053)],
)
def test_fan_classifiers_have_the_sizes_of_table_1(kind, weights):
    classifier = network_of("fan2018", [f"classifier={kind}", "pooling=none"]).classifier
    assert sum(parameter.numel() for parameter in classifier.parameters()) == weights


@pytest.mark.parametrize(
    ("backbone", "numbers", "widths"),
    [
        ("vgg16", (0, 2, 5, 7, 10, 12, 14, 17, 19, 21, 24, 26, 28), (*[256] * 3, *[512] * 6)),
        (
            "vgg19",
            (0, 2, 5, 7, 10, 12, 14, 16, 19, 21, 23, 25, 28, 30, 32, 34),
            (*[256] * 4, *[512] * 8),
        ),
    ],
)
def test_vgg_takes_weights_with_the_published_names(backbone, numbers, widths, tmp_path):
    widths = (3, 64, 64, 128, 128, *widths)
    stored = {"classifier.0.bias": torch.zeros(4096)}
    for number, inputs, outputs in zip(numbers, widths, widths[1:], strict=False):
        stored[f"features.{number}.weight"] = torch.tensor(1.0).expand(outputs, inputs, 3, 3)
        stored[f"features.{number}.bias"] = torch.ones(outputs)
    torch.save(stored, tmp_path / "vgg.pth")
    network = network_of("qualnet", [f"backbone={backbone}", f"weights={tmp_path / 'vgg.pth'}"])
    network.load_pretrained()
    assert all((weights == 1).all() for weights in network.backbone.parameters())
    maps = network.backbone(torch.rand(1, 3, 64, 64))
    assert [tuple(m.shape) for m in maps] == [(1, 512, 4, 4), (1, 512, 2, 2)]
    with pytest.raises(ValueError, match="needs its ImageNet weights"):
        network.backbone.load_imagenet(None)


def test_own_algorithm_as_an_expert(image, tmp_path, monkeypatch):
    (tmp_path / "my_experts.py").write_text(
        "import torch\n"
        "class Darkness(torch.nn.Module):\n"
        "    def forward(self, pixels):\n"
        "        return pixels.float().mean((1, 2, 3))[:, None] / 2550\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    network = network_of("fan2018", ["classifier=A", "own_experts=jpeg=my_experts:Darkness"])
    bundling.write(network, tmp_path / "bundle", "mine", "", examples=None)
    result = Client(model=tmp_path / "bundle", fusion="worst").score(image)
    assert result.score == pytest.approx(image.mean() / 25.5, abs=0.01)


@pytest.mark.parametrize(
    ("name", "setting", "cause"),
    [
        ("lenet", "a=1", "choose from kang2014, "),
        ("kang2014", "size=3", "with a key from alignment, batch"),
        ("kang2014", "stride=wide", "--set stride=wide: Expected `int`"),
        ("kang2014", "stride=15", "both even or both odd"),
        ("kang2014", "kernel_size=33", "cannot exceed the patch size"),
        ("kang2014", "rate=0", "--set rate=0: Expected `float` > 0"),
        ("kang2014", "rate=nan", "--set rate=nan: Expected `float`"),
        ("fu2016", "batch=1", "needs a batch of 2"),
        ("fan2018", "batch=1", "needs a batch of 2"),
        ("fan2018", "groups=blur+haze", "no distortion is called 'haze'"),
        ("fan2018", "groups=blur+jpeg,jpeg+noise", "names a distortion twice"),
        ("fan2018", "own_experts=blur=no_such_module:X", "cannot be used: No module named"),
        ("fan2018", "own_experts=blur=torch.nn:Identity", r"returns \[n, 1\]"),
    ],
)
def test_bad_settings(name, setting, cause):
    with pytest.raises(ValueError, match=cause):
        network_of(name, [setting])
