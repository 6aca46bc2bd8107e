"""Camera RAW, through LibRaw: the camera's own preview if it is near full size, else developed."""

import io
from contextlib import suppress
from datetime import datetime
from typing import Any, BinaryIO

import numpy as np
import rawpy
from PIL import Image

from iqa_core.base.arrays import Array, Pixels
from iqa_core.base.errors import ImageError
from iqa_core.reading.formats.photo.jpeg import open_jpeg
from iqa_core.reading.frames import Frames, Position

_NEAR_FULL_SIZE = 0.8  # of the sensor's longer side
_ORIENTATIONS = {0: 1, 1: 2, 2: 4, 3: 3, 4: 5, 5: 8, 6: 6, 7: 7}  # LibRaw's to EXIF's
_SRGB_CURVE = (2.4, 12.92)
_TONE_POINTS = np.linspace(0.02, 0.98, 13)
_THUMBNAIL_SIDE = 128


def open_raw(file: BinaryIO) -> list[Frames]:
    data = file.read()
    with _open(io.BytesIO(data)) as raw:
        sizes, preview = raw.sizes, _preview(raw)
    sensor_side = max(sizes.width, sizes.height)
    if preview and max(preview.width, preview.height) >= _NEAR_FULL_SIZE * sensor_side:
        frames = preview
        frames.warnings.add("raw_preview")
    else:
        frames = _developed(data, sizes, preview)
    is_turned = (frames.width < frames.height) != (sizes.width < sizes.height)
    frames.orientation = 1 if is_turned else _ORIENTATIONS.get(sizes.flip, 1)
    frames.is_photo = frames.is_camera_raw = True
    return [frames]


def time_taken(file: BinaryIO) -> datetime | None:
    """The camera's clock, to the second."""
    with _open(file) as raw:
        taken: datetime | None = raw.other.timestamp
    return taken if taken and taken.timestamp() > 0 else None


def _open(file: BinaryIO) -> Any:
    try:
        return rawpy.imread(file)
    except rawpy.LibRawFileUnsupportedError as error:
        version = ".".join(map(str, rawpy.libraw_version))
        raise ImageError(
            f"the camera RAW file is damaged or cut short, or unknown to LibRaw {version}"
        ) from error
    except rawpy.LibRawError as error:
        raise ValueError(_cause(error)) from error


def _cause(error: Exception) -> str:
    return " ".join(a.decode() if isinstance(a, bytes) else str(a) for a in error.args)


def _preview(raw: Any) -> Frames | None:
    with suppress(Exception):  # without one, the file is developed
        embedded = raw.extract_thumb()
        if embedded.format == rawpy.ThumbFormat.JPEG:
            return open_jpeg(io.BytesIO(embedded.data))[0]
        pixels = np.array(embedded.data)
        return Frames(pixels.shape[1], pixels.shape[0], lambda _: pixels)
    return None


def _developed(data: bytes, sizes: Any, preview: Frames | None) -> Frames:
    def read(_: Position) -> Array:
        with _open(io.BytesIO(data)) as raw:
            try:
                # Automatic brightness would hide a wrong exposure.
                developed: Array = raw.postprocess(
                    use_camera_wb=True,
                    no_auto_bright=True,
                    gamma=_SRGB_CURVE,
                    output_bps=16,
                    user_flip=0,
                )
            except rawpy.LibRawFileUnsupportedError as error:
                raise ImageError("LibRaw cannot unpack this kind of RAW compression") from error
            except rawpy.LibRawError as error:
                raise ValueError(_cause(error)) from error
        pixels = _tone_curve(developed, preview)[developed]
        if pixels.shape[:2] == (height, width):
            return pixels
        # A sensor that is laid diagonally comes out at a size that its header does not state.
        return np.asarray(Image.fromarray(pixels.squeeze()).resize((width, height)))

    width, height, aspect = sizes.width, sizes.height, sizes.pixel_aspect
    width, height = round(width * max(1, aspect)), round(height / min(1, aspect))
    return Frames(width, height, read, warnings={"raw_developed"})


def _tone_curve(developed: Array, preview: Frames | None) -> Pixels:
    """A table from 16 to 8 bits that gives the tones of the camera's small preview, if any."""
    ours, theirs = np.array([0, 65535]), np.array([0, 255])
    with suppress(Exception):
        if preview and preview.width / preview.height <= 2:
            shown = _tones(preview.read(()), developed.shape)
            ours = np.concatenate([[0], _tones(developed, developed.shape), [65535]])
            theirs = np.concatenate([[0], shown, [255]])
    return np.asarray(np.interp(np.arange(65536), ours, theirs) + 0.5, np.uint8)


def _tones(samples: Array, shape: tuple[int, ...]) -> Array:
    """Quantiles of green in the middle of a picture, clear of any bars that pad it to 4:3."""
    green = np.atleast_3d(samples)[..., min(1, samples.shape[2] - 1)]
    height, width = green.shape
    scale = 0.95 * min(height / shape[0], width / shape[1])
    rows, columns = shape[0] * scale, shape[1] * scale
    box = ((width - columns) / 2, (height - rows) / 2, (width + columns) / 2, (height + rows) / 2)
    image = Image.fromarray(green.astype(np.float32))
    small = image.resize((_THUMBNAIL_SIDE, _THUMBNAIL_SIDE), Image.Resampling.BOX, box)
    return np.asarray(np.quantile(np.asarray(small), _TONE_POINTS))
