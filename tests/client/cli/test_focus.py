"""`iqa-client focus`, and `iqa_client.focus`."""

import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from iqa_client import ImageError, focus


def series(best, planes=12):
    specimen = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(64, 80)), 1)
    blurred = [ndimage.gaussian_filter(specimen, 0.7 * abs(z - best)) for z in range(planes)]
    return (2000 + 1000 * np.stack(blurred)).astype(np.uint16)


def records(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.fixture
def hyperstack(tmp_path):
    """[T, Z, C, Y, X], in focus at 2 + 4 T + C."""
    data = np.stack([np.stack([series(2 + 4 * t + c) for c in range(3)], 1) for t in range(2)])
    tifffile.imwrite(tmp_path / "=cells$_$.tif", data, imagej=True, metadata={"axes": "TZCYX"})
    return data


def test_each_channel_and_time_point_has_a_record(in_process, hyperstack, tmp_path):
    found = records(in_process("focus", "=cells$_$.tif", "--format", "jsonl"))
    assert list(found[0]) == ["path", "index", "best", "curve", "warnings", "error"]
    expected = [({"T": t, "C": c}, 2 + 4 * t + c) for t in range(2) for c in range(3)]
    assert [(record["index"], record["best"]) for record in found] == expected
    assert all(np.argmax(r["curve"]) == r["best"] and len(r["curve"]) == 12 for r in found)
    assert json.loads(in_process("focus", "=cells$_$.tif", "--format", "json").stdout) == found
    from_array = focus(hyperstack, axes="tzcyx")
    assert [record.to_dict() for record in from_array] == [r | {"path": None} for r in found]
    assert focus(tmp_path / "=cells$_$.tif")[4].curve == found[4]["curve"]


def test_the_table_the_csv_and_the_pictures(in_process, hyperstack, tmp_path):
    table = in_process("focus", ".", "--plot", "curves.png", "--map", "map.svg").stdout.splitlines()
    assert table[2].split()[:2] == ["3", "12"]
    assert table[2].endswith("=cells$_$.tif [T=0 C=1]")
    assert Image.open(tmp_path / "curves.png").size == (1050, 675)
    assert "T=1 C=2" in (tmp_path / "map.svg").read_text()
    assert in_process("focus", "=cells$_$.tif", "-o", "best.csv") == (0, "", "")
    row = list(csv.DictReader((tmp_path / "best.csv").read_text().splitlines()))[1]
    assert (row["path"], row["index"], row["best"]) == ("'=cells$_$.tif", "T=0 C=1", "3")
    assert len(row["curve"].split()) == 12


def test_bad_files_are_named_and_the_others_go_on(in_process, tmp_path):
    for name, axes in (("good", "ZYX"), ("movie", "TYX")):
        tifffile.imwrite(tmp_path / f"{name}.tif", series(5), imagej=True, metadata={"axes": axes})
    tifffile.imwrite(tmp_path / "flat.tif", series(5)[0])
    (tmp_path / "junk.tif").write_bytes(b"junk")
    done = in_process("focus", "flat.tif", "junk.tif", "movie.tif", "good.tif", "--format", "jsonl")
    flat, junk, movie, good = records(done)
    assert (done.returncode, good["best"], flat["best"], flat["curve"]) == (3, 5, None, [])
    assert "--series" in flat["error"]
    assert "no Z axis, only T" in movie["error"]
    assert f"junk.tif: {junk['error']}" in done.stderr
    assert focus(tmp_path / "movie.tif", along="t")[0].best == 5
    with pytest.raises(ImageError, match=r"junk\.tif"):
        focus(tmp_path / "junk.tif")


def test_a_damaged_plane_is_named(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, series(5), compression="zlib")
    with tifffile.TiffFile(path) as tiff, path.open("r+b") as file:
        file.seek(tiff.pages[7].dataoffsets[0])
        file.write(bytes(50))
    with pytest.raises(ImageError, match="I=7: the TIFF file is damaged"):
        focus(path)


@pytest.mark.parametrize(
    "flags", [("--plot", "z1.png"), ("-o", "z2.png"), ("--map", "a.txt"), ("--plot", "no/a.png")]
)
def test_a_bad_output_is_refused_before_any_work(in_process, tmp_path, flags):
    for z in (1, 2):
        Image.fromarray(series(0)[z]).save(tmp_path / f"z{z}.png")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = in_process("focus", "z1.png", "z2.png", "--series", *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_numbered_files_are_one_series(in_process, tmp_path):
    (folder := tmp_path / "run").mkdir()
    for z, plane in enumerate(series(9), 1):
        Image.fromarray(plane).save(folder / f"img{z}.png")
    for _ in range(2):  # the second run finds the first one's picture
        done = in_process("focus", "run", "--series", "--format", "jsonl", "--plot", "run/f.png")
        (record,) = records(done)
    assert (done.returncode, record["path"], record["best_file"]) == (0, "run", "run/img10.png")
    assert record["curve"] == focus(series(9))[0].curve

    Image.fromarray(series(9)[0, 2:-2, 3:-3]).save(folder / "img1.png")
    unnumbered, cropped = focus(folder, series=True)
    assert (cropped.best, cropped.warnings) == (9, ["sizes_differ"])
    assert "no number" in unnumbered.error
    Image.fromarray(series(9)[0, :32]).save(folder / "img4.png")
    assert focus(folder, series=True)[1].error.startswith("img4.png: it is 80 x 32 pixels")


def test_instruments_files(data):
    (record,) = focus(data / "instruments/example-zstack.nd2")
    assert (record.best, record.warnings, len(record.curve)) == (5, [], 11)
    scenes = focus(data / "instruments/xyz__multiple_images.czi")
    assert [record.index for record in scenes] == [{"series": 0}, {"series": 1}]


@pytest.mark.parametrize(
    ("name", "best", "warnings"),
    [
        ("zeros/control.tif", 9, []),
        ("zeros/part-frame.tif", 9, ["missing_data"]),
        ("zeros/zero-edge.tif", 9, ["missing_data"]),
        ("lost-chunk.zarr", 6, ["missing_data"]),
        ("overstated.ome.tif", 1, ["missing_data"]),
        ("short-stack.tif", 1, []),
    ],
)
def test_missing_data_and_wide_steps(data, name, best, warnings):
    (record,) = focus(data / "reported/microscope" / name)
    assert (record.best, record.warnings) == (best, warnings)


@pytest.mark.parametrize("flags", [(), ("--series",)])
def test_a_plate_imagers_planes_are_joined_by_channel(in_process, data, flags):
    done = in_process("focus", data / "reported/microscope/plate-names", "--format=jsonl", *flags)
    found = [(r["names"]["well"], r["names"]["channel"], r["best"]) for r in records(done)]
    assert found == [("B05", "1", 2), ("B05", "2", 4)]


def test_a_pattern_names_the_planes(in_process, tmp_path):
    for dye, best in (("dapi", 3), ("gfp", 8)):
        for z, plane in enumerate(series(best)):
            tifffile.imwrite(tmp_path / f"{z}-{dye}.tif", plane)
    pattern = r"(?P<plane>\d+)-(?P<channel>\w+)"
    found = records(in_process("focus", ".", "--pattern", pattern, "--format", "jsonl"))
    assert [record["best_file"] for record in found] == ["./3-dapi.tif", "./8-gfp.tif"]
    assert "are both plane" in focus(tmp_path, pattern=r"(?P<plane>\d+)-")[0].error


def test_the_best_plane_in_micrometres(tmp_path):
    metadata = {"axes": "ZYX", "spacing": 0.5, "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", series(5), imagej=True, metadata=metadata)
    assert focus(tmp_path / "a.tif")[0].to_dict()["best_um"] == 2.5


def test_a_picture_never_replaces_an_image_found_in_a_folder(in_process, tmp_path):
    for z, plane in enumerate(series(5)):
        Image.fromarray(plane).save(tmp_path / f"z{z}.png")
    before = (tmp_path / "z3.png").read_bytes()
    assert in_process("focus", ".", "--series", "--plot", "z3.png").returncode == 2
    assert (tmp_path / "z3.png").read_bytes() == before


def test_a_record_pickled_by_0_2_opens():
    record = pickle.loads((Path(__file__).parents[2] / "stored/format-2/focus.pickle").read_bytes())
    assert (record.to_dict()["best"], record.best_um) == (2, None)
