"""Microscopes' files: their values, axes, bit depths and names."""

import gc
import io
import struct
import sys

import liffile
import nd2
import numpy as np
import pytest
import tifffile
from pylibCZIrw import czi

from iqa_client import ImageError

from .samples import planes, read, tiff

ZSTD = "CellDivision_T3_Z6_CH1_X300_Y200_DCV_ZSTD.czi"
LIF = "LeicaLASX_wavelength-sweep_example.lif"


@pytest.fixture
def folder(data):
    return data / "instruments"


def values(found):
    return np.array([plane.raw().values for plane in found])


def test_nd2(folder):
    stack, stains = folder / "example-zstack.nd2", folder / "example-multichannel.nd2"
    for path in (stack, stains):
        np.testing.assert_array_equal(values(planes(path)), nd2.imread(path))
    assert planes(stack)[4].index == {"Z": 4}
    assert planes(stack)[0].series.spacing_um["Z"] == 6
    assert [p.names["channel"] for p in planes(stains)] == ["Mono", "DAPI", "FITC BP", "TRITC BP"]


def test_lif_with_wavelength_axes(folder):
    found = planes(folder / LIF)
    last = [plane for plane in found if plane.index["series"] == 2]
    assert len(found) == 20 + 15 + 2 * 10 * 11
    assert last[-1].index == {"series": 2, "T": 1, "λ": 9, "Z": 10}
    assert last[0].names["series"] == "x_y_z_t_lambdaEmi"
    np.testing.assert_array_equal(values(last), liffile.imread(folder / LIF, 2).reshape(-1, 64, 64))


def lif(*images):
    """An image is its axes, each (Leica's number, size, stride), channel offsets and samples."""

    def text(string):
        return struct.pack("<BI", 0x2A, len(string)) + string.encode("utf-16-le")

    elements, blocks = "", b""
    for number, (dimensions, offsets, samples) in enumerate(images):
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" Min="0" Max="4095" '
            f'NameOfMeasuredQuantity="" Unit="" LUTName="Red" IsLUTInverted="0" BitInc="0" '
            f'BytesInc="{offset}"><ChannelProperty><Key>DyeName</Key><Value>Leica/Dye {n}</Value>'
            f"</ChannelProperty></ChannelDescription>"
            for n, offset in enumerate(offsets)
        )
        axes = "".join(
            f'<DimensionDescription DimID="{kind}" NumberOfElements="{size}" Origin="0" '
            f'Length="1e-5" Unit="m" BitInc="0" BytesInc="{stride}"/>'
            for kind, size, stride in dimensions
        )
        elements += (
            f'<Element Name="scan {number}"><Data><Image><ImageDescription><Channels>{channels}'
            f"</Channels><Dimensions>{axes}</Dimensions></ImageDescription></Image></Data>"
            f'<Memory Size="{samples.nbytes}" MemoryBlockID="M{number}"/></Element>'
        )
        head = struct.pack("<BQ", 0x2A, samples.nbytes) + text(f"M{number}")
        blocks += struct.pack("<II", 0x70, len(head)) + head + samples.tobytes()
    project = f'<Element Name="project"><Children>{elements}</Children></Element>'
    head = text(f'<LMSDataContainerHeader Version="2">{project}</LMSDataContainerHeader>')
    return struct.pack("<II", 0x70, len(head)) + head + blocks


def test_lif_with_stains_and_scans_that_lack_y(counts):
    row, plane = 130 * 2, counts.nbytes
    stack = np.stack([counts + n for n in range(6)])
    found = planes(
        lif(
            ([(1, 130, 2)], [0], counts[0]),
            ([(1, 130, 2), (3, 96, row)], [0], counts),
            ([(1, 130, 2), (2, 96, row), (3, 3, 2 * plane)], [0, plane], stack),
        )
    )
    with pytest.raises(ImageError, match="a scan along X is not a picture"):
        found[0].read()
    np.testing.assert_array_equal(values(found[1:]), [counts, *stack])
    assert found[-1].index == {"series": 2, "Z": 2, "C": 1}
    assert (found[-1].raw().channel, found[-1].raw().full_scale) == ("Dye 1", 4095)


def test_czi_with_zstd(folder):
    found = planes(folder / ZSTD)
    assert found[-1].index == {"T": 2, "Z": 5}
    raw = found[-1].raw()
    assert (raw.channel, raw.full_scale, raw.valid) == ("LED555", 2**14 - 1, None)
    with czi.open_czi(str(folder / ZSTD)) as file:
        np.testing.assert_array_equal(raw.values, file.read(plane={"T": 2, "Z": 5})[..., 0])


def test_czi_scenes_that_overlap_stay_apart(folder):
    found = planes(folder / "xyz__multiple_images.czi")
    assert [p.index for p in found] == [{"series": s, "Z": z} for s in (0, 1) for z in (0, 1)]
    assert len({plane.tobytes() for plane in values(found)}) == 4


def test_czi_mosaic_in_colour_with_a_gap(small, tmp_path):
    path = tmp_path / "mosaic.czi"
    with czi.create_czi(str(path)) as file:
        for corner in ((-500, 70), (-370, 166)):
            file.write(np.ascontiguousarray(small[..., ::-1]), corner, {"C": 0})
    (plane,) = planes(path)
    picture = plane.read()
    np.testing.assert_array_equal(
        [picture.pixels[:96, :130], picture.pixels[96:, 130:]], [small] * 2
    )
    np.testing.assert_array_equal(picture.valid[::96, ::130], np.eye(2))
    np.testing.assert_array_equal(plane.region((140, 100, 30, 20)).pixels, small[4:24, 10:40])


def test_lsm_palette_is_only_for_display(folder):
    (plane,) = planes(folder / "test.lsm")
    np.testing.assert_array_equal(plane.raw().values, tifffile.imread(folder / "test.lsm"))
    assert plane.names == {"channel": "ChS1"}


def test_lsm_stains_are_separate_planes(small):
    header = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    header["MagicNumber"], header["StructureSize"] = 67127628, header.nbytes
    for axis, size in {"X": 130, "Y": 96, "Z": 2, "Channels": 3, "Time": 1}.items():
        header[f"Dimension{axis}"] = size
    stack, buffer = np.stack([small, small // 2]).transpose(0, 3, 1, 2), io.BytesIO()
    planar = {"photometric": "rgb", "planarconfig": "separate", "metadata": None}
    with tifffile.TiffWriter(buffer) as writer:
        for stains in stack:
            writer.write(
                stains, extratags=[(34412, "B", header.nbytes, header.tobytes())], **planar
            )
            writer.write(stains[:, ::4, ::4], subfiletype=1, **planar)
    found = planes(buffer.getvalue())
    assert [p.index for p in found] == [{"Z": z, "C": c} for z in range(2) for c in range(3)]
    np.testing.assert_array_equal(values(found), stack.reshape(6, 96, 130))


def test_ome_tiff_states_its_depth_and_names(counts):
    stated = {"axes": "CYX", "SignificantBits": 12, "Channel": {"Name": ["DAPI", "GFP"]}}
    data = tiff(np.stack([counts] * 2), ome=True, metadata=stated | {"PhysicalSizeX": 0.2})
    plane = planes(data)[1]
    assert (plane.raw().channel, plane.raw().full_scale) == ("GFP", 4095)
    assert plane.series.spacing_um == {"X": 0.2}
    assert planes(tiff(counts))[0].raw().full_scale is None


@pytest.mark.parametrize("name", [ZSTD, LIF, "example-zstack.nd2"])
def test_bytes_read_as_the_file_does_and_are_not_sent_to_a_server(folder, name):
    plane = planes((folder / name).read_bytes())[0]
    np.testing.assert_array_equal(plane.read().pixels, read(folder / name).pixels)
    assert plane.file_bytes is None


@pytest.mark.parametrize("share", [0.01, 0.6])
@pytest.mark.parametrize("name", [ZSTD, LIF, "example-zstack.nd2", "test.lsm"])
def test_a_cut_file_is_an_error(folder, name, share):
    data = (folder / name).read_bytes()
    with pytest.raises(ImageError, match="damaged or cut short"):
        values(planes(data[: int(share * len(data))])[-1:])


def test_without_the_extra_the_error_has_the_command(folder, monkeypatch):
    monkeypatch.delitem(sys.modules, "iqa_core.reading.formats.scientific.nd2", raising=False)
    monkeypatch.setitem(sys.modules, "nd2", None)
    with pytest.raises(ImageError, match=r'ND2 files need .* pip install "\.\[microscopy\]"'):
        planes(folder / "example-zstack.nd2")


def test_where_pylibczirw_has_no_wheel_the_error_says_what_to_do(folder, monkeypatch):
    monkeypatch.delitem(sys.modules, "iqa_core.reading.formats.scientific.czi", raising=False)
    monkeypatch.setitem(sys.modules, "pylibCZIrw", None)
    monkeypatch.setattr("platform.system", lambda: "Darwin")
    monkeypatch.setattr("platform.machine", lambda: "x86_64")
    with pytest.raises(ImageError, match="Intel Macs; convert the file"):
        planes(folder / ZSTD)


def test_the_copy_of_czi_bytes_is_closed_before_it_is_removed(folder, tmp_path, monkeypatch):
    close, copies = czi.CziReader.close, []
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(
        czi.CziReader,
        "close",
        lambda reader: (copies.extend(tmp_path.rglob("*.czi")), close(reader)),
    )
    read((folder / ZSTD).read_bytes())
    gc.collect()
    assert len(copies) == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        ({"unit": "nm", "zunit": "um"}, [0.1, 0.1, 0.5]),
        ({"unit": "microns", "yunit": "nm"}, [100, 0.1, 0.5]),
        ({"unit": "\\u00C5"}, [0.01, 0.01, 0.00005]),
        ({"unit": "angstroms"}, [0.01, 0.01, 0.00005]),
        ({"unit": "pixel"}, []),
    ],
)
def test_imagej_units(counts, units, expected):
    metadata = {"axes": "ZYX", "spacing": 0.5} | units
    data = tiff(np.stack([counts] * 2), imagej=True, resolution=(0.01, 0.01), metadata=metadata)
    assert list(planes(data)[0].series.spacing_um.values()) == pytest.approx(expected)


def test_channel_colours(folder):
    colours = planes(folder / "example-multichannel.nd2")[0].series.channel_colours
    assert colours == ("#ffffff", "#0033ff", "#07ff00", "#ffbf00")
    assert planes(folder / LIF)[0].series.channel_colours == ("#00ff00",)
