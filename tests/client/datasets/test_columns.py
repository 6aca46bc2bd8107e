"""What `score_many` takes in memory, and the keys that it gives."""

import asyncio

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from iqa_client import AsyncClient


def keyed(results):
    return [(result.key, result.score) for result in results]


def test_frames_share_their_key(client, jpegs, gif, scores):
    images = [gif, jpegs[0]]
    assert [result.key for result in client.score_many(images)] == [0, 0, 0, 1]
    middle = client.score(gif, index={"T": 1}).score
    assert keyed(client.score_many(images, one_per_image=True)) == [(0, middle), (1, scores[0])]


def test_every_item_gets_a_result(client, jpegs, scores, tmp_path):
    (tmp_path / "a1.jpg").write_bytes(jpegs[1])
    (tmp_path / "empty").mkdir()
    bad = [None, np.nan, pd.NA, b"", "", 7, {}, {"bytes": None, "path": None}]
    bad += [tmp_path / "empty", tmp_path / "a[1].jpg"]
    good = [{"bytes": jpegs[0], "path": "gone.jpg"}, {"bytes": None, "path": tmp_path / "a1.jpg"}]
    results = list(client.score_many(bad + good))
    assert keyed(results) == list(enumerate([None] * len(bad) + scores[:2]))
    assert all(result.error for result in results[: len(bad)])
    assert {result.error for result in results[:3]} == {"the image is null"}


@pytest.mark.parametrize(
    "column",
    [
        pd.Series,
        pl.Series,
        pa.array,
        lambda cells: np.array(cells, object),
        lambda cells: pd.Series(cells, dtype="binary[pyarrow]"),
        lambda cells: pa.chunked_array([[cell and {"bytes": cell} for cell in cells]]),
    ],
)
def test_columns(client, jpegs, scores, column):
    results = client.score_many(column([jpegs[0], None, jpegs[1]]))
    assert keyed(results) == [(0, scores[0]), (1, None), (2, scores[1])]


def test_a_pandas_index_or_a_column_gives_the_keys(client, jpegs, scores):
    frame = pd.DataFrame({"jpg": jpegs, "name": list("abcd")}).iloc[[3, 1]]
    assert keyed(client.score_many(frame["jpg"])) == [(3, scores[3]), (1, scores[1])]
    for table in (frame, pa.table(frame), pl.from_pandas(frame)):
        results = client.score_many(table, image_column="jpg", key_column="name")
        assert keyed(results) == [("d", scores[3]), ("b", scores[1])]
    with pytest.raises(TypeError, match="image_column"):
        client.score_many(frame)


def test_batches_count_their_images(client, picture):
    batch = picture[200:328, :64].reshape(2, 64, 64, 3)
    assert [result.key for result in client.score_many([batch, batch])] == [0, 1, 2, 3]


def test_a_null_does_not_end_an_async_source(jpegs, scores):
    async def source():
        yield None
        yield jpegs[0]

    async def run():
        async with AsyncClient() as client:
            return [result async for result in client.score_many(source())]

    assert keyed(asyncio.run(run())) == [(0, None), (1, scores[0])]


def test_a_hugging_face_data_set(client, jpegs, scores, tmp_path):
    import datasets

    cells = [{"bytes": jpegs[0], "path": "a.jpg"}, None, {"bytes": jpegs[1], "path": "b.jpg"}]
    rows = datasets.Dataset.from_dict({"image": cells}).cast_column("image", datasets.Image())
    rows.to_parquet(path := tmp_path / "train.parquet")
    encoded = rows.cast_column("image", datasets.Image(decode=False))
    for images in (path, encoded["image"]):
        assert keyed(client.score_many(images)) == [(0, scores[0]), (1, None), (2, scores[1])]
    assert [r.key for r in client.score_many(path, key_column="image")] == ["a.jpg", 1, "b.jpg"]
    assert [bool(r.score) for r in client.score_many(rows["image"])] == [True, False, True]
