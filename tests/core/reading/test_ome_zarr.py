"""OME-Zarr images and plates."""

import shutil

import numpy as np
import pytest
import zarr

from iqa_client import ImageError, focus
from iqa_core.reading.folders import find_images

from .samples import planes, read


def describe(group, **stated):
    is_05 = group.metadata.zarr_format == 3
    group.attrs.update({"ome": {"version": "0.5", **stated}} if is_05 else stated)


def write_image(group, stack, axes="cyx", labels=("DAPI", "GFP")):
    for name, step in (("full", 1), ("half", 2)):
        group.create_array(name, data=stack[..., ::step, ::step])
    datasets = [{"path": "full"}, {"path": "half"}]
    describe(
        group,
        multiscales=[{"axes": [{"name": axis} for axis in axes], "datasets": datasets}],
        omero={"channels": [{"label": label, "window": {"max": 4095}} for label in labels]},
    )


@pytest.fixture(params=[2, 3], ids=["0.4", "0.5"])
def root(request, tmp_path):
    return zarr.open_group(tmp_path / "store", zarr_format=request.param)


def test_an_image(root, counts, tmp_path):
    stack = np.array([[counts + z + 10 * c for z in range(3)] for c in range(2)])
    write_image(root, stack[None], "tczyx")
    found = planes(tmp_path / "store")
    assert [p.index for p in found] == [{"C": c, "Z": z} for c in range(2) for z in range(3)]
    raw = found[4].raw()
    np.testing.assert_array_equal(raw.values, stack[1, 1])
    assert (raw.channel, raw.full_scale) == ("GFP", 4095)
    half = read(tmp_path / "store", resize=65).pixels
    np.testing.assert_array_equal(half, found[0].read().pixels[::2, ::2])


def test_channels_named_red_green_and_blue_are_one_picture(root, small, tmp_path):
    write_image(root, small.transpose(2, 0, 1), labels=("Red", "Green", "Blue"))
    (plane,) = planes(tmp_path / "store")
    np.testing.assert_array_equal(plane.read().pixels, small)


def test_a_plate_goes_on_past_a_lost_well(root, counts, tmp_path):
    wells = [(1, 1, "B/03"), (0, 0, "A/01"), (0, 1, "A/03")]
    describe(
        root,
        plate={
            "rows": [{"name": "A"}, {"name": "B"}],
            "columns": [{"name": "01"}, {"name": "03"}],
            "wells": [{"rowIndex": r, "columnIndex": c, "path": path} for r, c, path in wells],
        },
    )
    for row, _, path in wells:
        well = root.require_group(path)
        describe(well, well={"images": [{"path": "0"}, {"path": "1"}]})
        for field in range(2):
            write_image(well.create_group(str(field)), np.stack([counts + row + field] * 2))
    shutil.rmtree(tmp_path / "store/A/03")
    found = planes(tmp_path / "store")
    assert [plane.names["well"] for plane in found] == ["A01"] * 4 + ["A03"] + ["B03"] * 4
    with pytest.raises(ImageError, match="A/03 is missing"):
        found[4].read()
    assert found[-1].index == {"row": 1, "column": 1, "field": 1, "C": 1}
    np.testing.assert_array_equal(found[-1].raw().values, counts + 2)
    assert len(planes(tmp_path / "store/B/03")) == 4
    assert list(find_images([str(tmp_path)])) == [(str(tmp_path / "store"), None)]


def test_a_converters_collection(root, counts, tmp_path):
    describe(root, **{"bioformats2raw.layout": 3})
    root.create_group("OME")
    for number in range(2):
        write_image(root.create_group(str(number)), counts + number, "yx", ())
    assert [plane.raw().values[0, 0] - counts[0, 0] for plane in planes(tmp_path / "store")] == [
        0,
        1,
    ]


def test_stores_that_are_not_ome_say_so(root, tmp_path):
    root.create_array("bare", shape=(40, 40), dtype="u1")
    (tmp_path / "empty.zarr").mkdir()
    for name, words in {"store": "no OME", "store/bare": "bare", "empty.zarr": "no Zarr"}.items():
        with pytest.raises(ImageError, match=words):
            planes(tmp_path / name)


def test_a_real_one(data):
    path = data / "instruments/tubhiswt4D_sub.zarr"
    found = [plane.raw().values for plane in planes(path)]
    np.testing.assert_array_equal(found, zarr.open(path, mode="r")["0"][:].reshape(6, 512, 512))


def test_nested_chunks_of_version_02(data):
    (record,) = focus(data / "reported/microscope/nested-0.2.zarr")
    assert (record.best, record.warnings) == (6, [])


@pytest.mark.parametrize("name", ["version-0.6.zarr", "shared-scale.zarr"])
def test_scales(data, name):
    series = planes(data / "reported/microscope" / name)[0].series
    assert list(series.axes) == ["Z"]
    assert series.spacing_um == {"Z": 0.3, "Y": 0.1, "X": 0.1}


@pytest.mark.parametrize("is_bright", [True, False], ids=["bright field", "fluorescence"])
def test_a_slide_from_bioformats2raw(root, small, tmp_path, is_bright):
    describe(root, **{"bioformats2raw.layout": 3})
    pixels = 255 - small // 3 if is_bright else small // 3
    for number in range(3):
        stack = pixels.transpose(2, 0, 1)[None, :, None]
        labels = [f"Channel {n}" for n in range(3)]
        write_image(root.create_group(str(number)), stack, "tczyx", labels)
    root.create_group("OME")
    images = (f'<Image Name="{name}"/>' for name in ("", "label image", "macro image"))
    (tmp_path / "store/OME/METADATA.ome.xml").write_text(f"<OME>{''.join(images)}</OME>")
    for found in (planes(tmp_path / "store"), planes(tmp_path / "store/0")):
        assert [p.index for p in found] == ([{}] if is_bright else [{"C": c} for c in range(3)])
        values = np.dstack([plane.raw().values for plane in found])
        np.testing.assert_array_equal(values, pixels)
