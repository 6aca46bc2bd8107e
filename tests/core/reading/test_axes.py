"""Naming the axes of a TIFF that does not."""

import numpy as np
import pytest
import tifffile

from iqa_client import ImageError

from .samples import planes, read, stretched, tiff, with_alpha

PLANAR = {"photometric": "rgb", "planarconfig": "separate"}


def test_four_planes_saved_as_rgba(data):
    path = data / "reported/microscope/four-planes.tif"
    with pytest.raises(ImageError, match="--axes ZYX"):
        read(path)
    for axis in "ZC":
        found = planes(path, axes=f"{axis}YX")
        assert [plane.index for plane in found] == [{axis: n} for n in range(4)]
        np.testing.assert_array_equal([p.raw().values for p in found], tifffile.imread(path))
    assert [plane.raw().values.shape for plane in planes(path, axes="SYX")] == [(128, 128, 3)]


def test_stacks_of_three_planes_saved_as_rgb(counts):
    data = tiff(np.stack([[counts] * 3] * 2), **PLANAR)
    with pytest.raises(ImageError, match="--axes TZYX"):
        read(data)
    assert planes(data, axes="TZYX")[-1].index == {"T": 1, "Z": 2}


def test_planar_pictures_stay_pictures(small):
    for image in (small, stretched(small, 65535), with_alpha(stretched(small, 65535), 65535)):
        np.testing.assert_array_equal(read(tiff(image.transpose(2, 0, 1), **PLANAR)).pixels, small)


def test_unnamed_pages_take_names_and_named_ones_keep_theirs(counts):
    stack = np.stack([[counts] * 5] * 2)
    assert planes(tiff(stack), axes="czyx")[-1].index == {"C": 1, "Z": 4}
    assert planes(tiff(stack, metadata={"axes": "TZYX"}), axes="CZYX")[-1].index == {"T": 1, "Z": 4}
    with pytest.raises(ImageError, match=r"each axis of \(2, 5, 96, 130\)"):
        read(tiff(stack), axes="ZYX")
