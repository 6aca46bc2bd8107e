"""An image file's own metadata as one XMP packet, from which its sidecar starts.

Where the blocks disagree, XMP goes before IPTC, and IPTC before EXIF. Keywords are joined. The
camera's own EXIF (exposure, time, place) is not copied: catalogues read it from the image, and
darktable drops the altitude if a Lightroom-style sidecar gives a position.
"""

import contextlib
import re
import warnings
from pathlib import Path
from typing import Any

from PIL.ExifTags import Base

from iqa_client._xmp import ratings
from iqa_client._xmp.containers import read_metadata
from iqa_client._xmp.keywords import KEYWORDS, set_our_keywords
from iqa_client._xmp.packet import NAMESPACES, Packet, SidecarError
from iqa_core.base.errors import one_line

# Datasets of IPTC's record 2.
_FROM_IPTC = {
    5: "dc:title",
    10: "photoshop:Urgency",
    15: "photoshop:Category",
    20: "photoshop:SupplementalCategories",
    25: KEYWORDS,
    40: "photoshop:Instructions",
    80: "dc:creator",
    85: "photoshop:AuthorsPosition",
    90: "photoshop:City",
    92: "Iptc4xmpCore:Location",
    95: "photoshop:State",
    100: "Iptc4xmpCore:CountryCode",
    101: "photoshop:Country",
    103: "photoshop:TransmissionReference",
    105: "photoshop:Headline",
    110: "photoshop:Credit",
    115: "photoshop:Source",
    116: "dc:rights",
    120: "dc:description",
    122: "photoshop:CaptionWriter",
    221: "photomechanic:Prefs",
}
_FROM_EXIF = {
    Base.Rating: "xmp:Rating",
    Base.RatingPercent: "xmp:RatingPercent",
    Base.Artist: "dc:creator",
    Base.Copyright: "dc:rights",
    Base.ImageDescription: "dc:description",
    Base.UserComment: "exif:UserComment",
    Base.XPTitle: "dc:title",
    Base.XPAuthor: "dc:creator",
    Base.XPSubject: "dc:description",
    Base.XPComment: "exif:UserComment",
    Base.XPKeywords: KEYWORDS,
}
# Not for a sidecar: our own notes on another file, pixel data, and the history of darktable's
# exports, which it would apply a second time.
_NOT_INHERITED = re.compile(
    rf"\{{({NAMESPACES['iqa']}|http://ns\.adobe\.com/xmp/note/"
    r"|http://ns\.google\.com/photos/1\.0/(image|depthmap|audio)/)\}"
    rf"|\{{{NAMESPACES['darktable']}\}}(?!colorlabels)"
)
_ACQUISITION_SETTINGS = ("<?xml", "<OME", "{", "ImageJ=")  # microscopes' use of ImageDescription


def embedded_packet(image: Path) -> Packet:
    """Gather what `image` holds. Raises `SidecarError` if its metadata cannot be read."""
    try:
        with warnings.catch_warnings(action="ignore"):  # Pillow's, of tags that it skips
            metadata = read_metadata(image)
    except Exception as error:
        raise SidecarError(
            f"{image}: its metadata cannot be read ({one_line(error)}), and a sidecar could hide it"
        ) from error
    packet = Packet()
    for data in metadata.xmp:
        with contextlib.suppress(ValueError):  # no catalogue can read it either
            packet.add_missing(Packet(data, recover=True))
    ratings.remove_our_stars(packet)
    set_our_keywords(packet, [])
    packet.remove_matching(_NOT_INHERITED)
    for dataset, name in _FROM_IPTC.items():
        values = metadata.iptc.get((2, dataset)) or []
        _add(packet, name, [_decode(v) for v in (values if isinstance(values, list) else [values])])
    for tag, name in _FROM_EXIF.items():
        text = _exif_text(tag, metadata.exif.get(tag))
        if not text.startswith(_ACQUISITION_SETTINGS):
            _add(packet, name, text.split(";") if name == KEYWORDS else [text])
    return packet


def _add(packet: Packet, name: str, values: list[str]) -> None:
    values = [value.strip() for value in values if value.strip()]
    if name == KEYWORDS:
        packet.edit_items(name, values)
    elif values and not any(packet.items(name) or []):
        packet.set_values(name, values)


def _decode(data: bytes | None) -> str:
    """EXIF and IPTC text is UTF-8 if it is valid as such (Metadata Working Group guidelines)."""
    try:
        return (data or b"").decode().strip("\0")
    except UnicodeDecodeError:
        return (data or b"").decode("cp1252", "replace").strip("\0")


def _exif_text(tag: int, value: Any) -> str:
    if isinstance(value, str):  # Pillow has read the bytes as Latin-1
        with contextlib.suppress(UnicodeEncodeError):
            value = _decode(value.encode("latin-1"))
    elif isinstance(value, bytes) and tag == Base.UserComment:
        charset, text = value[:8], value[8:]
        order = "be" if text[::2].count(0) > text[1::2].count(0) else "le"
        is_utf16 = charset == b"UNICODE\0"
        value = text.decode(f"utf-16-{order}", "replace") if is_utf16 else _decode(text)
    elif isinstance(value, bytes):
        value = value.decode("utf-16-le", "replace") if tag >= Base.XPTitle else _decode(value)
    return "" if value is None else str(value).replace("\0", " ").strip()
