"""Bundles are found, and bad ones refused."""

import json

import pytest

from iqa_client import Client, ModelError
from iqa_core.bundles.bundle import find_bundle


@pytest.fixture
def copy(tmp_path):
    return find_bundle("default").copy_to(tmp_path / "copy")


def test_a_bundle_is_found_by_its_folder(copy, client, picture):
    assert Client(model=copy).score(picture) == client.score(picture)


@pytest.mark.parametrize("still_loads", [False, True])
def test_a_changed_graph_is_refused_until_it_is_mended(copy, picture, capfd, still_loads):
    whole = (copy / "experts.onnx").read_bytes()
    graph = bytearray(whole)
    graph[len(graph) // 2] ^= 1  # in a weight
    client = Client(model=copy)
    (copy / "experts.onnx").write_bytes(graph if still_loads else graph[:-1000])
    with pytest.raises(ModelError, match=r"experts\.onnx: does not match the checksum"):
        Client(model=copy)
    for _ in range(2):
        with pytest.raises(ModelError, match=r"experts\.onnx: does not match the checksum"):
            client.score(picture)
    assert capfd.readouterr().err == ""
    (copy / "experts.onnx").write_bytes(whole)
    assert client.score(picture).score > 50


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m.update(format=4), "format 4 .* upgrade"),
        (lambda m: m.update(name='x" } y {'), r"\$\.name"),
        (lambda m: m["stages"][0].update(name="../x"), r"stages\[0\]\.name"),
        (lambda m: m["stages"].reverse(), "nothing before stage experts"),
        (lambda m: m["labels"].pop(), "distinct labels"),
        (lambda m: m.update(borders={"tolerance": -1}), r"borders\.tolerance"),
        (lambda m: m.pop("grid"), "grid"),
    ],
)
def test_a_bad_manifest_names_its_fault(copy, change, words):
    manifest = json.loads((copy / "manifest.json").read_text())
    change(manifest)
    (copy / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(ModelError, match=rf"manifest\.json: .*{words}"):
        Client(model=copy)


def test_a_name_means_its_current_version_and_shared_graphs_are_stored_once():
    first, default, fast = map(find_bundle, ("default@1", "default", "fast"))
    assert default.manifest.identity == "default@2"
    assert [find_bundle(name).manifest.version for name in ("fan2018", "default@3")] == [2, 3]
    files = {
        bundle.file(stage) for bundle in (first, default, fast) for stage in bundle.manifest.stages
    }
    assert sorted(path.stem for path in files) == [
        *["classifier"] * 3,
        "context",
        *["experts"] * 3,
        "features",
    ]
    with pytest.raises(ModelError, match="this release has default@1, default@2, default@3"):
        find_bundle("default@4")
