"""When a photo was taken."""

import importlib
import os
import re
from contextlib import suppress
from datetime import datetime
from typing import Any, BinaryIO

from PIL import Image

from iqa_core.reading.formats import registry as formats

_EXIF_BLOCK, _TAKEN, _DIGITISED, _SUBSECONDS = 0x8769, 0x9003, 0x9004, 0x9291
_PLUGINS = {"JPEG": "Jpeg", "PNG": "Png", "WebP": "WebP", "AVIF": "Avif"}
_CR3_HEAD_BYTES = 1 << 16


def capture_time(path: str | os.PathLike[str]) -> datetime | None:
    """Read the camera's clock from a file's metadata.

    Returns:
        Local time with no zone, with its fraction of a second if the camera wrote one. None if
        the file has none or cannot be read.
    """
    if not os.path.isfile(path):
        return None
    with suppress(Exception), open(path, "rb") as file:
        known = formats.recognise(file.read(formats.HEAD_BYTES), os.fspath(path))
        file.seek(0)
        with suppress(Exception):
            if known and (taken := _from_exif(_read_exif(file, known))):
                return taken
        if known is formats.CAMERA_RAW:
            from iqa_core.reading.formats.photo.camera_raw import time_taken

            file.seek(0)
            return time_taken(file)
    return None


def _read_exif(file: BinaryIO, known: formats.Format) -> dict[int, Any]:
    exif = Image.Exif()
    if name := _PLUGINS.get(known.name):
        plugin = getattr(importlib.import_module(f"PIL.{name}ImagePlugin"), f"{name}ImageFile")
        exif = Image.Image.getexif(plugin(file))  # PNG's own method decodes the whole file
    elif known.name == "HEIC":
        import pi_heif

        exif.load(pi_heif.open_heif(file).info["exif"])
    elif (head := file.read(_CR3_HEAD_BYTES))[4:12] == b"ftypcrx ":
        exif.load(head[head.index(b"CMT2") + 4 :])
    else:
        file.seek(0)
        exif.load_from_fp(file)
    return dict(exif) | exif.get_ifd(_EXIF_BLOCK)


def _from_exif(tags: dict[int, Any]) -> datetime | None:
    numbers = re.findall(r"\d+", str(tags.get(_TAKEN) or tags.get(_DIGITISED) or ""))
    if len(numbers) < 6:
        return None
    year, month, day, hour, minute, second = map(int, numbers[:6])
    fraction = re.sub(r"\D", "", str(tags.get(_SUBSECONDS, "")))
    return datetime(year, month, day, hour, minute, second, int(fraction[:6].ljust(6, "0")))
