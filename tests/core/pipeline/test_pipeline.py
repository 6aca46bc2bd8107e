"""Preprocessing, tiling, the graphs and fusion."""

import msgspec
import numpy as np
import pytest

from iqa_core.bundles.bundle import find_bundle, shipped_names
from iqa_core.bundles.manifest import Calibration, Fusion, Grid
from iqa_core.pipeline import loading
from iqa_core.pipeline.fusion import fuse
from iqa_core.pipeline.judge import judge
from iqa_core.pipeline.loading import load_graphs
from iqa_core.pipeline.preprocess import cut_whole, nearness_to_middle

replace = msgspec.structs.replace


@pytest.fixture(scope="module")
def bundle():
    return find_bundle("default")


def test_tiles_leave_no_seam(bundle, picture):
    graphs, pixels = load_graphs(bundle, 1), picture[:437, :619]
    whole, tiled = (
        judge(
            pixels,
            replace(bundle.manifest, grid=replace(bundle.manifest.grid, tile_cells=cells)),
            graphs,
        )
        for cells in (10_000, 9)
    )
    assert whole.quality_map.std() > 0
    np.testing.assert_allclose(tiled.quality_map, whole.quality_map, atol=0.01)


@pytest.mark.parametrize("name", shipped_names())
def test_overlapping_the_stages_changes_nothing(name, picture):
    bundle, pixels = find_bundle(name), picture[200:330, 100:260]
    graphs = load_graphs(bundle, 1)
    plain, overlapped = (judge(pixels, bundle.manifest, graphs, overlap=o) for o in (False, True))
    np.testing.assert_equal(vars(overlapped), vars(plain))


@pytest.mark.parametrize("size", [(32, 32), (33, 70), (96, 64)])
def test_cutting_mirrors_the_edges(picture, size):
    pixels = picture[200 : 200 + size[0], : size[1]]
    padded = np.pad(pixels, [*((40, 40 + -side % 32) for side in size), (0, 0)], "symmetric")
    np.testing.assert_array_equal(cut_whole(pixels, Grid("dense", 32, 40))[0], padded)
    patches = cut_whole(pixels, Grid("patches", 32, 40))
    np.testing.assert_array_equal(patches[[0, -1]], [padded[:112, :112], padded[-112:, -112:]])


@pytest.mark.parametrize(
    ("fusion", "rule", "cells"),
    [
        (Fusion(), None, [70, 36]),
        (Fusion(), "likeliest", [80, 30]),
        (Fusion(), "worst", [40, 30]),
        (Fusion(expert_of_label=(1, 1)), None, [40, 30]),
        (Fusion(probabilities_of="image"), None, [62.6667, 47]),
    ],
)
def test_fusion_by_hand(bundle, fusion, rule, cells):
    manifest = msgspec.structs.asdict(bundle.manifest) | {
        "fusion": fusion,
        "labels": ("a", "b"),
        "calibration": Calibration(100, 0, 50),
    }
    tensors = {
        "CELL_SCORES": np.array([[0.8, 0.4], [0.6, 0.3]]),
        "CELL_PROBABILITIES": np.array([[0.75, 0.25], [0.2, 0.8]]),
        "SPREAD": np.array([[0.1]]),
    }
    judgement = fuse(tensors, 32, 48, type("Manifest", (), manifest), rule)
    score = (cells[0] + cells[1] / 2) / 1.5  # half of the second cell is outside the image
    assert judgement.quality_map[0].tolist() == pytest.approx(cells, abs=1e-3)
    assert judgement.interval == pytest.approx((score - 5, score + 5), abs=1e-3)


@pytest.mark.parametrize(
    ("label", "score", "named"),
    [("noise", 0.5, True), ("noise", 0.7, False), ("overexposure", 0.7, True)],
)
def test_a_good_score_outweighs_a_doubtful_fault_of_degree(label, score, named):
    manifest = find_bundle("default").manifest
    chances = [{"none": 0.4, label: 0.6}.get(name, 0) for name in manifest.labels]
    tensors = {
        "CELL_SCORES": np.full((4, len(manifest.labels)), score),
        "CELL_PROBABILITIES": np.tile(chances, (4, 1)),
    }
    judgement = fuse(tensors, 64, 64, manifest)
    assert [finding.label for finding in judgement.findings] == [label] * named
    assert manifest.labels[judgement.probabilities.argmax()] == (label if named else "none")
    assert judgement.probabilities.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("chances", "wanted"),
    [
        ({"none": 0.4, "blur": 0.25, "motion_blur": 0.35}, {"none": 0.4, "motion_blur": 0.6}),
        ({"jpeg": 0.4, "blur": 0.35, "motion_blur": 0.25}, {"jpeg": 0.4, "blur": 0.6}),
        ({"jpeg": 0.6, "blur": 0.25, "motion_blur": 0.15}, None),
        ({"jpeg": 0.2, "blur": 0.5, "motion_blur": 0.3}, None),
    ],
)
def test_doubt_between_two_blurs_does_not_hand_the_lead_to_another_label(chances, wanted):
    manifest = find_bundle("default").manifest
    tensors = {
        # This score leaves the odds alone.
        "CELL_SCORES": np.full((4, len(manifest.labels)), 0.52 + 0.1 * 0.6 / 1.1),
        "CELL_PROBABILITIES": np.tile([chances.get(name, 0) for name in manifest.labels], (4, 1)),
    }
    judgement = fuse(tensors, 64, 64, manifest)
    assert judgement.probabilities == pytest.approx(
        [(wanted or chances).get(name, 0) for name in manifest.labels]
    )
    assert judgement.findings[0].label == manifest.labels[judgement.probabilities.argmax()]


def test_nearness_to_the_middle_goes_by_the_pixels_that_a_cell_holds():
    nearness = nearness_to_middle(np.zeros((96, 164, 3), np.uint8), 32).reshape(3, 6)
    assert nearness[1, 2] == nearness.max() == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(nearness[0], nearness[2])
    assert nearness[1, 5] == pytest.approx(np.exp(-0.5 * ((162 / 164 - 0.5) / 0.2) ** 2))


def test_graphs_loaded_ahead_go_once_to_whoever_asks_for_the_same(monkeypatch):
    started = []
    monkeypatch.setattr(loading, "_start_loading", lambda *asked: started.append(asked[:2]) or {})
    fast, default = find_bundle("fast"), find_bundle("default")
    loading.load_ahead(fast, 2)
    load_graphs(fast, 2)
    assert started == [(fast, 2)]
    load_graphs(fast, 2)
    assert started == [(fast, 2)] * 2
    for other in ((default, 2), (fast, 1)):
        loading.load_ahead(fast, 2)
        load_graphs(*other)
        assert started[-2:] == [(fast, 2), other]
