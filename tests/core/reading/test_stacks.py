"""Stacks, animations and arrays give their planes in order."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image

from iqa_client import ImageError

from .samples import planes, saved, tiff


@pytest.mark.parametrize(
    "options",
    [
        {"ome": True, "metadata": {"axes": "TZYX"}, "compression": "zlib"},
        {"imagej": True, "metadata": {"axes": "TZYX"}, "truncate": True},
        {"metadata": {"axes": "TZYX"}, "volumetric": True, "tile": (5, 16, 16)},
    ],
)
def test_stack_planes_follow_the_files_axes(options):
    stack = np.random.default_rng(0).integers(256, size=(2, 5, 33, 40), dtype=np.uint8)
    found = planes(tiff(stack, **options))
    assert len(found) == 10
    for plane in found:
        np.testing.assert_array_equal(
            plane.read().pixels[..., 0], stack[plane.index["T"], plane.index["Z"]]
        )


def test_thumbnails_and_pyramid_levels_are_not_planes(picture):
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer) as writer:
        writer.write(picture[::7, ::7], metadata=None)
        writer.write(picture, subifds=1, tile=(64, 64), metadata=None)
        writer.write(picture[::2, ::2], subfiletype=1, tile=(64, 64), metadata=None)
        writer.write(picture[:100, :300], metadata=None)
    found = planes(buffer.getvalue())
    assert [(plane.index, plane.size) for plane in found] == [
        ({"series": 0}, (640, 448)),
        ({"series": 1}, (300, 100)),
    ]


def test_animation_frames_can_be_read_in_any_order(small):
    frames = [Image.fromarray(np.roll(small, 9 * n, 1)) for n in range(7)]
    found = planes(saved(frames[0], "PNG", save_all=True, append_images=frames[1:]))
    for n in (1, 0, 6, 4, 4, 2):
        assert found[n].index == {"T": n}
        np.testing.assert_array_equal(found[n].read().pixels, frames[n])


def test_lazy_arrays_are_read_a_plane_at_a_time():
    class Lazy:
        shape, dtype, taken = (1000, 40, 50), np.dtype(np.uint8), ()

        def __getitem__(self, key):
            self.taken += (key[0],)
            return np.zeros((40, 50), np.uint8)

    lazy = Lazy()
    planes(lazy, axes="ZYX")[7].read()
    assert lazy.taken == (7,)


@pytest.mark.parametrize("shape", [(3, 64, 3), (19, 64, 64), (2, 3, 64, 64)])
def test_ambiguous_shape_names_the_argument_that_settles_it(shape):
    with pytest.raises(ImageError, match="axes="):
        planes(np.zeros(shape))
