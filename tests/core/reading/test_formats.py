"""Each format gives the right pixels, and a bad file says what is wrong with it."""

import contextlib
import io
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from PIL import Image

from iqa_client import ImageError
from iqa_core.reading import ReadOptions, open_planes

from .samples import distance, planes, read, saved, stretched, tiff, with_alpha

LOSSLESS = {
    "png": lambda p: saved(p, "PNG"),
    "png 16": lambda p: bytes(imagecodecs.png_encode(stretched(p, 65535))),
    "png 12 in 16": lambda p: bytes(imagecodecs.png_encode(stretched(p, 4095))),
    "png opaque": lambda p: saved(with_alpha(p), "PNG"),
    "bmp": lambda p: saved(p, "BMP"),
    "ppm": lambda p: saved(p, "PPM"),
    "ppm 10": lambda p: b"P6\n# note\n130 96\n1023\n" + stretched(p, 1023).astype(">u2").tobytes(),
    "webp": lambda p: saved(p, "WEBP", lossless=True),
    "jp2": lambda p: saved(p, "JPEG2000"),
    "j2k 12": lambda p: bytes(
        imagecodecs.jpeg2k_encode(stretched(p, 4095), bitspersample=12, codecformat="j2k")
    ),
    "jxl": lambda p: bytes(imagecodecs.jpegxl_encode(p, lossless=True)),
    "jxl 16": lambda p: bytes(
        imagecodecs.jpegxl_encode(stretched(p, 65535), lossless=True, usecontainer=True)
    ),
    "tiff tiled": lambda p: tiff(p, tile=(32, 32), compression="lzw"),
    "tiff planar": lambda p: tiff(p.transpose(2, 0, 1), photometric="rgb", planarconfig="separate"),
    "bigtiff 32": lambda p: tiff(
        p * np.uint32(0x01010101), photometric="rgb", bigtiff=True, byteorder=">"
    ),
    "tiff signed": lambda p: tiff(stretched(p, 32767).astype(np.int16), photometric="rgb"),
    "tiff float": lambda p: tiff(p / np.float32(255), photometric="rgb"),
    "tiff half": lambda p: tiff((p / 255).astype(np.float16), photometric="rgb"),
    "pil": Image.fromarray,
    "stream": lambda p: io.BytesIO(saved(p, "PNG")),
    "channel first": lambda p: p.transpose(2, 0, 1),
    "shifted 16": lambda p: p.astype(np.uint16) << 8,
    "shifted 12": lambda p: p.astype(np.uint16) << 4,
    "float to 255": lambda p: p.astype(float),
    "int64 opaque": lambda p: with_alpha(p.astype(np.int64)),
    "float opaque": lambda p: with_alpha(p / 255, 1),
}
LOSSY = {
    "jpeg": lambda p: saved(p, "JPEG", quality=95, subsampling=0),
    "progressive": lambda p: saved(p, "JPEG", quality=95, subsampling=0, progressive=True),
    "cmyk": lambda p: saved(Image.fromarray(p).convert("CMYK"), "JPEG", quality=95),
    "jpeg 12": lambda p: bytes(imagecodecs.jpeg8_encode(stretched(p, 4095), 98, bitspersample=12)),
    "avif": lambda p: saved(p, "AVIF", quality=95, speed=10),
    "gif": lambda p: saved(p, "GIF"),
    "tiff jpeg": lambda p: tiff(p, compression="jpeg"),
    "tiff cmyk": lambda p: saved(Image.fromarray(p).convert("CMYK"), "TIFF"),
    "tiff ycbcr": lambda p: saved(Image.fromarray(p).convert("YCbCr"), "TIFF"),
    "tiff lab": lambda p: saved(Image.fromarray(p).convert("LAB"), "TIFF"),
}


@pytest.mark.parametrize("dimming", [1, 12], ids=["bright", "dark"])
@pytest.mark.parametrize("encoding", LOSSLESS)
def test_lossless_encodings_give_the_same_pixels(small, encoding, dimming):
    picture = read(LOSSLESS[encoding](small // dimming))
    np.testing.assert_array_equal(picture.pixels, small // dimming)
    assert not picture.warnings


@pytest.mark.parametrize("encoding", LOSSY)
def test_lossy_encodings_give_nearly_the_same_pixels(small, encoding):
    picture = read(LOSSY[encoding](small))
    assert distance(picture.pixels, small) < 4  # the codecs' own loss, on a finely drawn picture
    assert not picture.warnings


@pytest.mark.parametrize(
    ("head", "words"),
    [
        (b"II*\0\x10\0\0\0CR\2\0", "camera RAW file is damaged"),
        (b"\0\0\0\x18ftypcrx ", "camera RAW"),
        (
            tiff(np.zeros((40, 40), np.uint16), extratags=[(50706, "B", 4, (1, 4, 0, 0))]),
            "camera RAW",
        ),
        (b"ZISRAWFILE", "CZI file is damaged"),
        (bytes(128) + b"DICM", "DICOM.*pydicom"),
        (b"BMW service notes, 2019", "not an image"),
        (b"", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_has_its_format_named(head, words):
    with pytest.raises(ImageError, match=words):
        planes(head)


def test_pixel_limit_is_applied_from_the_header(small):
    data = bytearray(saved(small, "PNG"))
    data[16:24] = struct.pack(">II", 60_000, 50_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    with pytest.raises(ImageError, match="60000 x 50000 pixels is over the limit"):
        planes(bytes(data))
    for encode in (*LOSSLESS.values(), *LOSSY.values()):
        with pytest.raises(ImageError, match="130 x 96 pixels is over the limit"):
            planes(encode(small), max_pixels=130 * 96 - 1)


@pytest.fixture(scope="module")
def files(small):
    frames = [Image.fromarray(np.roll(small, 9 * n, 1)) for n in range(3)]
    encoded = {name: encode(small) for name, encode in (LOSSLESS | LOSSY).items()} | {
        f"{codec} frames": saved(frames[0], codec, save_all=True, append_images=frames[1:])
        for codec in ("GIF", "TIFF", "PNG", "WEBP")
    }
    stack = np.array([frame.convert("L") for frame in frames * 2])
    encoded |= {
        kind: tiff(stack, metadata={"axes": "ZYX"}, **{kind: True}) for kind in ("imagej", "ome")
    }
    return {name: data for name, data in encoded.items() if isinstance(data, bytes)}


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(share=st.floats(0, 1, exclude_max=True))
def test_a_cut_file_never_passes_in_silence(files, share):
    for name, data in files.items():
        with contextlib.suppress(ImageError):
            pictures = [plane.read() for plane in planes(data[: int(share * len(data))])]
            if not all("truncated" in picture.warnings for picture in pictures):
                whole = [plane.read().pixels for plane in planes(data)]  # only padding was lost
                np.testing.assert_array_equal([p.pixels for p in pictures], whole, err_msg=name)


def test_jpeg_with_a_hole_is_marked(small):
    data = saved(small, "JPEG", quality=90)
    assert read(data[:2000] + data[3000:]).warnings == {"truncated"}


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(seed=st.integers(0, 10_000))
def test_scrambled_bytes_give_pixels_or_our_error(files, seed):
    rng = np.random.default_rng(seed)
    for data in files.values():
        scrambled = np.frombuffer(data, np.uint8).copy()
        scrambled[rng.integers(min(len(data), 300), size=2)] = rng.integers(256, size=2)
        with contextlib.suppress(ImageError):
            plane = next(open_planes(scrambled.tobytes(), ReadOptions(max_pixels=10**6)))
            assert plane.read().pixels.shape == (*plane.size[::-1], 3)


@given(
    arrays.arrays(
        arrays.integer_dtypes()
        | arrays.unsigned_integer_dtypes()
        | arrays.floating_dtypes()
        | arrays.boolean_dtypes(),
        st.tuples(st.integers(1, 70), st.integers(1, 70), st.sampled_from([1, 3, 4])),
    )
)
def test_any_array_gives_a_score_or_says_why_not(client, array):
    try:
        result = client.score(array, axes="YXC")
    except ImageError as error:
        if array.dtype.kind != "f" or "fits no usual range" not in str(error):
            raise
        result = client.score(array, axes="YXC", intensity_range=(0, 1))
    assert (result.height, result.width) == array.shape[:2]
    if result.score is None:
        assert {"blank", "too_small"} & set(result.warnings)
    else:
        assert 0 <= result.interval[0] <= result.score <= result.interval[1] <= 100
        assert np.isfinite(result.quality_map).all()


def test_files_from_real_programs(data):
    folders = [*(data / "formats").iterdir(), data / "microscopy"]
    paths = [
        p for f in folders for p in f.iterdir() if not p.name.startswith(("LICENSE", "README"))
    ]
    assert len(paths) > 100
    for path in paths:
        if path.parent.name == "pngsuite" and path.name.startswith("x"):
            with pytest.raises(ImageError):
                read(path)
            continue
        for plane in planes(path):
            picture = plane.read()
            assert picture.pixels.shape == (*plane.size[::-1], 3), path
            assert picture.warnings <= {"rescaled_intensity"}, path


def test_one_picture_in_eight_tiffs_gets_one_score(data, client):
    kinds = "uncompressed deflate lzw lzw_tiled lzw_planar lzw_12bps lzw_predictor3 zstd"
    scores = [
        client.score(data / f"formats/tiff/shapes_{kind}.tif").score for kind in kinds.split()
    ]
    assert np.ptp(scores) == 0


def test_transparent_level_of_a_4_bit_grey_png(data):
    assert read(data / "formats/pngsuite/tbbn0g04.png").pixels[0, 0].tolist() == [128] * 3
