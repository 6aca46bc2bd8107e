"""Training's features must be those of the graph that ships."""

from pathlib import Path

import numpy as np
import torch
from huggingface_hub import hf_hub_download

from iqa_core.bundles.bundle import find_bundle
from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_core.pipeline.preprocess import small_views
from iqa_training.large.backbone import WEIGHTS, outline
from iqa_training.large.tower import VisionTower


def test_it_equals_the_shipped_graph(picture):
    weights = Path(hf_hub_download(WEIGHTS.repository, WEIGHTS.file, revision=WEIGHTS.revision))
    bundle = find_bundle("large")
    (stage,) = (stage for stage in bundle.manifest.stages if stage.weights)
    assert bundle.stored_graph(stage) == outline(weights)
    small = small_views(picture, bundle.manifest)["LARGE_THUMBNAIL"]
    shipped = OnnxGraph(bundle.file(stage), 1)({"LARGE_THUMBNAIL": small})["BACKBONE_FEATURES"]
    ours = VisionTower(weights, torch.device("cpu"))(torch.tensor(small))
    np.testing.assert_allclose(ours, shipped, atol=2e-3)
