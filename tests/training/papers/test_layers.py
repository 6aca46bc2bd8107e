"""Each layer against its paper's formula, written out plainly."""

import numpy as np
import pytest
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter, uniform_filter
from torch import nn

from iqa_training.export.storage import factorise
from iqa_training.papers.networks.backbones import GatedInstanceNorm
from iqa_training.papers.networks.contrast import LocalContrast
from iqa_training.papers.networks.fu2016 import ResponseNormalisation
from iqa_training.papers.networks.kang2014 import KangOptions
from iqa_training.papers.networks.layers import GreyConvolution, global_max, global_mean
from iqa_training.papers.networks.ma2020 import GaussianPyramid
from iqa_training.papers.optimising import schedule


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


def test_local_contrast():
    pixels = torch.randint(256, (3, 38, 38, 3), dtype=torch.uint8)
    pixels[0, :, :20] = 250 + pixels[0, :, :20] % 2  # bright and flat, where variances cancel
    grey = pixels.numpy() @ [0.299, 0.587, 0.114]
    windows = sliding_window_view(grey, (7, 7), (1, 2))
    expected = (grey[:, 3:-3, 3:-3] - windows.mean((3, 4))) / (windows.std((3, 4)) + 6)
    np.testing.assert_allclose(LocalContrast(32)(pixels)[:, 0], expected, atol=2e-5)  # float32


@pytest.mark.parametrize(
    ("quick", "plain"),
    [
        (lambda c, x: c.max_and_min(x), lambda m: torch.cat([m.amax((2, 3)), m.amin((2, 3))], 1)),
        (lambda c, x: global_max(c(x)), lambda m: m.amax((2, 3))),
        (lambda c, x: global_mean(c(x).relu()), lambda m: m.relu().mean((2, 3))),
    ],
)
def test_quick_training_paths_give_the_plain_values_and_gradients(quick, plain):
    layer, images = GreyConvolution(5, 7), torch.randn(3, 1, 20, 20)
    found = quick(layer, images)
    expected = plain(nn.functional.conv2d(images, layer.weight, layer.bias))
    gradients = [
        torch.autograd.grad(v.square().sum(), layer.parameters()) for v in (found, expected)
    ]
    torch.testing.assert_close(found, expected)
    # Each gradient sums 588 products in float32, in another order.
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=1e-4)


def test_response_normalisation():
    maps = (10 * torch.randn(2, 4, 12, 12)).relu()
    values = maps.double().numpy()
    mean, squares = (uniform_filter(v, (1, 1, 3, 3), mode="constant") for v in (values, values**2))
    expected = values / (1 + 1e-4 * (squares - mean**2)) ** 0.75
    # The first-order form errs by 0.66 (alpha v)^2, and alpha v reaches 0.017 here.
    np.testing.assert_allclose(ResponseNormalisation(4)(maps), expected, rtol=2e-4)
    assert not np.allclose(values, expected, rtol=2e-3)


def test_pyramid_starts_with_the_patch_and_then_blurs_it_ever_more():
    patch = torch.randn(1, 1, 32, 32)
    levels = GaussianPyramid(32, 1.6)(patch)[0].numpy()
    np.testing.assert_allclose(levels[0], patch[0, 0], atol=1e-6)
    # Halving and enlarging blur a little more than the Gaussian, and not quite as one does.
    assert np.corrcoef(levels[1].ravel(), gaussian_filter(levels[0], 1.8).ravel())[0, 1] > 0.98
    assert np.all(np.diff(levels.std(axis=(1, 2))) < 0)
    np.testing.assert_allclose(GaussianPyramid(32, 1.6)(torch.ones(1, 1, 32, 32)), 1, atol=1e-5)


@pytest.mark.parametrize("training", [True, False])
def test_gate_goes_from_batch_to_instance_normalisation(training):
    layer, maps = GatedInstanceNorm(4).train(training), 3 * torch.randn(2, 4, 8, 8) + 1
    for buffer in layer.buffers():
        buffer.uniform_(0.5, 2)
    affine = layer.weight, layer.bias
    batch = nn.functional.batch_norm(maps, layer.running_mean, layer.running_var, *affine)
    torch.testing.assert_close(layer(maps), batch)
    nn.init.constant_(layer.gate, 0.2)
    instance = nn.functional.instance_norm(maps, None, None, *affine, eps=1e-3)
    torch.testing.assert_close(layer(maps), instance)


@pytest.mark.parametrize(("epoch", "momentum"), [(0, 0.9), (5, 0.7), (10, 0.5), (39, 0.5)])
def test_kang_schedule(epoch, momentum):
    expected = {"lr": 0.1 * 0.9**epoch, "momentum": momentum, "dampening": momentum}
    assert schedule(KangOptions())((epoch + 0.5) / 40) == pytest.approx(expected)


def test_factorising_keeps_outputs_for_inputs_of_low_rank():
    layer, inputs = nn.Linear(100, 40), torch.randn(200, 6) @ torch.randn(6, 100) + 1
    torch.testing.assert_close(
        factorise(layer, inputs, 6)(inputs), layer(inputs), atol=2e-5, rtol=0
    )
