"""OME-TIFF: sets of files, companions, and what its header may leave out."""

import shutil

import numpy as np
import pytest
import tifffile

from iqa_client import ImageError
from iqa_core.reading import MissingDataError
from iqa_core.reading.folders import find_images

from .samples import planes, tiff

TWO_CHANNELS = [{"C": c, "Z": z} for c in range(2) for z in range(5)]


@pytest.fixture
def folder(data):
    return data / "reported/microscope"


def pages(*paths):
    return np.concatenate([tifffile.imread(path, is_ome=False) for path in paths])


def values(source):
    return [plane.raw().values for plane in planes(source)]


@pytest.mark.parametrize("name", ["no-root-uuid.ome.tif", "renamed.tif"])
def test_without_a_root_uuid(folder, tmp_path, name):
    path = shutil.copy(folder / "no-root-uuid.ome.tif", tmp_path / name)
    for source in (path, path.read_bytes()):
        assert [plane.index for plane in planes(source)] == TWO_CHANNELS
        np.testing.assert_array_equal(values(source), pages(path))


def test_a_set_is_one_image_whichever_file_is_named(folder):
    files = sorted(map(str, (folder / "multi-file").iterdir()))
    for path in files:
        assert [plane.index for plane in planes(path)] == TWO_CHANNELS
        np.testing.assert_array_equal(values(path), pages(*files))
    assert list(find_images([str(folder / "multi-file")])) == [(files[0], None)]
    assert list(find_images(files[::-1])) == [(files[1], None)]


@pytest.mark.parametrize("name", ["cells_C1.ome.tif", "../cells_C1.ome.tif"])
def test_a_sibling_that_is_not_in_the_folder_is_named(folder, tmp_path, name):
    (tmp_path / "set").mkdir()
    shutil.copy(folder / "multi-file/cells_C1.ome.tif", tmp_path)
    path = shutil.copyfile(folder / "multi-file/cells_C0.ome.tif", tmp_path / "set/a.ome.tif")
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace("cells_C1.ome.tif", name))
    found = planes(path)
    assert [plane.index for plane in found] == TWO_CHANNELS[:6]
    with pytest.raises(MissingDataError, match=r"cells_C1\.ome\.tif is missing"):
        found[5].read()


def test_a_companion_file(folder, tmp_path):
    path = shutil.copy(folder / "binonly.ome.tif", tmp_path)
    with pytest.raises(ImageError, match=r"set\.companion\.ome, which is missing"):
        planes(path)
    (tmp_path / "set.companion.ome").write_text(
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:2"><Image>'
        '<Pixels DimensionOrder="XYZCT" SizeZ="5" SizeC="2" SizeT="1"><Channel Name="DAPI" '
        'Color="65535"/><Channel Name="GFP" Color="16711935"/><TiffData><UUID '
        'FileName="binonly.ome.tif">urn:uuid:1</UUID></TiffData></Pixels></Image></OME>'
    )
    found = planes(path)
    assert [plane.index for plane in found] == TWO_CHANNELS
    assert found[-1].names == {"channel": "GFP"}
    assert found[-1].series.channel_colours == ("#0000ff", "#00ff00")


def test_an_image_named_overview_is_kept(folder):
    names = [plane.names["series"] for plane in planes(folder / "overview.ome.tif")]
    assert names == ["Overview"] * 7 + ["Cell 1"] * 5


@pytest.mark.parametrize("is_split", [False, True])
def test_a_converted_slide_is_one_colour_picture(tmp_path, small, is_split):
    glass = 255 - small // 3
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as writer:
        image = glass.transpose(2, 0, 1) if is_split else glass
        options = {"photometric": "minisblack" if is_split else "rgb", "tile": (32, 32)}
        writer.write(image, metadata={"axes": "CYX" if is_split else "YXS"}, **options)
        for name in ("label image", "macro image"):
            writer.write(small[:40, :50], metadata={"Name": name})
    (plane,) = planes(tmp_path / "a.ome.tif")
    np.testing.assert_array_equal(plane.read().pixels, glass)
    assert (plane.index, plane.is_slide) == ({}, True)


def test_an_axis_folded_into_another(counts):
    stack = np.stack([counts + n for n in range(6)]).reshape(2, 3, 96, 130)
    data = tiff(stack, ome=True, photometric="minisblack", metadata={"axes": "ZAYX"})
    assert planes(data)[-1].index == {"Z": 1, "A": 2}
    np.testing.assert_array_equal(values(data), stack.reshape(6, 96, 130))
