"""One client in several processes. tests/triton_models does the same against a server."""

import asyncio
import multiprocessing
import pickle
from pathlib import Path

import joblib
import pytest

from iqa_client import AsyncClient, Client

STORED = Path(__file__).parents[1] / "stored" / "format-1"

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


@pytest.fixture(scope="module")
def crops(picture):
    return [picture[200:264, left : left + 64].copy() for left in (0, 200, 400)]


@pytest.fixture(scope="module")
def expected(client, crops):
    """Scoring first leaves the parent with threads, which a fork does not inherit."""
    return [client.score(crop) for crop in crops]


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_in_a_pool(client, crops, expected, method):
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.map_async(client.score, crops, 1).get(300) == expected


def test_in_joblib(client, crops, expected):
    tasks = map(joblib.delayed(client.score), crops)
    try:
        assert joblib.Parallel(2, timeout=300)(tasks) == expected
    finally:
        joblib.externals.loky.get_reusable_executor().shutdown()


def test_inherited_by_a_data_loader(client, crops, expected):
    from torch.utils.data import DataLoader

    loader = DataLoader(
        crops,
        batch_size=None,
        collate_fn=client.score,
        num_workers=1,
        timeout=300,
        multiprocessing_context="fork",
    )
    assert list(loader) == expected
    assert client.score(crops[0]) == expected[0]


def test_a_copy_keeps_its_settings_and_finds_its_bundle_from_anywhere(monkeypatch, tmp_path):
    monkeypatch.chdir(STORED)
    original = Client(model="bundle", fusion="worst", max_pixels=8000)
    data, image = pickle.dumps(original), STORED / "image.png"
    wanted = original.score(image)
    assert wanted != Client(model="bundle").score(image)
    monkeypatch.chdir(tmp_path)
    with pickle.loads(data) as copy:
        assert copy.score(image) == wanted
        # Each task of a pool brings a copy; they must not each load the model.
        assert pickle.loads(data)._scorer.transport is copy._scorer.transport
    assert len(data) < 1000


def test_an_async_client_is_pickled_too():
    copy = pickle.loads(pickle.dumps(AsyncClient(model=STORED / "bundle")))
    assert asyncio.run(copy.score(STORED / "image.png")).model == "stored@3"
