"""Reading parts and levels of a plane that is too large to decode whole."""

import io

import numpy as np
import pytest
import tifffile

from iqa_client import ImageError
from iqa_core.reading import pyramid

from .samples import distance, planes, read, tiff

LIMIT = 50_000


def pyramid_of(*levels, nested=True, **options):
    buffer = io.BytesIO()
    options |= {"tile": (64, 48), "metadata": None}
    with tifffile.TiffWriter(buffer) as writer:
        writer.write(levels[0], subifds=len(levels) - 1 if nested else None, **options)
        for level in levels[1:]:
            writer.write(level, subfiletype=1, **options)
    return buffer.getvalue()


@pytest.mark.parametrize("options", [{}, {"compression": "jpeg"}, {"planarconfig": "separate"}])
def test_a_region_is_that_part_of_the_whole(picture, options):
    order = (2, 0, 1) if "planarconfig" in options else (0, 1, 2)
    levels = [picture[::step, ::step].transpose(order) for step in (1, 4)]
    data = pyramid_of(*levels, photometric="rgb", **options)
    (plane,), whole = planes(data, max_pixels=LIMIT), read(data).pixels
    assert plane.is_slide
    for left, top, width, height in ((0, 0, 48, 64), (37, 51, 200, 99), (600, 400, 99, 99)):
        part = whole[top : top + height, left : left + width]
        np.testing.assert_array_equal(plane.region((left, top, width, height)).pixels, part)
    with pytest.raises(ImageError, match="over the limit"):
        plane.read()


@pytest.mark.parametrize("nested", [True, False])
def test_resize_reads_the_nearest_level(nested):
    levels = [np.full((640 // step, 960 // step), step, np.uint8) for step in (1, 2, 16)]
    data = pyramid_of(*levels, nested=nested)
    for side, step in ((60, 16), (61, 2), (480, 2), (481, 1)):
        (plane,) = planes(data, resize=side, max_pixels=200_000)
        assert not plane.is_slide
        assert plane.read().pixels.shape[1] == side
        assert (plane.read().pixels == step).all()


def test_a_large_level_is_shrunk_in_blocks(picture, monkeypatch):
    (plane,) = planes(tiff(picture, tile=(64, 64)))
    whole = plane.preview(160).pixels
    monkeypatch.setattr(pyramid, "_WHOLE_PIXELS", 1000)
    monkeypatch.setattr(pyramid, "_BLOCK_SIDE", 250)
    assert distance(plane.preview(160).pixels, whole) < 0.5


def test_every_part_of_a_deep_slide_has_one_window(picture):
    counts = 500 + picture[..., 1].astype(np.uint16) * 3
    (plane,) = planes(pyramid_of(counts, counts[::4, ::4]), max_pixels=LIMIT)
    corner = plane.region((0, 0, 64, 64))
    assert corner.warnings == {"rescaled_intensity"}
    assert distance(corner.pixels, read(counts).pixels[:64, :64]) < 2  # it is from samples


def test_tiles_that_were_never_written_are_missing(picture):
    tiles = (picture[:64, :64] if n != 1 else None for n in range(4))
    (plane,) = planes(
        tiff(tiles, shape=(128, 128, 3), dtype="u1", tile=(64, 64), compression="zlib")
    )
    assert plane.region((0, 0, 128, 128)).valid[::64, ::64].tolist() == [[True, False], [True] * 2]


def test_without_a_pyramid_a_vast_image_is_refused(picture):
    with pytest.raises(ImageError, match=r"over the limit .* no pyramid"):
        planes(tiff(picture, tile=(64, 64)), max_pixels=LIMIT)
