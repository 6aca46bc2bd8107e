"""What users stored with a release still opens, and a released model keeps its scores.

stored/format-1 was written by 0.1.0, and stored/format-2 by 0.2.0. The graphs of the latter's
bundles and repository are the shipped ones, so they are found by checksum and not kept twice.
"""

import csv
import json
import pickle
import shutil
from pathlib import Path

import pytest

import iqa_client
from iqa_client import Client
from iqa_core.bundles.bundle import find_bundle

FORMAT_1 = Path(__file__).parent / "stored" / "format-1"
FORMAT_2 = FORMAT_1.with_name("format-2")
# 8-bit kernels round differently with AVX-512 than with AVX2, which has moved a score by 0.11.
# triton_models/test_released.py compares with the releases' own code on this CPU, to 0.01.
CPU_TOLERANCE = 0.4


def assert_as_stored(client):
    stored = json.loads((FORMAT_1 / "results.jsonl").read_text().splitlines()[0])
    record = client.score(FORMAT_1 / "image.png").to_dict()
    for key in stored.keys() - {"path", "index"}:
        assert record[key] == pytest.approx(stored[key], abs=0.01)


def test_stored_bundle_gives_its_stored_result():
    assert_as_stored(Client(model=FORMAT_1 / "bundle"))


def test_stored_repository_is_served(start_triton):
    assert_as_stored(
        Client(start_triton("--repository", FORMAT_1 / "repository").address, model="stored")
    )


@pytest.mark.parametrize("name", ["results.csv", "results.jsonl"])
def test_stored_results_are_resumed(command, tmp_path, name):
    out = Path(shutil.copy(FORMAT_1 / name, tmp_path))
    line = [
        "score",
        "image.png",
        "missing.png",
        "./image.png",
        "--model",
        "bundle",
        "-o",
        out,
        "--resume",
    ]
    assert command("iqa-client", *line, cwd=FORMAT_1).returncode == 3
    assert out.read_text().splitlines()[:-1] == (FORMAT_1 / name).read_text().splitlines()


@pytest.mark.parametrize("served", [False, True])
def test_the_first_default_keeps_its_numbers(request, examples, served):
    """As the release's README shows them."""
    released = {
        "blurred.png": (37.3, "blur"),
        "clean.png": (81.8, "none"),
        "compressed.jpg": (27.1, "jpeg"),
        "dark.png": (32.7, "underexposure"),
        "noisy.png": (47.1, "noise"),
        "smudged.png": (73.9, "none"),
    }
    client = Client(
        request.getfixturevalue("triton").address if served else None, model="default@1"
    )
    for name, (score, label) in released.items():
        result = client.score(examples / name)
        assert (result.model, result.distortion) == ("default@1", label)
        assert result.score == pytest.approx(score, abs=CPU_TOLERANCE)


def records(text):
    return [json.loads(line) for line in text.splitlines()]


def released_graphs(identity):
    """The shipped files that a manifest of 0.2.0 names by checksum, by stage."""
    stated = json.loads((FORMAT_2 / identity / "manifest.json").read_bytes())["stages"]
    bundle = find_bundle(identity)
    shipped = {stage.sha256: bundle.file(stage) for stage in bundle.manifest.stages}
    return {stage["name"]: shipped[stage["sha256"]] for stage in stated}


def assert_as_released(client, identity, examples):
    released = records((FORMAT_2 / "scores.jsonl").read_text())
    released = [record for record in released if record["model"] == identity]
    assert len(released) == 6
    for stored in released:
        result = client.score(examples / stored["path"])
        assert (result.model, result.distortion) == (identity, stored["distortion"])
        assert result.score == pytest.approx(stored["score"], abs=CPU_TOLERANCE)
        assert result.interval == pytest.approx(stored["interval"], abs=2 * CPU_TOLERANCE)
        assert result.distortions == pytest.approx(stored["distortions"], abs=0.03)
        assert [f.label for f in result.findings] == [f["label"] for f in stored["findings"]]
        for found, then in zip(result.findings, stored["findings"], strict=True):
            assert found.box == pytest.approx(then["box"], abs=result.cell_size)


@pytest.mark.parametrize("identity", ["default@2", "fast@1"])
def test_the_models_of_0_2_keep_their_numbers(examples, tmp_path, identity):
    assert_as_released(Client(model=identity), identity, examples)
    bundle = shutil.copytree(FORMAT_2 / identity, tmp_path / "bundle")
    for stage, file in released_graphs(identity).items():
        shutil.copy(file, bundle / f"{stage}.onnx")
    assert_as_released(Client(model=bundle), identity, examples)


def test_a_repository_of_0_2_is_served(start_triton, examples, tmp_path):
    repository = shutil.copytree(FORMAT_2 / "repository", tmp_path / "repository")
    for stage, file in released_graphs("fast@1").items():
        shutil.copy(file, repository / f"iqa_fast.v1.{stage}" / "1" / "model.onnx")
    served = Client(start_triton("--repository", repository).address, model="fast")
    assert_as_released(served, "fast@1", examples)


@pytest.mark.parametrize("name", ["results.csv", "results.json", "results.jsonl"])
def test_results_of_0_2_open_whole(command, name):
    shown = command("iqa-client", "score", name, "--format=jsonl", cwd=FORMAT_2)
    stored = records((FORMAT_2 / "results.jsonl").read_text())
    for now, then in zip(records(shown.stdout), stored, strict=True):
        assert {key: now[key] for key in then} == then


def test_groups_of_0_2_open_whole(command):
    shown = command("iqa-client", "groups", "groups.jsonl", "--format=jsonl", cwd=FORMAT_2)
    stored = records((FORMAT_2 / "groups.jsonl").read_text())
    for now, then in zip(records(shown.stdout), stored, strict=True):
        assert {key: now[key] for key in then} == then


def test_a_run_of_0_2_resumes_with_its_model_and_settings(command, tmp_path):
    folder = shutil.copytree(FORMAT_2, tmp_path / "run")
    shutil.copy(folder / "sharp.jpg", folder / "new.jpg")
    line = ["score", "sharp.jpg", "blurred.jpg", "new.jpg", "--model=fast", "-o", "results.csv"]
    refused = command("iqa-client", *line, "--resume", cwd=folder)
    assert refused.returncode == 2
    assert "--measures" in refused.stderr
    command("iqa-client", *line, "--resume", "--measures", cwd=folder)
    with (folder / "results.csv").open() as file:
        models = [(row["path"], row["model"]) for row in csv.DictReader(file)]
    names = ["blurred.jpg", "missing.png", "new.jpg", "sharp.jpg"]
    assert sorted(models) == [(name, "fast@1") for name in names]


def test_pickled_results_of_0_2_open():
    result = pickle.loads((FORMAT_2 / "result.pickle").read_bytes())
    assert isinstance(result, iqa_client.Result)
    assert result.to_dict()["score"] == result.to_row()["score"] == 35.906
    assert result.findings == [iqa_client.Finding("blur", (0, 0, 128, 96), 1.0, 35.906)]
    assert result.overlay().size == (128, 96)
