"""Camera RAW, and when a photo was taken."""

import io
from datetime import datetime

import numpy as np
import pytest
import tifffile
from PIL import Image

from iqa_client import ImageError
from iqa_core.reading import read_capture

from .samples import distance, planes, read, saved


def dng(picture, preview=None, orientation=1):
    """A Bayer mosaic of `picture`, from a camera whose colours are sRGB's."""
    light = (picture / 255) ** 2.2 * 65535
    mosaic = light[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = light[::2, ::2, 0], light[1::2, 1::2, 2]
    from_xyz = [3.2406, -1.5372, -0.4986, -0.9689, 1.8758, 0.0415, 0.0557, -0.2040, 1.0570]
    camera = [
        (274, "H", 1, orientation),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50708, "s", 0, "Test camera"),
        (50721, "2i", 9, [part for n in from_xyz for part in (round(n * 10_000), 10_000)]),
        (50728, "2I", 3, (1, 1) * 3),
    ]
    sensor = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer) as writer:
        if preview is not None:
            whole = {"compression": "jpeg", "rowsperstrip": len(preview), "subfiletype": 1}
            writer.write(preview, subifds=1, extratags=camera, metadata=None, **whole)
        tags = sensor + (camera if preview is None else [])
        writer.write(mosaic.astype(np.uint16), photometric="cfa", extratags=tags, metadata=None)
    return buffer.getvalue()


@pytest.mark.parametrize("orientation", [1, 3, 6, 8])
@pytest.mark.parametrize(("step", "way"), [(1, "raw_preview"), (4, "raw_developed")])
def test_a_preview_is_judged_only_if_it_is_large(picture, step, way, orientation):
    shown = (picture * 0.7).astype(np.uint8)  # the camera's own rendering
    (plane,) = planes(dng(picture, np.asarray(Image.fromarray(shown).reduce(step)), orientation))
    wanted = np.rot90(shown, {1: 0, 3: 2, 6: 3, 8: 1}[orientation])
    found = plane.read()
    assert (found.warnings, plane.size, plane.file_bytes) == ({way}, wanted.shape[1::-1], None)
    # Demosaicing cannot restore the finest detail, so tones are compared at an eighth of the size.
    tones = (np.asarray(Image.fromarray(pixels).reduce(8)) for pixels in (found.pixels, wanted))
    assert distance(*tones) < 3


def test_a_dark_exposure_is_not_brightened(picture):
    assert read(dng(picture // 6)).pixels.mean() < picture.mean() / 5


@pytest.mark.parametrize(
    ("name", "size", "taken"),
    [
        ("nikon_d1.nef", (2012, 1324), datetime(2000, 11, 19, 13, 1, 50, 240_000)),
        ("canon_d30.crw", (2176, 1448), datetime(2018, 1, 1, 13, 3, 32)),
    ],
)
def test_real_files(data, name, size, taken):
    path = data / "raw" / name
    picture = read(path)
    assert (picture.pixels.shape[1::-1], picture.warnings) == (size, {"raw_developed"})
    assert read_capture(path).time == taken
    with pytest.raises(ImageError, match="damaged or cut short"):
        read(path.read_bytes()[:1_000_000])


@pytest.mark.parametrize("codec", ["JPEG", "PNG", "WEBP", "AVIF", "TIFF"])
def test_capture_time(small, codec, tmp_path):
    exif, path = Image.Exif(), tmp_path / "photo"
    exif[0x8769] = {0x9003: "2024:05:06 07:08:09", 0x9291: "05"}
    path.write_bytes(saved(small, codec, exif=exif.tobytes()))
    assert read_capture(path).time == datetime(2024, 5, 6, 7, 8, 9, 50_000)
    path.write_bytes(saved(small, codec))
    assert read_capture(path).time is None


def test_capture_time_of_a_phone_photo_and_of_no_file(data):
    taken = read_capture(data / "formats/heif/arrow.heic").time
    assert taken == datetime(2018, 7, 31, 14, 52, 7, 557_000)
    assert read_capture(data / "absent.jpg").time is None


@pytest.mark.parametrize("step", [1, 4], ids=["large", "small"])
@pytest.mark.parametrize("level", [0, 128, 255])
def test_a_blank_preview_is_ignored(picture, level, step):
    found = read(dng(picture, np.full_like(picture[::step, ::step], level)))
    assert found.warnings == {"raw_developed"}
    assert distance(found.pixels, read(dng(picture)).pixels) == 0


def test_a_placeholder_thumbnail_does_not_set_the_tones(picture):
    icon = np.zeros_like(picture[::4, ::4])
    icon[20:30, 20:40] = 255
    assert distance(read(dng(picture, icon)).pixels, read(dng(picture)).pixels) == 0


@pytest.mark.parametrize("share", [0.5, 0.99])
def test_a_file_cut_behind_its_preview_is_truncated(picture, share):
    data = dng(picture, picture)
    assert read(data[: int(share * len(data))]).warnings == {"raw_preview", "truncated"}
