"""The releases' own code, from git, with today's."""

import functools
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
from iqa_core.reading import ReadOptions, open_planes

RELEASES = {"0.1.0": "3c58b8b", "0.2.0": "eab2e48"}


@pytest.fixture(scope="module")
def released(tmp_path_factory, program):
    """Runs a package of a release as a program."""

    @functools.cache
    def checkout(commit):
        folder = tmp_path_factory.mktemp("release")
        line = [program("git"), "archive", commit, "client", "triton_models/iqa_triton"]
        archive = subprocess.run(line, cwd=Path(__file__).parents[2], capture_output=True)
        if archive.returncode:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this clone lacks {commit}")
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        return folder

    def run(release, package, *arguments):
        folder = checkout(RELEASES[release])
        paths = {"PYTHONPATH": f"{folder / 'client'}{os.pathsep}{folder / 'triton_models'}"}
        line = [sys.executable, "-m", package, *map(str, arguments)]
        return subprocess.run(line, env=os.environ | paths, text=True, capture_output=True)

    return run


@pytest.mark.parametrize(
    ("release", "model"), [("0.1.0", "default@1"), ("0.2.0", "default@2"), ("0.2.0", "fast@1")]
)
def test_a_released_model_scores_as_its_release_does_on_this_cpu(
    released, triton, examples, picture, tmp_path, release, model
):
    """In today's process, and for the release's own client through today's server."""
    wall = np.random.default_rng(0).normal(120, 2, (200, 200, 3)).astype(np.uint8)
    Image.fromarray(wall).save(tmp_path / "wall.png")  # may raise a warning that it does not know
    Image.fromarray(np.tile(picture[200:360], (1, 14, 1))).save(tmp_path / "long.ppm")  # is tiled
    Image.fromarray(np.pad(picture, ((60, 60), (90, 0), (0, 0)))).save(tmp_path / "border.png")
    paths = [*sorted(examples.iterdir()), *sorted(tmp_path.iterdir())]

    def score(*flags):
        line = ["score", *paths, "--format=json", "--model", model, *flags]
        return json.loads(released(release, "iqa_client", *line).stdout)

    today = [result.to_dict() for result in Client(model=model).score_many(paths, maps=False)]
    for then, served, now in zip(score(), score("--server", triton.address), today, strict=True):
        for key in ("score", "interval", "distortions"):
            assert now[key] == pytest.approx(then[key], abs=0.01)
            assert served[key] == pytest.approx(then[key], abs=0.01)
        if "findings" in then:
            boxes = [[(f["label"], f["box"]) for f in r["findings"]] for r in (then, served, now)]
            assert boxes[0] == boxes[1] == boxes[2]


def test_a_client_that_is_too_old_for_a_model_is_told_to_upgrade(released, triton, examples):
    line = ["score", examples / "noisy.png", "--server", triton.address]
    refused = released("0.1.0", "iqa_client", *line)
    assert (refused.returncode > 0, refused.stdout) == (True, "")
    assert "upgrade iqa-toolkit" in " ".join(refused.stderr.split())


def test_the_first_repository_gives_todays_client_all_it_needs(
    released, start_triton, examples, tmp_path
):
    line = ["build", tmp_path / "models", "--backend=python", "--model=default"]
    released("0.1.0", "iqa_triton", *line).check_returncode()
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
