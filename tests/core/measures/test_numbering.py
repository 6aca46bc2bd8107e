import pytest

from iqa_core.measures.plates.numbering import order_series


@pytest.mark.parametrize(
    "names",
    [
        "1.png 2.png 10.png",
        "img-1.tif img-2.tif img-10.tif",
        "a_0009.TIF A_0010.tif a_0011.tif",
        "z-10.tif z-2.tif z0.tif z+3.tif z11.tif",
        "-2um.tif -0.5um.tif 0um.tif 0.25um.tif 0.5um.tif 10um.tif",
        "2024-05-01_9.jp2 2024-05-01_10.jp2",
        "z1_1200ms.tif z2_0900ms.tif z10_0100ms.tif",
    ],
)
def test_files_go_in_the_order_of_their_numbers(names):
    paths = [f"run 7/{name}" for name in names.split()]
    assert order_series(paths[::-1]) == {None: paths}


def test_a_z_number_that_repeats_marks_several_series():
    names = [f"z{z}_ch{channel}.tif" for z in (10, 9) for channel in (0, 1)]
    assert order_series(names) == {
        "z*_ch0.tif": ["z9_ch0.tif", "z10_ch0.tif"],
        "z*_ch1.tif": ["z9_ch1.tif", "z10_ch1.tif"],
    }
