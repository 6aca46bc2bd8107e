"""Archives and tables as input."""

import io
import struct
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import tifffile

KEYS = ["0.jpg", "1.jpg", "2.jpg", "3.jpg"]


def outcomes(results):
    return [(result.key, result.error or result.score) for result in results]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((f"a.tar{suffix}", {}) for suffix in ("", ".gz", ".bz2", ".xz")),
        *(("a.zip", {"compression": method}) for method in (0, 8, 12, 14)),
    ],
)
def test_members_score_as_files_do(client, shard, samples, scores, name, options):
    path = shard(name, samples | {"__MACOSX/._0.jpg": b"metadata"}, **options)
    results = list(client.score_many(path))
    assert outcomes(results) == list(zip(KEYS, scores, strict=True))
    assert {result.path for result in results} == {str(path)}
    assert results[0].overlay().size == (96, 64)


def test_zstd_joined_and_unnamed_tars_are_read(client, shard, samples, scores, tmp_path):
    with pa.CompressedOutputStream(tmp_path / "download", "zstd") as file:
        file.write(shard("a.tar", samples).read_bytes() * 2)
    assert [result.score for result in client.score_many(tmp_path / "download")] == scores * 2


def test_a_folder_gives_its_shards_and_names_the_rest(client, shard, samples, jpegs, tmp_path):
    shard("0.tar", samples | {"inner.zip": b"PK"})
    shard("0.parquet", {"url": ["only metadata"]})
    shard("1.parquet", {"jpg": jpegs[:1]})
    (tmp_path / "2.jpg").write_bytes(jpegs[0])
    (tmp_path / "3.7z").write_bytes(b"7z")
    with pytest.warns(UserWarning, match="passed over") as notes:
        results = list(client.score_many(tmp_path))
    assert [result.key for result in results] == [*KEYS, 0, 0]
    assert all(result.score for result in results)
    for note, name in zip(notes, ["0.parquet", "inner.zip", "3.7z"], strict=True):
        assert name in str(note.message)
    with pytest.warns(UserWarning, match="passed over"):
        assert [result.path for result in client.group(tmp_path)] == [str(tmp_path / "2.jpg")]


@pytest.mark.parametrize("pattern", ["*.tar", "0[89].tar", "{08..09}.tar", "**/*"])
def test_globs_and_ranges(client, shard, jpegs, tmp_path, pattern):
    paths = [str(shard(name, {"a.jpg": jpegs[0]})) for name in ("08.tar", "09.tar")]
    assert [result.path for result in client.score_many(tmp_path / pattern)] == paths


def test_an_animation_is_one_row_and_a_stack_its_planes(client, shard, gif, picture):
    tifffile.imwrite(stack := io.BytesIO(), picture[200:328, :64, 0].reshape(2, 64, 64))
    path = shard("a.tar", {"a.gif": gif, "b.tif": stack.getvalue()})
    animation, *planes = client.score_many(path)
    assert (animation.index, animation.warnings) == ({"T": 1}, ["middle_frame_only"])
    assert animation.score == client.score(gif, index={"T": 1}).score
    assert [plane.key for plane in planes] == ["b.tif"] * 2
    assert len(list(client.score_many(path, one_per_image=True))) == 2


def test_bad_members_shift_nothing(client, shard, jpegs, scores, tmp_path):
    members = {"empty.jpg": b"", "text.png": b"text", "../up.jpg": jpegs[0], "bare": jpegs[1]}
    path = shard("in/a.tar", members)
    with tarfile.open(path, "a") as archive:
        link = tarfile.TarInfo("link.jpg")
        link.type, link.linkname = tarfile.SYMTYPE, "../up.jpg"
        archive.addfile(link)
    assert outcomes(client.score_many(path)) == [
        ("empty.jpg", "the file is empty"),
        ("text.png", "not an image, or not in a format that is read"),
        ("../up.jpg", scores[0]),
        ("bare", scores[1]),
        ("link.jpg", "it is only a link to ../up.jpg"),
    ]
    assert [p for p in tmp_path.rglob("*") if p.is_file()] == [path]


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.tar", {}), ("a.tar.gz", {}), ("a.zip", {}), ("a.zip", {"compression": 8})],
)
def test_a_cut_shard_keeps_its_rows_and_gives_one_error(
    client, shard, samples, scores, name, options
):
    path = shard(name, samples, **options)
    whole = path.read_bytes()
    end = whole.rindex(b"caption 3") // 512 * 512 if name == "a.tar" else len(whole) - 4
    counts = set()
    for size in (100, end // 2, end * 3 // 4 // 512 * 512, end):
        path.write_bytes(whole[:size])
        *rows, last = client.score_many(path)
        assert [row.score for row in rows] == scores[: len(rows)]
        assert (last.key, "cut short" in last.error) == (None, True)
        counts.add(len(rows))
    assert {0, 4} < counts


def test_a_cut_zip_that_was_written_to_a_pipe(client, jpegs, scores, tmp_path):
    class Pipe(io.BytesIO):
        def tell(self):
            raise OSError

    with zipfile.ZipFile(pipe := Pipe(), "w", zipfile.ZIP_DEFLATED) as archive:
        for key, data in zip(KEYS, jpegs, strict=True):
            archive.writestr(key, data)
    (tmp_path / "a.zip").write_bytes(pipe.getvalue()[:-500])
    assert [r.score for r in client.score_many(tmp_path / "a.zip")] == [*scores[:3], None]


@pytest.mark.parametrize("name", ["a.tar.gz", "a.zip", "a.parquet"])
def test_a_row_over_the_limit_is_refused(client, shard, jpegs, scores, name):
    members = {"big.jpg": jpegs[0] + bytes(120_000), "small.jpg": jpegs[1]}
    path = shard(name, {"image": list(members.values())} if "parquet" in name else members)
    big, small = client.score_many(path, max_bytes=100_000)
    assert "over the limit of 100,000" in big.error
    assert small.score == scores[1]


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_a_zip_that_understates_a_size_is_not_expanded(client, shard, method):
    path = shard("a.zip", {"bomb.jpg": bytes(20_000_000)}, compression=method)
    path.write_bytes(path.read_bytes().replace(*(struct.pack("<I", n) for n in (20_000_000, 999))))
    tracemalloc.start()
    (result,) = client.score_many(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.key == "bomb.jpg"
    assert "cannot be unpacked" in result.error or "expands beyond" in result.error
    assert peak < 10_000_000


def test_a_row_group_that_expands_past_the_limit_is_not_read(client, shard, jpegs, scores):
    path = shard("a.parquet", {"image": [bytes(500_000), jpegs[0]]}, row_group_size=1)
    big, small = client.score_many(path, max_bytes=100_000)
    assert "row group expands" in big.error
    assert (small.key, small.score) == (1, scores[0])


def test_a_table_keeps_nulls_in_their_places(client, shard, jpegs, gif, scores):
    cells = [None, {"bytes": None, "path": "a.jpg"}, {"bytes": gif}, {"bytes": jpegs[1]}]
    columns = {"md5": [b"x"] * 4, "image": cells, "id": [7, None, 9, 10]}
    path = shard("a.parquet", columns, row_group_size=3)
    assert [result.key for result in client.score_many(path)] == [0, 1, 2, 3]
    assert outcomes(client.score_many(path, key_column="id")) == [
        (7, "the row's image is null"),
        ("row 1", "the row's image holds only a path, which is not followed"),
        (9, client.score(gif, index={"T": 1}).score),
        (10, scores[1]),
    ]


def test_columns_are_named_where_types_do_not_tell(client, shard, jpegs, scores):
    path = shard("a.parquet", {"low": jpegs[1:2], "high": jpegs[:1], "name": ["x"]})
    named = client.score_many(path, image_column="high", key_column="name")
    assert outcomes(named) == [("x", scores[0])]
    for options, message in [
        ({}, "(low, high); choose one with --image-column"),
        ({"image_column": "name"}, "holds string"),
        ({"image_column": "nope"}, "no column 'nope'; its columns are: low, high, name"),
        ({"image_column": "low", "key_column": "nope"}, "no column 'nope'"),
    ]:
        (result,) = client.score_many(path, **options)
        assert message in result.error


def test_a_suffix_picks_the_members_to_score(client, shard, jpegs):
    path = shard("a.tar", {"0.jpg": jpegs[0], "0.mask.png": jpegs[1]})
    assert [result.key for result in client.score_many(path, image_column=".jpg")] == ["0.jpg"]


def test_damage_to_a_table_costs_only_its_row_group(client, shard, jpegs, scores):
    path = shard("a.parquet", {"image": jpegs}, row_group_size=2, use_dictionary=False)
    start = pq.read_metadata(path).row_group(0).column(0).data_page_offset
    data = np.fromfile(path, np.uint8)
    data[start : start + 20] = 255
    data.tofile(path)
    results = list(client.score_many(path))
    assert [(r.key, r.score) for r in results] == list(enumerate([None, None, *scores[2:]]))
    data[:-100].tofile(path)
    (result,) = client.score_many(path)
    assert "Parquet file is damaged or cut short" in result.error


def test_a_named_shard_without_images_is_an_error(client, shard, tmp_path):
    (tmp_path / "page.zip").write_text("<html>")
    paths = [shard("a.tar", {"a.txt": b"a"}), shard("b.tar", {}), tmp_path / "page.zip", "no.tar"]
    assert [result.error for result in client.score_many(paths)] == [
        "it holds no images",
        "it holds no images",
        "not a tar, zip or Parquet file",
        "cannot open it: No such file or directory",
    ]


def test_camera_raw_is_told_by_its_member_name(client, shard, data):
    file = data / "raw/nikon_d1.nef"
    (member,) = client.score_many(shard("a.tar", {file.name: file.read_bytes()}), resize=128)
    assert member.score == client.score(file, resize=128).score
