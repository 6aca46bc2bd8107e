"""Finding the XMP, EXIF and IPTC blocks of an image file, through Pillow, pi-heif and LibRaw."""

import contextlib
import importlib
import io
import mmap
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from PIL import (
    Image,
    ImageFile,
    IptcImagePlugin,
    JpegImagePlugin,
    PngImagePlugin,
    TiffImagePlugin,
    TiffTags,
)
from PIL.ExifTags import IFD, Base

from iqa_core.reading.formats import registry
from iqa_core.reading.formats.photo.iso_boxes import boxes

_EXTENDED_XMP = b"http://ns.adobe.com/xmp/extension/\0"
_XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_CANON_UUID = bytes.fromhex("85c0b687820f11e08111f4ce462b6a48")
_PHOTOSHOP_IPTC = 0x0404


@dataclass
class Metadata:
    """What one file holds."""

    xmp: list[bytes] = field(default_factory=list)
    exif: dict[int, Any] = field(default_factory=dict)
    """The tags of the main and the EXIF directory."""
    iptc: dict[Any, Any] = field(default_factory=dict)

    def add_xmp(self, packet: bytes | str | None) -> None:
        if packet:
            self.xmp.append(packet.encode() if isinstance(packet, str) else bytes(packet))

    def add_exif(self, block: bytes | BinaryIO | None) -> None:
        """Add the tags of a TIFF structure, and the XMP and IPTC among them."""
        if not block:
            return
        file = io.BytesIO(block.removeprefix(b"Exif\0\0")) if isinstance(block, bytes) else block
        header, exif = file.read(16), Image.Exif()
        if header[:2] not in (b"II", b"MM"):
            return
        # Given the offset, Pillow also reads the RAW formats that have their own magic number.
        exif.endian, exif.bigtiff = "<" if header[:2] == b"II" else ">", 43 in header[2:4]
        [offset] = struct.unpack_from(exif.endian + ("8xQ" if exif.bigtiff else "4xI"), header)
        exif.load_from_fp(file, offset)
        self.exif = exif.get_ifd(IFD.Exif) | dict(exif) | self.exif
        self.add_xmp(exif.get(Base.XMLPacket))
        if Base.IPTCNAA in exif:  # declared as 32-bit integers, of which Pillow would keep one
            tags = TiffImagePlugin.ImageFileDirectory_v2(
                b"II+\0" + bytes(12) if exif.bigtiff else b"II*\0" + bytes(4), prefix=header[:2]
            )
            file.seek(offset)
            tags.load(file)
            tags.tagtype[Base.IPTCNAA] = TiffTags.UNDEFINED
            self.add_iptc(tags[Base.IPTCNAA])

    def add_iptc(self, records: bytes | None) -> None:
        if records:
            self.iptc = _IptcRecords(io.BytesIO(records)).info | self.iptc


class _HeadersOnly(ImageFile.ImageFile):
    """Keeps what a Pillow plugin has parsed, even if it then finds no pixels that it can decode."""

    def _open(self) -> None:
        with contextlib.suppress(SyntaxError, LookupError, struct.error):
            super()._open()  # type: ignore[safe-super]  # the plugin's, which is mixed in
        self._mode, self._size = "L", (1, 1)


class _JpegSegments(_HeadersOnly, JpegImagePlugin.JpegImageFile):
    pass


class _IptcRecords(_HeadersOnly, IptcImagePlugin.IptcImageFile):
    pass


def read_metadata(image: Path) -> Metadata:
    """Read a file's metadata without decoding its pixels. Raises what the libraries raise."""
    metadata = Metadata()
    if image.is_file():
        with image.open("rb") as file:
            known = registry.recognise(file.read(registry.HEAD_BYTES), image.name)
            file.seek(0)
            if known and known.name in _READERS:
                _READERS[known.name](file, metadata)
    return metadata


def _read_jpeg(file: BinaryIO, metadata: Metadata) -> None:
    jpeg = _JpegSegments(file)
    metadata.add_xmp(jpeg.info.get("xmp"))
    # Each part of a packet over 64 KB starts with a digest, the total length and its offset.
    start = len(_EXTENDED_XMP)
    parts = sorted(data[start:] for _, data in jpeg.applist if data.startswith(_EXTENDED_XMP))
    metadata.add_xmp(b"".join(part[40:] for part in parts))
    metadata.add_iptc(jpeg.info.get("photoshop", {}).get(_PHOTOSHOP_IPTC))
    metadata.add_exif(jpeg.info.get("exif"))


def _read_png(file: BinaryIO, metadata: Metadata) -> None:
    file.seek(8)
    stream, kind = PngImagePlugin.PngStream(file), b""
    with contextlib.suppress(struct.error):  # the file is cut short
        while kind != b"IEND":  # text may follow the pixels, where opening the image stops
            kind, position, length = stream.read()
            if kind in (b"iTXt", b"zTXt", b"tEXt", b"eXIf"):
                stream.call(kind, position, length)
            file.seek(position + length + 4)
    # ImageMagick and Exiv2 store blocks as hexadecimal text, after lines with a name and a length.
    profiles = {
        key.removeprefix("Raw profile type "): bytes.fromhex(text.split("\n", 3)[-1])
        for key, text in stream.im_text.items()
        if key.startswith("Raw profile type ")
    }
    metadata.add_xmp(stream.im_text.get("XML:com.adobe.xmp") or profiles.get("xmp"))
    metadata.add_exif(stream.im_info.get("exif") or profiles.get("exif") or profiles.get("APP1"))
    if iptc := profiles.get("iptc"):
        is_wrapped = iptc.startswith(b"8BIM\x04\x04")  # as a Photoshop resource
        metadata.add_iptc(iptc[12:] if is_wrapped else iptc)
    for key, tag in (("Title", Base.XPTitle), ("Description", Base.ImageDescription)):
        metadata.exif.setdefault(tag, stream.im_text.get(key))
    for key, tag in (("Author", Base.Artist), ("Copyright", Base.Copyright)):
        metadata.exif.setdefault(tag, stream.im_text.get(key))


def _pillow_reader(name: str) -> Callable[[BinaryIO, Metadata], None]:
    def read(file: BinaryIO, metadata: Metadata) -> None:
        plugin = importlib.import_module(f"PIL.{name}ImagePlugin")
        info = getattr(plugin, f"{name}ImageFile")(file).info
        metadata.add_xmp(info.get("xmp"))
        metadata.add_exif(info.get("exif"))

    return read


def _read_heif(file: BinaryIO, metadata: Metadata) -> None:
    import pi_heif

    info = pi_heif.open_heif(file).info
    metadata.add_xmp(info.get("xmp"))
    metadata.add_exif(info.get("exif"))


def _read_boxes(file: BinaryIO, metadata: Metadata) -> None:
    """JPEG XL, JPEG 2000 and CR3, whose decoders do not hand out metadata."""
    _add_boxes(memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)), metadata)


def _add_boxes(data: memoryview, metadata: Metadata) -> None:
    for kind, body in boxes(data):
        if kind == b"brob":
            import imagecodecs

            kind, body = bytes(body[:4]), memoryview(imagecodecs.brotli_decode(bytes(body[4:])))
        elif kind == b"uuid":
            kind, body = bytes(body[:16]), body[16:]
        if kind in (b"xml ", _XMP_UUID):
            metadata.add_xmp(bytes(body))
        elif kind == b"Exif":
            metadata.add_exif(bytes(body[4 + int.from_bytes(body[:4]) :]))
        elif kind in (b"CMT1", b"CMT2", b"JpgTiffExif->JP2"):
            metadata.add_exif(bytes(body))
        elif kind in (b"moov", _CANON_UUID):
            _add_boxes(body, metadata)


def _read_tiff(file: BinaryIO, metadata: Metadata) -> None:
    metadata.add_exif(file)


def _read_raw(file: BinaryIO, metadata: Metadata) -> None:
    head = file.read(12)
    file.seek(0)
    if head[4:] == b"ftypcrx ":
        _read_boxes(file, metadata)
        return
    if head[6:] != b"HEAPCC":  # CRW starts like a TIFF, and is none
        metadata.add_exif(file)
    if head[:4] not in (b"II*\0", b"MM\0*"):  # Fujifilm and Panasonic tag their preview
        file.seek(0)
        if preview := _raw_preview(file):
            _read_jpeg(io.BytesIO(preview), metadata)


def _raw_preview(file: BinaryIO) -> bytes | None:
    import rawpy

    with contextlib.suppress(rawpy.LibRawError), rawpy.imread(file) as raw:
        preview = raw.extract_thumb()
        return bytes(preview.data) if preview.format == rawpy.ThumbFormat.JPEG else None
    return None


_READERS = {
    "JPEG": _read_jpeg,
    "PNG": _read_png,
    "WebP": _pillow_reader("WebP"),
    "AVIF": _pillow_reader("Avif"),
    "HEIC": _read_heif,
    "JPEG XL": _read_boxes,
    "JPEG 2000": _read_boxes,
    registry.TIFF.name: _read_tiff,
    registry.CAMERA_RAW.name: _read_raw,
}
