"""What only a real GPU can show. `make gpu-check` runs these."""

import os
from pathlib import Path

import numpy as np
import pytest

from iqa_client import Client
from iqa_core.base.devices import DeviceError
from iqa_core.bundles.bundle import self_contained_identities
from iqa_core.pipeline.gpu.card import find_card


@pytest.fixture(scope="module", autouse=True)
def card():
    """A card with no runtime installed fails the tests, with the command that installs one."""
    try:
        return find_card()
    except DeviceError as error:
        pytest.skip(f"needs a GPU: {error}")


@pytest.fixture(scope="module")
def photos(examples):
    """300 real photos from the test data, or without it the example images."""
    data = os.environ.get("IQA_TEST_DATA")
    return sorted(Path(data, "biq2021-sample").glob("*.jpg") if data else examples.iterdir())


@pytest.mark.parametrize("model", self_contained_identities())
def test_scores_and_findings_agree_with_the_cpu(model, photos):
    with Client(model=model, device="cuda") as gpu, Client(model=model, device="cpu") as cpu:
        pairs = list(zip(gpu.score_many(photos), cpu.score_many(photos), strict=True))
    differences = [abs(a.score - b.score) for a, b in pairs]
    same = [{f.label for f in a.findings} == {f.label for f in b.findings} for a, b in pairs]
    assert np.mean(differences) <= 0.3
    assert max(differences) <= 1.5
    assert np.mean(same) >= 0.95


def test_a_score_does_not_depend_on_its_batch(picture):
    large = np.tile(picture, (7, 6, 1))
    images = [large[n:][: 64 + 61 * n, : 3300 - 67 * n] for n in range(48)]
    with Client(device="cuda") as gpu:
        in_batches = [result.score for result in gpu.score_many(images)]
        assert [gpu.score(image).score for image in images] == pytest.approx(in_batches, abs=0.01)


def test_the_server_scores_as_this_process_does(card, start_triton, photos):
    with Client(device="cuda") as gpu:
        expected = [result.score for result in gpu.score_many(photos)]
        server = start_triton("--model", gpu.model_info(), "--device", "cuda")
    assert f"device: {card.name}" in server.log.read_text()
    scores = [result.score for result in Client(server.address).score_many(photos)]
    assert scores == pytest.approx(expected, abs=0.1)
