import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter

from iqa_training.datasets import open_dataset


def scene(rng):
    blocks = rng.integers(40, 216, (8, 8, 1)).repeat(8, 0).repeat(8, 1)
    return blocks + rng.normal(0, 3, (64, 64, 3))


@pytest.fixture(scope="session")
def tiny_folder(tmp_path_factory):
    """Ten scenes of 64 x 64 with four levels of three distortions, rated by level."""
    folder, rng = tmp_path_factory.mktemp("tiny"), np.random.default_rng(0)
    rows = ["image,reference,distortion,dmos"]
    for number in range(10):
        clean = scene(rng)
        for level, (sigma, deviation) in enumerate([(0.4, 5), (0.8, 12), (1.5, 30), (3, 80)]):
            versions = {
                "blur": gaussian_filter(clean, (sigma, sigma, 0)),
                "dark": clean * 0.55**level,
                "noise": clean + rng.normal(0, deviation, clean.shape),
            }
            for kind, pixels in versions.items():
                name = f"{number}-{kind}{level}.png"
                Image.fromarray(pixels.round().clip(0, 255).astype(np.uint8)).save(folder / name)
                rows.append(f"{name},scene{number},{kind},{level}")
    (folder / "labels.csv").write_text("\n".join(rows))
    return folder


@pytest.fixture(scope="session")
def tiny(tiny_folder):
    return open_dataset(tiny_folder, scale=(4, -1)).with_distortions(["blur", "noise"])


@pytest.fixture(scope="session")
def resnet_weights(tmp_path_factory):
    """Random weights, so that no test downloads ImageNet's."""
    import torch
    from safetensors.torch import save_file

    from iqa_training.papers.networks.resnet import ResNet

    torch.manual_seed(0)
    path = tmp_path_factory.mktemp("weights") / "resnet18.safetensors"
    network = ResNet()
    for name, weights in network.named_parameters():
        if name.endswith("bn2.weight"):  # each block starts as a shortcut, which learns soonest
            torch.nn.init.zeros_(weights)
        elif weights.ndim == 4:
            torch.nn.init.kaiming_normal_(weights)
    save_file(network.state_dict(), path)
    return path
