"""Results as Parquet, and kept rows as new shards."""

import dataclasses
import os
import tarfile

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from iqa_client import Finding, IqaError, write_parquet
from iqa_client._datasets import (
    KeptShards,
    ShardOptions,
    holds_parquet_results,
    read_parquet_records,
)
from iqa_client._saved import from_record


@pytest.fixture(scope="module")
def results(client, jpegs, gif):
    first, *rest = client.score_many([jpegs[0], None, gif], measures=True, one_per_image=True)
    return [dataclasses.replace(first, findings=[Finding("blur", (1, 2, 3, 4), 0.5, 20.0)]), *rest]


def read_back(path):
    return [from_record(record) for record in read_parquet_records(path)]


def test_three_readers_see_typed_columns(results, tmp_path):
    path = tmp_path / "scores.parquet"
    assert write_parquet(iter(results), path) == 3
    frame = pd.read_parquet(path)
    assert (frame["key"].dtype, frame["score"].dtype) == ("int64", "float64")
    assert pl.read_parquet(path)["findings"][0].struct.field("label").to_list() == ["blur"]
    query = f"select findings[1].box, distortions.blur, index['T'] from '{path}'"
    first, _, last = duckdb.sql(query).fetchall()
    assert (*first[:2], last[2]) == ([1, 2, 3, 4], results[0].distortions["blur"], 1)


@pytest.mark.parametrize("rewrite", [None, "pandas", "polars"])
def test_results_are_read_back(results, tmp_path, rewrite):
    write_parquet(results, path := tmp_path / "scores.parquet")
    if rewrite == "pandas":
        pd.read_parquet(path, dtype_backend="pyarrow").to_parquet(path)
    elif rewrite == "polars":
        pl.read_parquet(path).write_parquet(path)
    assert holds_parquet_results(path)
    assert [r.to_dict() for r in read_back(path)] == [r.to_dict() for r in results]


def test_mixed_keys_and_undecodable_names_survive(results, tmp_path):
    odd = dataclasses.replace(results[0], path=os.fsdecode(b"caf\xe9.tar"), key="0")
    write_parquet([odd, results[1]], path := tmp_path / "scores.parquet")
    assert pq.read_table(path)["key"].to_pylist() == ["0", "1"]
    assert [(r.path, r.key) for r in read_back(path)] == [(odd.path, "0"), (None, 1)]


def test_no_rows_failures_and_later_formats(results, tmp_path):
    write_parquet([], path := tmp_path / "scores.parquet")
    with pytest.raises(ZeroDivisionError):
        write_parquet((result if result.score else 1 / 0 for result in results), path)
    assert (read_back(path), os.listdir(tmp_path)) == ([], [path.name])
    later = pq.read_table(path).replace_schema_metadata({"iqa_toolkit.results_format": "2"})
    pq.write_table(later, path)
    with pytest.raises(IqaError, match="later release"):
        read_back(path)


def test_results_never_replace_a_data_set(client, shard, jpegs):
    before = (path := shard("a.parquet", {"image": jpegs})).read_bytes()
    with pytest.raises(IqaError, match="will not be overwritten"):
        write_parquet(client.score_many(path), path)
    assert path.read_bytes() == before


@pytest.fixture
def keep(client, tmp_path):
    """Keeps what passes from some paths in the folder `kept`, and returns the notes."""

    def run(paths, passes, **options):
        notes, paths = [], list(map(str, paths))
        kept = KeptShards(tmp_path / "kept", paths, ShardOptions(**options), notes.append)
        list(kept.watch(client.score_many(paths, **options), passes))
        assert not kept.failed
        return notes

    return run


def members(path):
    with tarfile.open(path) as archive:
        return {member.name: archive.extractfile(member).read() for member in archive}


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz", "a.zip"])
def test_samples_are_kept_whole(keep, shard, samples, tmp_path, name):
    content = {"2.meta.json": b"{}"} | samples | {"4.jpg": b"", "4.txt": b"x", "README": b"x"}
    (note,) = keep([shard(name, content)], lambda result: result.key != "1.jpg")
    assert "README" in note
    expected = [(name, data) for name, data in content.items() if name[0] in "023"]
    assert list(members(tmp_path / "kept/a.tar").items()) == expected


def test_numbered_names_are_samples_of_their_own(keep, shard, jpegs, tmp_path):
    content = {
        f"cat.{n}.{suffix}": jpegs[n] if suffix == "jpg" else b"x"
        for n in (0, 1)
        for suffix in ("jpg", "txt")
    }
    keep([shard("a.tar", content)], lambda result: result.key == "cat.1.jpg")
    assert list(members(tmp_path / "kept/a.tar")) == ["cat.1.jpg", "cat.1.txt"]


def test_a_cut_sample_is_not_kept(keep, shard, samples, tmp_path):
    path = shard("a.tar", samples)
    path.write_bytes(path.read_bytes().partition(b"caption 2")[0])
    (note,) = keep([path], lambda result: True)
    assert "may be incomplete" in note
    assert list(members(tmp_path / "kept/a.tar")) == ["0.jpg", "0.txt", "1.jpg", "1.txt"]


def test_rows_keep_their_columns_though_keys_repeat(keep, shard, jpegs, gif, scores, tmp_path):
    images = [{"bytes": data, "path": "x"} for data in (gif, *jpegs)]
    columns = {
        "image": [*images, None],
        "label": pa.array(["cat"] * 6).dictionary_encode(),
        "id": [1] * 6,
    }
    table = pa.table(columns).replace_schema_metadata({"huggingface": "{}"})
    path = shard("a.parquet", table, row_group_size=4)
    keep([path], lambda result: result.score in scores[1::2], key_column="id")
    kept = pq.read_table(tmp_path / "kept/a.parquet")
    assert kept.to_pylist() == table.take([2, 4]).to_pylist()
    assert kept.schema.equals(pq.read_schema(path), check_metadata=True)


def test_shards_of_one_name_do_not_collide(keep, shard, jpegs, tmp_path):
    for name in ("train/0.tar", "train/0.zip", "val/0.tar"):
        shard(f"in/{name}", {name + ".jpg": jpegs[0]})
    keep([tmp_path / "in"], lambda result: True)
    kept = {str(p.relative_to(tmp_path / "kept")): [*members(p)] for p in tmp_path.glob("kept/*/*")}
    assert kept == {
        "train/0.tar": ["train/0.tar.jpg"],
        "train/0-2.tar": ["train/0.zip.jpg"],
        "val/0.tar": ["val/0.tar.jpg"],
    }


def test_no_data_is_written_over(keep, shard, samples, tmp_path):
    with pytest.raises(ValueError, match="would be scored too"):
        keep([tmp_path], bool)
    with pytest.raises(ValueError, match="not empty"):
        keep([shard("kept/a.tar", samples)], bool)


@pytest.mark.parametrize("name", ["a.tar", "a.parquet"])
def test_a_shard_that_changed_is_not_copied(client, shard, jpegs, tmp_path, name):
    def write(count):
        files = {f"{number}.jpg": jpegs[number] for number in range(count)}
        return str(shard(name, files if name == "a.tar" else {"image": jpegs[:count]}))

    results, notes = list(client.score_many(write(2))), []
    kept = KeptShards(tmp_path / "kept", [write(1)], ShardOptions(), notes.append)
    list(kept.watch(results, lambda result: True))
    assert (kept.failed, len(notes), os.listdir(tmp_path / "kept")) == (True, 1, [])
