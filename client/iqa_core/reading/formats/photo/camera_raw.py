"""Camera RAW, through LibRaw: the camera's own preview if it is near full size, else developed."""

import dataclasses
import io
from contextlib import suppress
from datetime import datetime
from typing import Any, BinaryIO

import numpy as np
import rawpy
from PIL import Image, ImageOps

from iqa_core.base.arrays import Array, Pixels
from iqa_core.base.errors import ImageError
from iqa_core.reading.formats.photo.jpeg import open_jpeg
from iqa_core.reading.frames import Frames, Position

_NEAR_FULL_SIZE = 0.8  # of the sensor's longer side
_ORIENTATIONS = {0: 1, 1: 2, 2: 4, 3: 3, 4: 5, 5: 8, 6: 6, 7: 7}  # LibRaw's to EXIF's
_SRGB_CURVE = (2.4, 12.92)
_TONE_POINTS = np.linspace(0.02, 0.98, 13)
_THUMBNAIL_SIDE = 128
_MAX_BLANK_RANGE = 8  # levels
_MIN_CORRELATION = 0.6


def open_raw(file: BinaryIO, use_preview: bool = True) -> list[Frames]:
    """Open a RAW file. Without `use_preview`, only its sensor data counts."""
    data = file.read()
    with _open(io.BytesIO(data)) as raw:
        sizes, preview = raw.sizes, _preview(raw) if use_preview else None
    frames = _developed(data, sizes, preview)
    min_side = _NEAR_FULL_SIZE * max(sizes.width, sizes.height)
    if preview and max(preview.width, preview.height) >= min_side:
        frames = _checked_preview(data, preview, frames)
    is_rotated = (frames.width < frames.height) != (sizes.width < sizes.height)
    frames.orientation = 1 if is_rotated else _ORIENTATIONS.get(sizes.flip, 1)
    frames.is_photo = frames.is_camera_raw = True
    return [frames]


def time_taken(file: BinaryIO) -> datetime | None:
    """Return the capture time by the camera's clock, to the second, or None."""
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


def _checked_preview(data: bytes, preview: Frames, developed: Frames) -> Frames:
    """Return the preview's frames, whose `read` also checks the sensor data behind them."""

    def read(position: Position) -> Array:
        pixels = preview.read(position)
        with _open(io.BytesIO(data)) as raw:
            raw_flip = raw.sizes.flip
            try:
                raw.unpack()
            except rawpy.LibRawFileUnsupportedError:  # the preview is all that can be read
                return pixels
            except rawpy.LibRawError:
                frames.warnings.add("truncated")
                return pixels
        if np.ptp(pixels[::8, ::8], axis=(0, 1)).max() > _MAX_BLANK_RANGE:
            return pixels
        frames.warnings, frames.icc = developed.warnings, None
        image = Image.fromarray(developed.read(position).squeeze())
        if (image.width < image.height) != (frames.width < frames.height):
            image = image.rotate(90 if raw_flip == 5 else -90, expand=True)
        return np.asarray(ImageOps.fit(image, (frames.width, frames.height)))

    preview.warnings.add("raw_preview")
    frames = dataclasses.replace(preview, read=read)
    return frames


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
    """Return a table from 16 to 8 bits that gives the preview's tones, if it shows this image."""
    levels, targets = np.array([0, 65535]), np.array([0, 255])
    with suppress(Exception):
        if preview and preview.width / preview.height <= 2:
            sensor, rendered = (_centre(p, developed.shape) for p in (developed, preview.read(())))
            if _shows_same_image(sensor, rendered):
                levels = np.concatenate([[0], np.quantile(sensor, _TONE_POINTS), [65535]])
                targets = np.concatenate([[0], np.quantile(rendered, _TONE_POINTS), [255]])
    return np.asarray(np.interp(np.arange(65536), levels, targets) + 0.5, np.uint8)


def _shows_same_image(sensor: Array, rendered: Array) -> bool:
    """Whether two squares correlate at any rotation. A blank or a placeholder icon does not."""
    if np.ptp(rendered) <= _MAX_BLANK_RANGE or not np.ptp(sensor):
        return False
    rotations = [np.rot90(rendered, k).ravel() for k in range(4)]
    return bool(np.corrcoef(sensor.ravel(), rotations)[0, 1:].max() >= _MIN_CORRELATION)


def _centre(samples: Array, shape: tuple[int, ...]) -> Array:
    """Return the green in an image's middle as a small square, clear of bars that pad it to 4:3."""
    green = np.atleast_3d(samples)[..., min(1, samples.shape[2] - 1)]
    height, width = green.shape
    scale = 0.95 * min(height / shape[0], width / shape[1])
    rows, columns = shape[0] * scale, shape[1] * scale
    box = ((width - columns) / 2, (height - rows) / 2, (width + columns) / 2, (height + rows) / 2)
    image = Image.fromarray(green.astype(np.float32))
    small = image.resize((_THUMBNAIL_SIDE, _THUMBNAIL_SIDE), Image.Resampling.BOX, box)
    return np.asarray(small)
