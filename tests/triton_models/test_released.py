"""The first release's own code, from git, with today's."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from iqa_client import Client
from iqa_client._transports import Request
from iqa_core.bundles.bundle import shipped_identities
from iqa_core.reading import ReadOptions, open_planes

RELEASE = "3c58b8b"


@pytest.fixture(scope="module")
def released(tmp_path_factory, program):
    """Runs a package of the release as a program, and gives its output."""
    folder = tmp_path_factory.mktemp("release")
    line = [program("git"), "archive", RELEASE, "client", "triton_models/iqa_triton"]
    archive = subprocess.run(line, cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this clone lacks {RELEASE}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    paths = {"PYTHONPATH": f"{folder / 'client'}{os.pathsep}{folder / 'triton_models'}"}

    def run(package, *arguments):
        line = [sys.executable, "-m", package, *map(str, arguments)]
        return subprocess.check_output(line, env=os.environ | paths, text=True)

    return run


def test_its_client_scores_through_todays_server(
    released, triton, examples, picture, tmp_path, monkeypatch
):
    wall = np.random.default_rng(0).normal(120, 2, (200, 200, 3)).astype(np.uint8)
    Image.fromarray(wall).save(tmp_path / "wall.png")  # may raise a warning that it does not know
    Image.fromarray(np.tile(picture[200:360], (1, 10, 1))).save(tmp_path / "long.ppm")  # is tiled
    paths = [examples / "noisy.png", tmp_path / "wall.png", tmp_path / "long.ppm"]

    def score(*flags):
        return json.loads(released("iqa_client", "score", *paths, "--format=json", *flags))

    pinned, then = score("--server", triton.address, "--model=default@1"), score()
    assert "findings" not in then[0]
    for key in ("score", "interval", "distortions"):
        for served, local in zip(pinned, then, strict=True):
            assert served[key] == pytest.approx(local[key], abs=0.01)

    for model in {"default", "fast"} & {name.partition("@")[0] for name in shipped_identities()}:
        served = score("--server", triton.address, "--model", model)
        today = list(Client(model=model).score_many(paths))
        assert [record["model"] for record in served] == [result.model for result in today]
        assert [r["score"] for r in served[:2]] == pytest.approx(
            [r.score for r in today[:2]], abs=0.01
        )
        # When it tiles, the tones are taken from a thumbnail, and no cell is nearer the middle.
        assert served[2]["score"] == pytest.approx(today[2].score, abs=4)
        with monkeypatch.context() as patch:
            patch.setattr("iqa_core.pipeline.preprocess._MIDDLE_DEVIATION", np.inf)
            evenly = Client(model=model).score(paths[2])
        assert served[2]["score"] == pytest.approx(evenly.score, abs=2)
    listed = released("iqa_client", "models", "--server", triton.address)
    assert all(listed.count(name) == 1 for name in shipped_identities())


def test_its_repository_gives_todays_client_all_it_needs(
    released, start_triton, examples, tmp_path
):
    released("iqa_triton", "build", tmp_path / "models", "--backend=python", "--model=default")
    served = Client(start_triton("--repository", tmp_path / "models").address)
    local, noisy = Client(model="default@1"), examples / "noisy.png"
    with_hole = np.array(Image.open(noisy).convert("RGBA"))
    with_hole[:100, :, 3] = 0
    for source in (noisy, with_hole):
        theirs, ours = (caller.score(source, maps=False) for caller in (served, local))
        assert theirs.score == pytest.approx(ours.score, abs=0.01)
        assert [(f.label, f.box) for f in theirs.findings] == [("noise", ours.findings[0].box)]
        assert theirs.quality_map is None
    request = Request(next(open_planes(noisy, ReadOptions())), False, None, True, embedding=True)
    theirs, ours = (
        caller._scorer.transport.answer(request).judgement for caller in (served, local)
    )
    np.testing.assert_allclose(theirs.embedding, ours.embedding, atol=1e-4)
