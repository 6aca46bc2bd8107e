"""The graphs give what the networks do."""

import numpy as np
import pytest
import torch

from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_core.pipeline.preprocess import cut_whole
from iqa_core.pipeline.thumbnails import thumbnail
from iqa_training.default import export
from iqa_training.default.model.context import RESAMPLING, THUMBNAIL_SIDE, ContextNetwork
from iqa_training.default.model.detail import GRID, DetailNetwork
from iqa_training.default.model.heads import Classifier, Experts
from iqa_training.default.model.kernel_ridge import KernelRidge


def run_graph(graph, **inputs):
    return list(
        OnnxGraph(graph, 1)({name: np.asarray(values) for name, values in inputs.items()}).values()
    )


def relative_error(actual, expected):
    return np.abs(actual - expected.detach().numpy()).mean() / expected.abs().mean().item()


def settled(network, inputs):
    """Untrained, but with batch norms that fit the inputs, so activations have a real range."""
    for layer in network.modules():
        if isinstance(layer, torch.nn.BatchNorm2d):
            layer.momentum = None
    with torch.no_grad():
        network(torch.tensor(inputs))
    return network.eval()


def test_detail_graph_follows_torch(picture):
    network = settled(DetailNetwork(), cut_whole(picture, GRID))
    pixels = cut_whole(picture[150:350, 100:401], GRID)
    (cells,) = run_graph(export.detail_graph(network, [picture]), PIXELS=pixels)
    assert relative_error(cells, network(torch.tensor(pixels)).flatten(0, 2)) < 0.05


def test_context_graph_follows_the_published_network(picture):
    network = ContextNetwork().eval()
    try:
        network.load_published()
    except OSError:
        pytest.skip("DINOv2 cannot be downloaded")
    small = thumbnail(picture, THUMBNAIL_SIDE, RESAMPLING)[None]
    published = network(torch.tensor(small))
    graph = export.context_graph(network, [picture, picture[::-1, ::2], 255 - picture])
    assert relative_error(run_graph(graph, THUMBNAIL=small)[0], published) < 0.12


def random_inputs(cells, with_context):
    sizes = {"CELL_FEATURES": 224, "CELL_MIDDLE": 1}
    tensors = {name: torch.rand(cells, size) for name, size in sizes.items()}
    sizes = {"TONES": 16, "SCALE": 1, "COLORS": 44, "CONTEXT_FEATURES": 2304 * with_context}
    tensors |= {name: torch.rand(1, size) for name, size in sizes.items() if size}
    return tensors | {"CELL_VALID": (torch.arange(cells) < 20).float()[:, None]}


def random_experts(recipe, with_context):
    experts = Experts(recipe.experts, with_context).eval()
    experts.kernel_ridge = KernelRidge(experts.encoder.features.size, 8, 16)
    experts.kernel_ridge.share.fill_(0.3)
    experts.kernel_ridge.error_ratios.uniform_(1, 2)
    experts.encoder.features.mean.uniform_()
    return experts


@pytest.mark.parametrize("with_context", [True, False])
def test_head_graphs_equal_torch_and_ignore_invalid_cells(recipe, with_context, monkeypatch):
    monkeypatch.setattr(export, "store_as_int8", lambda model: None)
    classifier = Classifier(recipe.classifier, with_context).eval()
    experts, tensors = random_experts(recipe, with_context), random_inputs(33, with_context)
    valid = export.head_inputs({name: values[:20] for name, values in tensors.items()})

    (probabilities,) = run_graph(export.head_graph(classifier), **tensors)
    expected = classifier(valid).softmax(-1).detach()
    np.testing.assert_allclose(probabilities[:20], expected, atol=1e-5)
    graph = export.head_graph(experts)
    scores, weights, spread = run_graph(graph, **tensors, CELL_PROBABILITIES=probabilities)
    for outputs in (experts(valid, expected), export.load_experts(graph)(valid, expected)):
        assert outputs.experts.std() > 0.01
        np.testing.assert_allclose(scores[:20], outputs.experts.detach(), atol=1e-5)
        np.testing.assert_allclose(weights[:20], outputs.attention.detach(), rtol=1e-4)
        np.testing.assert_allclose(spread, outputs.uncertainty.detach(), atol=1e-5)
