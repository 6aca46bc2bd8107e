"""Data that was never written is reported, and is read neither as zeros nor as damage."""

import numpy as np
import pytest
import tifffile
import zarr
from pylibCZIrw import czi

from iqa_client import ImageError
from iqa_core.reading import MISSING_DATA, MissingDataError

from .samples import planes, tiff


@pytest.fixture
def folder(data):
    return data / "reported/microscope"


def outcomes(source):
    """Each plane's index, and its values or its error."""
    found = []
    for plane in planes(source):
        try:
            found.append((plane.index, plane.raw().values))
        except ImageError as error:
            found.append((plane.index, error))
    return found


def errors(source):
    return [(index, result) for index, result in outcomes(source) if isinstance(result, ImageError)]


def zarr_stack(path, stack, shape=None, zarr_format=3, **options):
    group = zarr.open_group(path, zarr_format=zarr_format)
    axes = [{"name": axis} for axis in "zyx"]
    group.attrs["multiscales"] = [{"axes": axes, "datasets": [{"path": "0"}]}]
    array = group.create_array("0", shape=shape or stack.shape, dtype=stack.dtype, **options)
    array[: len(stack)] = stack
    return path


def test_a_lost_chunk_is_masked(folder):
    found = planes(folder / "lost-chunk.zarr")
    assert [MISSING_DATA in plane.raw().warnings for plane in found] == [z == 2 for z in range(11)]
    assert found[2].raw().valid.mean() == pytest.approx(2 / 3)
    assert MISSING_DATA in found[2].read().warnings


@pytest.mark.parametrize("options", [{"zarr_format": 2}, {}, {"shards": (1, 96, 130)}])
def test_zarr_that_stopped_early(tmp_path, counts, options):
    stack = np.stack([counts] * 3)
    stack[2, 48:] = 0  # zarr does not write a chunk of fill values
    path = zarr_stack(tmp_path / "a.zarr", stack, (10**8, 96, 130), chunks=(1, 48, 130), **options)
    ((index, error),) = errors(path)
    assert index == {"Z": 3}
    assert isinstance(error, MissingDataError)
    assert "3 of its 100,000,000 planes" in str(error)
    np.testing.assert_array_equal(planes(path)[2].raw().valid, stack[2] > 0)


def test_zeros_that_were_written_are_data(tmp_path):
    stack, config = np.zeros((2, 40, 40), np.uint16), {"write_empty_chunks": True}
    path = zarr_stack(tmp_path / "a.zarr", stack, chunks=(1, 20, 40), config=config)
    assert [plane.raw().valid for plane in planes(path)] == [None, None]


@pytest.mark.parametrize("stated", [b"5000", b"100000000"])
def test_an_overstated_ome_header_gives_its_planes_and_one_error(folder, tmp_path, stated):
    path = tmp_path / "a.ome.tif"
    path.write_bytes((folder / "overstated.ome.tif").read_bytes())
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).encode().replace(b"5000", stated))
    *whole, (_, error) = outcomes(path)
    with tifffile.TiffFile(path) as file:
        np.testing.assert_array_equal([v for _, v in whole], [p.asarray() for p in file.pages])
    assert isinstance(error, MissingDataError)
    assert f"holds 5 of its {int(stated):,} planes" in str(error)


def test_an_aborted_nd2(data):
    whole = (data / "instruments/example-zstack.nd2").read_bytes()
    aborted = whole
    for frame in (8, 9, 10):  # out of the chunk map
        aborted = aborted.replace(b"ImageDataSeq|%d!" % frame, b"ImageDataXeq|%d!" % frame)
    *recorded, (index, error) = outcomes(aborted)
    np.testing.assert_array_equal([v for _, v in recorded], [v for _, v in outcomes(whole)[:8]])
    assert (index, type(error)) == ({"Z": 8}, MissingDataError)


def test_a_channel_at_one_z_is_a_single_plane(folder):
    found = planes(folder / "ragged.czi")
    assert [p.index["Z"] for p in found if p.index["C"] == 1] == [0]
    assert (len(found), errors(folder / "ragged.czi")) == (8, [])


def test_an_aborted_czi(tmp_path, counts):
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for number in range(5):
            file.write(counts[..., None], plane={"T": number // 3, "Z": number % 3})
    ((index, error),) = errors(tmp_path / "a.czi")
    assert (index, type(error)) == ({"T": 1, "Z": 2}, MissingDataError)


@pytest.mark.parametrize("options", [{"imagej": True}, {"imagej": True, "truncate": True}, {}])
def test_a_cut_stack_keeps_its_whole_planes(counts, options):
    stack = np.stack([counts + z for z in range(10)])
    whole = tiff(stack, metadata={"axes": "ZYX"}, **options)
    *kept, (index, error) = outcomes(whole[: int(6.5 * counts.nbytes)])
    np.testing.assert_array_equal([values for _, values in kept], stack[:6])
    assert index == {"Z": 6}
    assert "cut short: it holds 6 of its 10 planes" in str(error)


def test_tiff_tiles_that_were_never_written(tmp_path, counts):
    tiles = iter([counts[:48, :48], None, counts[48:, :48], counts[48:, 48:96]])
    tifffile.imwrite(tmp_path / "a.tif", tiles, shape=(96, 96), dtype="u2", tile=(48, 48))
    raw = planes(tmp_path / "a.tif")[0].raw()
    np.testing.assert_array_equal(raw.valid[::48, ::48], [[1, 0], [1, 1]])
    assert raw.warnings == {MISSING_DATA}
