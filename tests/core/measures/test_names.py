import pytest

from iqa_core.measures.plates.fields import group_files
from iqa_core.measures.plates.names import compile_pattern, parse_name, well_position

GUID = "E6A4C3B1-12AB-4C3D-9E8F-0123456789AB"


@pytest.mark.parametrize(
    ("path", "expected"),
    [  # well, field, channel, time, plane
        ("r02c05f01p03-ch2sk4fk1fl1.tiff", ("B05", "1", "2", "4", 3)),
        ("r32c48f12p01-ch01t01.tiff", ("AF48", "12", "1", "1", 1)),
        ("Plate_1_B05_s2_w1.TIF", ("B05", "2", "1", None, None)),
        (f"P01_B05_s12_w3{GUID}.tif", ("B05", "12", "3", None, None)),
        (f"screen_B05_w21{GUID[1:]}.tif", ("B05", None, "2", None, None)),
        ("TimePoint_2/ZStep_7/a b_B05_s2_w1.TIF", ("B05", "2", "1", "2", 7)),
        ("t1_B02_s1_w1_z4.tif", ("B02", "1", "1", "1", 4)),
        ("AUTO0496_N14_T0003F002L01A01Z05C04.tif", ("N14", "2", "4", "3", 5)),
        ("W0014F0002T0001Z003C1.tif", ("W0014", "2", "1", "1", 3)),
        ("A - 1(fld 1 wv Cy5 - Cy5).tif", ("A01", "1", "Cy5 - Cy5", None, None)),
        ("B - 05(fld 02 wv 390 - Blue z 03).tif", ("B05", "2", "390 - Blue", None, 3)),
        ("B - 05(fld 2 wv UV - DAPI- time 4 - 900 ms).tif", ("B05", "2", "UV - DAPI", "4", None)),
        ("B - 05(fld 2).tif", ("B05", "2", None, None, None)),
        ("AS_09047_050428030001_O05f01d2.TIF", ("O05", "1", "2", None, None)),
    ],
)
def test_instruments_names(path, expected):
    name = parse_name(path)
    assert (*map(name.names.get, ("well", "field", "channel", "time")), name.plane) == expected


@pytest.mark.parametrize("path", ["IMG_0042.jpg", "c1_z03.tif", "stack_Z03.tif", "DSC01.png"])
def test_other_names_are_no_wells(path):
    assert parse_name(path) is None


def test_a_pattern_reads_names_and_folders():
    pattern = compile_pattern(r"(?P<Well>[a-h]\d+)/pos(?P<Site>\d+)_(?P<channel>\w+)\.")
    name = parse_name("run/b3/pos07_GFP.tif", pattern)
    assert name.names == {"well": "B03", "field": "7", "channel": "GFP"}
    assert well_position(name.names["well"]) == (1, 2)


@pytest.mark.parametrize("pattern", ["(", r"(\d+)", "(?P<wel>.)", "(?P<row>.)"])
def test_a_bad_pattern_is_refused(pattern):
    with pytest.raises(ValueError, match="the pattern"):
        compile_pattern(pattern)


def test_planes_are_joined_and_thumbnails_and_projections_left_out(tmp_path):
    for step in (0, 1, 2, 10):
        (folder := tmp_path / f"ZStep_{step}").mkdir()
        for name in ("p_A01_s1_w1", "p_A01_s1_w2", "p_A01_s1_w1_thumb"):
            (folder / f"{name}.tif").touch()
    first, second = group_files([str(tmp_path)])
    assert first.files == [str(tmp_path / f"ZStep_{z}/p_A01_s1_w1.tif") for z in (1, 2, 10)]
    assert (first.label, second.names["channel"]) == (f"{tmp_path}/ZStep_*/p_A01_s1_w1.tif", "2")


def test_two_plates_with_the_same_names_stay_apart(tmp_path):
    for plate in "ab":
        (tmp_path / plate).mkdir()
        for z in (1, 2):
            (tmp_path / plate / f"r01c01f01p0{z}-ch1sk1fk1fl1.tiff").touch()
    groups = group_files([str(tmp_path)])
    assert [(g.names["plate"][-1], len(g.files)) for g in groups] == [("a", 2), ("b", 2)]
