"""Tiling, fusion and bundles."""

import json
import shutil

import msgspec
import numpy as np
import pytest

from iqa_client import Client, ModelError
from iqa_client._bundle import find_bundle, shipped_names
from iqa_client._cores import usable_cores
from iqa_client._files import replacing
from iqa_client._fusion import fuse
from iqa_client._manifest import Calibration, Fusion, Grid
from iqa_client._pipeline import judge
from iqa_client._preprocess import cut_whole
from iqa_client._transports.local import load_graphs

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


@pytest.fixture
def copy(bundle, tmp_path):
    return shutil.copytree(bundle.folder, tmp_path / "copy")


def test_a_bundle_is_found_by_its_folder(copy, client, picture):
    assert Client(model=copy).score(picture) == client.score(picture)


@pytest.mark.parametrize("still_loads", [False, True])
def test_a_changed_graph_is_refused_until_it_is_mended(copy, picture, capfd, still_loads):
    whole = (copy / "experts.onnx").read_bytes()
    graph = bytearray(whole)
    graph[len(graph) // 2] ^= 1  # in a weight
    (copy / "experts.onnx").write_bytes(graph if still_loads else graph[:-1000])
    client = Client(model=copy)
    for _ in range(2):
        with pytest.raises(ModelError, match=r"experts\.onnx: does not match the checksum"):
            client.score(picture)
    assert capfd.readouterr().err == ""
    (copy / "experts.onnx").write_bytes(whole)
    assert client.score(picture).score > 50


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m.update(format=2), "format 2 .* upgrade"),
        (lambda m: m.update(name='x" } y {'), r"\$\.name"),
        (lambda m: m["stages"][0].update(name="../x"), r"stages\[0\]\.name"),
        (lambda m: m["stages"].reverse(), "nothing before stage experts"),
        (lambda m: m["labels"].pop(), "distinct labels"),
        (lambda m: m.pop("grid"), "grid"),
    ],
)
def test_a_bad_manifest_names_its_fault(copy, change, words):
    manifest = json.loads((copy / "manifest.json").read_text())
    change(manifest)
    (copy / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(ModelError, match=rf"manifest\.json: .*{words}"):
        Client(model=copy)


def test_cores_follow_the_containers_quota(tmp_path):
    unlimited = usable_cores(tmp_path)
    (tmp_path / "cpu.max").write_text("max 100000\n")
    assert usable_cores(tmp_path) == unlimited
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    assert usable_cores(tmp_path) == 1


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def fail_midway():
        with replacing(tmp_path / "out") as partial:
            partial.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fail_midway()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out": "old"}
