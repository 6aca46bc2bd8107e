"""What a file's metadata says about how its photo was taken."""

import importlib
import io
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from numbers import Real
from typing import Any, BinaryIO

from PIL import Image
from PIL.ExifTags import IFD, Base

from iqa_core.reading.formats import registry as formats

_PLUGINS = {"JPEG": "Jpeg", "PNG": "Png", "WebP": "WebP", "AVIF": "Avif"}
_CR3_HEAD_BYTES = 1 << 16
_AUTO_BRACKET = 2
_DESCRIPTIVE_TAGS = (
    *(Base.DateTimeOriginal, Base.Make, Base.Model, Base.MakerNote, Base.GPSInfo, Base.Rating),
    *(Base.ImageDescription, Base.Artist, Base.Copyright, Base.UserComment, Base.XPKeywords),
)
_DESCRIPTIVE_BLOCKS = ("xmp", "photoshop", "comment", "Description", "Title", "parameters")
_EDITORS = re.compile(
    "adobe|photoshop|lightroom|gimp|darktable|rawtherapee|capture one|affinity|luminar|dxo|topaz"
    "|pixelmator|snapseed|picasa|paint|magick|irfan|xnview|acdsee|photos|editor|digikam|vsco",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Capture:
    """The default is that of a file with no metadata."""

    time: datetime | None = None
    """The camera's clock, with no zone, and with its fraction of a second if it wrote one."""
    is_from_camera: bool = False
    """It has a capture time, or names a camera."""
    is_edited: bool = False
    """An editor's name or a later date says that it was saved again."""
    exposure_bias_ev: float | None = None
    is_bracketed: bool = False
    fields: frozenset[str] = frozenset()
    """The kinds of metadata it holds that a person would miss, such as "GPSInfo" and "xmp"."""


def read_capture(source: str | os.PathLike[str] | bytes) -> Capture:
    """Read the metadata of a file, or of its bytes. What cannot be read counts as absent."""
    is_path = not isinstance(source, bytes)
    if is_path and not os.path.isfile(source):
        return Capture()
    tags: dict[Any, Any] = {}
    time = None
    with (
        suppress(Exception),
        io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb") as file,
    ):
        known = formats.recognise(
            file.read(formats.HEAD_BYTES), os.fsdecode(source) if is_path else ""
        )
        with suppress(Exception):
            tags = _read_tags(file, known) if known else {}
        time = _parse_time(tags.get(Base.DateTimeOriginal) or tags.get(Base.DateTimeDigitized))
        if time:
            fraction = re.sub(r"\D", "", str(tags.get(Base.SubsecTimeOriginal, "")))
            time = time.replace(microsecond=int(fraction[:6].ljust(6, "0")))
        elif known is formats.CAMERA_RAW:
            from iqa_core.reading.formats.photo.camera_raw import time_taken

            file.seek(0)
            time = time_taken(file)
    saved, bias = _parse_time(tags.get(Base.DateTime)), tags.get(Base.ExposureBiasValue)
    is_saved_later = bool(time and saved and (saved - time).total_seconds() > 60)
    fields = {tag.name for tag in _DESCRIPTIVE_TAGS if tags.get(tag)}
    return Capture(
        time=time,
        is_from_camera=bool(time or tags.get(Base.Make) or tags.get(Base.Model)),
        is_edited=is_saved_later or bool(_EDITORS.search(str(tags.get(Base.Software, "")))),
        exposure_bias_ev=float(bias) if isinstance(bias, Real) else None,
        is_bracketed=tags.get(Base.ExposureMode) == _AUTO_BRACKET,
        fields=frozenset(fields | {name for name in _DESCRIPTIVE_BLOCKS if tags.get(name)}),
    )


def _read_tags(file: BinaryIO, known: formats.Format) -> dict[Any, Any]:
    """Return the EXIF tags by number, and the other blocks of metadata by Pillow's names."""
    exif, blocks = Image.Exif(), {}
    file.seek(0)
    if name := _PLUGINS.get(known.name):
        image = getattr(importlib.import_module(f"PIL.{name}ImagePlugin"), f"{name}ImageFile")(file)
        exif, blocks = Image.Image.getexif(image), image.info  # PNG's own method decodes the file
    elif known.name == "HEIC":
        import pi_heif

        blocks = pi_heif.open_heif(file).info
        exif.load(blocks["exif"])
    elif (head := file.read(_CR3_HEAD_BYTES))[4:12] == b"ftypcrx ":
        exif.load(head[head.index(b"CMT2") + 4 :])
    else:
        file.seek(0)
        exif.load_from_fp(file)
        blocks = {"xmp": exif.get(Base.XMLPacket)}
    return {**blocks, **exif, **exif.get_ifd(IFD.Exif)}


def _parse_time(text: object) -> datetime | None:
    try:
        year, month, day, hour, minute, second = map(int, re.findall(r"\d+", str(text))[:6])
        return datetime(year, month, day, hour, minute, second)
    except (ValueError, OverflowError):
        return None
