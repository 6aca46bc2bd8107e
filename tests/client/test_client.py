"""The library as a caller sees it."""

import asyncio
import inspect
import itertools
import shutil
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageSequence

import iqa_client
from iqa_client import (
    AsyncClient,
    Client,
    ImageError,
    ModelError,
    ServerError,
    Tls,
    intensity_range,
)


@pytest.fixture(scope="module")
def paths(examples):
    return sorted(examples.iterdir())


def test_every_kind_of_source_gives_the_same_result(client, examples, picture):
    path = examples / "clean.png"
    results = [
        client.score(s) for s in (path, str(path), path.read_bytes(), Image.open(path), picture)
    ]
    assert len({result.score for result in results}) == 1
    assert [result.path for result in results] == [str(path)] * 2 + [None] * 3
    assert sum(results[0].distortions.values()) == pytest.approx(1, abs=1e-9)
    assert results[0].quality_map.shape == results[0].distortion_map.shape == (14, 20)


def test_a_score_does_not_depend_on_batch_order_thread_or_run(client, paths):
    alone = [client.score(path) for path in paths]
    assert list(Client().score_many(paths)) == alone
    assert list(client.score_many(paths[::-1], concurrency=5))[::-1] == alone
    with ThreadPoolExecutor(6) as threads:
        assert list(threads.map(client.score, paths)) == alone


def test_one_bad_image_does_not_stop_the_rest(client, paths):
    results = list(client.score_many([paths[0], "missing.png", b"", paths[1]]))
    assert [result.score is None for result in results] == [False, True, True, False]
    assert "No such file" in results[1].error
    with pytest.raises(ImageError, match=r"missing\.png: .*No such file"):
        client.score("missing.png")


def test_score_many_takes_only_what_it_has_room_for(client, picture):
    taken = itertools.count()
    results = client.score_many((picture[:64, :64] for _ in taken), concurrency=2)
    assert all(result.score for result in itertools.islice(results, 3))
    assert next(taken) <= 3 + 2 * 2 + 1


def test_one_at_a_time_asks_for_no_image_ahead(client, picture):
    taken = itertools.count()
    assert next(client.score_many((picture[:64, :64] for _ in taken), concurrency=1)).score
    assert next(taken) == 1


def test_a_source_may_reuse_its_buffer(client, picture, tmp_path):
    frames = [picture[200:264, left : left + 64] for left in range(0, 384, 64)]
    first, *rest = map(Image.fromarray, frames)
    first.save(tmp_path / "stack.tif", save_all=True, append_images=rest)

    def camera():
        buffer = np.empty_like(frames[0])
        for frame in frames:
            buffer[:] = frame
            yield buffer

    with Image.open(tmp_path / "stack.tif") as stack:
        for source in (camera(), ImageSequence.Iterator(stack)):
            assert list(client.score_many(source, concurrency=3)) == [*map(client.score, frames)]


def test_an_intensity_range_may_be_an_array(client, picture):
    given = (np.array([10, 200], np.uint8), (10, 200))
    first, second = (client.score(picture, intensity_range=limits) for limits in given)
    assert first == second != client.score(picture)


def test_results_survive_a_source_that_fails(client, picture):
    def source():
        yield picture
        raise OSError("the camera went away")

    results = client.score_many(source())
    assert next(results).score
    with pytest.raises(OSError, match="camera"):
        next(results)


@pytest.mark.parametrize(
    ("image", "warning"),
    [
        (np.full((64, 64, 3), (10, 200, 30), np.uint8), "blank"),
        (np.full((64, 64), 1234, np.uint16), "blank"),
        (np.full((64, 64), np.nan), "blank"),
        (np.random.default_rng(0).random((31, 500)), "too_small"),
    ],
)
def test_nothing_to_judge_gives_no_score(client, image, warning):
    result = client.score(image)
    assert (result.score, result.interval, result.quality_map, result.error) == (None,) * 4
    assert warning in result.warnings


def test_score_takes_one_plane_of_a_stack(client, picture):
    stack = np.array([picture[:200], picture[200:400]])
    planes = list(client.score_many([stack], axes="TYXC"))
    assert client.score(stack, axes="TYXC", index={"T": 1}) == planes[1]
    assert client.score(stack, axes="TYXC").warnings == ["first_plane_only"]
    with pytest.raises(ImageError, match="no plane T=2; its last is T=1"):
        client.score(stack, axes="TYXC", index={"T": 2})


def test_resize_keeps_the_size_and_scales_the_cells(client, picture):
    result = client.score(picture, resize=320)
    assert (result.width, result.cell_size, result.quality_map.shape) == (640, 64, (7, 10))
    assert client.score(picture, resize=5000) == client.score(picture)
    assert client.score(picture[200:264], resize=100).quality_map.shape == (1, 10)


def test_async_client_agrees(client, paths):
    async def arriving():
        for path in paths:
            await asyncio.sleep(0)
            yield path

    async def run():
        async with AsyncClient() as other:
            streamed = [result async for result in other.score_many(arriving())]
            return streamed, await asyncio.gather(*map(other.score, paths))

    assert asyncio.run(run()) == (list(client.score_many(paths)),) * 2


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda: Client(model="nope"), ModelError),
        (lambda: Client(model="default@99"), ModelError),
        (lambda: Client(fusion="mean"), ValueError),
        (lambda: Client("http://127.0.0.1:1"), ValueError),
        (lambda: Client(""), ValueError),
        (lambda: Client("127.0.0.1:1", timeout_s=float("inf")), ValueError),
        (lambda: Client("127.0.0.1:1", tls=Tls(ca="missing.pem")), ValueError),
        (lambda: Client(tls=Tls()), ValueError),
        (lambda: intensity_range(np.zeros((40, 40))), ValueError),
        (lambda: intensity_range(np.zeros((40, 40, 3))), ValueError),
        (lambda: Client().score_many("a.png"), TypeError),
        (lambda: Client().score("a.png", size=3), TypeError),
        (lambda: Client().score("a.png", intensity_range=(5, 5)), ValueError),
    ],
)
def test_wrong_arguments_are_refused(call, error):
    with pytest.raises(error):
        call()


def test_a_named_server_that_is_down_is_an_error(dead_address, picture):
    with pytest.raises(ServerError, match=dead_address):
        Client(dead_address, retries=0).score(picture)


def test_a_source_may_close_each_image(client, picture, tmp_path):
    paths = [tmp_path / f"{left}.png" for left in range(0, 384, 64)]
    for path in paths:
        Image.fromarray(picture[200:264, int(path.stem) :][:, :64]).save(path)

    def opened():
        for path in paths:
            with Image.open(path) as image:
                yield image

    expected = [client.score(path).score for path in paths]
    assert [result.score for result in client.score_many(opened(), concurrency=3)] == expected


def test_score_many_takes_batches(client, picture):
    import torch

    batch = np.array([picture[200:264, left : left + 80] for left in (0, 200, 400)])
    tensor = torch.tensor(batch / 255, requires_grad=True).permute(0, 3, 1, 2)
    expected = [client.score(image) for image in batch]
    for images in (batch, tensor, [tensor[:2], tensor[2:]]):
        assert list(client.score_many(images)) == expected
    with pytest.raises(TypeError, match="in a list"):
        client.score_many(batch, axes="TYXC")


def test_score_many_takes_folders(client, picture, tmp_path):
    (tmp_path / "b").mkdir()
    paths = [str(tmp_path / name) for name in ("a.png", "b/c.png")]
    for path in paths:
        Image.fromarray(picture[200:264, :64]).save(path)
    (tmp_path / "notes.txt").write_text("text")
    for images in (tmp_path, str(tmp_path), [paths[0], tmp_path / "b"], np.array(paths)):
        assert [result.path for result in client.score_many(images)] == paths


def test_a_damaged_bundle_is_reported_when_the_client_is_made(tmp_path):
    bundle = shutil.copytree(Path(__file__).parents[1] / "stored/format-1/bundle", tmp_path / "b")
    next(bundle.glob("*.onnx")).write_bytes(b"damaged")
    with pytest.raises(ModelError, match="checksum"):
        Client(model=bundle)


def test_editors_can_complete_the_async_client():
    assert inspect.signature(AsyncClient) == inspect.signature(Client)
    public = [[name for name in dir(kind) if name[0] != "_"] for kind in (Client, AsyncClient)]
    assert public[0] == public[1]


def test_version():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
    assert iqa_client.__version__ == project["project"]["version"]
