"""Recognising a format by its first bytes."""

import re
from dataclasses import dataclass

from iqa_core.base.errors import ImageError

HEAD_BYTES = 512

_RAW = "develop it to TIFF or JPEG first, with darktable or LibRaw"
_MICROSCOPE = "convert it to OME-TIFF with bfconvert, or pass its planes as arrays"
_EXPORT = "export it as PNG first"


@dataclass(frozen=True)
class Format:
    name: str
    signature: bytes
    decoder: str | None = None
    """`module.function` in this package, imported on first use."""
    advice: str = ""
    """For formats that have no decoder."""


CAMERA_RAW = Format(
    "camera RAW", rb"II\*\x00.{4}CR|.{4}ftypcrx |FUJIFILMCCD|IIR[OS]|MMOR|IIU\x00|FOVb", advice=_RAW
)

# The first match wins: several RAW formats are TIFF or ISO media files underneath.
_FORMATS = (
    Format("JPEG", rb"\xff\xd8\xff", "jpeg.open_jpeg"),
    Format("PNG", rb"\x89PNG", "png.open_png"),
    CAMERA_RAW,
    Format("DICOM", rb".{128}DICM", advice="read it with pydicom, and pass its pixel array"),
    Format("TIFF", rb"II[*+]\x00|MM\x00[*+]", "tiff.open_tiff"),
    Format("WebP", rb"RIFF.{4}WEBP", "pillow.open_webp"),
    Format("GIF", rb"GIF8[79]a", "pillow.open_gif"),
    Format("BMP", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00{3}", "pillow.open_bmp"),
    Format("AVIF", rb".{4}ftyp(avi[fs]|m[is]f1(.{4}){1,4}avif)", "pillow.open_avif"),
    Format("HEIC", rb".{4}ftyp(he[iv][cxms]|m[is]f1)", "heif.open_heif"),
    Format("JPEG 2000", rb"\x00{3}\x0cjP  |\xff\x4f\xff\x51", "jpeg2000.open_jpeg2000"),
    Format("JPEG XL", rb"\x00{3}\x0cJXL |\xff\x0a", "jpegxl.open_jpegxl"),
    Format("PNM", rb"P[1-6f]\s+(#|\d)", "pnm.open_pnm"),
    Format("Zeiss CZI", rb"ZISRAWFILE", advice=_MICROSCOPE),
    Format("Nikon ND2", rb"\xda\xce\xbe\x0a", advice=_MICROSCOPE),
    Format("Leica LIF", rb"\x70\x00{3}.{4}\x2a", advice=_MICROSCOPE),
    Format("FITS", rb"SIMPLE  =", advice="read it with astropy, and pass its array"),
    Format("OpenEXR", rb"\x76\x2f\x31\x01", advice=_EXPORT),
    Format("Photoshop", rb"8BPS", advice=_EXPORT),
)

_IMAGE_SUFFIX = re.compile(r"\.(avif|bmp|gif|hei[cf]|j2k|jp2|jpe?g|jxl|p[bgnp]m|png|tiff?|webp)\Z")


def recognise(head: bytes) -> Format | None:
    return next((f for f in _FORMATS if re.match(f.signature, head, re.DOTALL)), None)


def has_image_suffix(name: str) -> bool:
    return bool(_IMAGE_SUFFIX.search(name.lower()))


def unreadable(known: Format) -> ImageError:
    return ImageError(f"{known.name} files are not read; {known.advice}")
