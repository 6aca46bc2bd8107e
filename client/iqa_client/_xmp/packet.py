"""An XMP packet, edited in place so that all we do not know of survives."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from lxml import etree

from iqa_core.base.errors import IqaError, one_line

NAMESPACES = {
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "xmp": "http://ns.adobe.com/xap/1.0/",
    "dc": "http://purl.org/dc/elements/1.1/",
    "lr": "http://ns.adobe.com/lightroom/1.0/",
    "photoshop": "http://ns.adobe.com/photoshop/1.0/",
    "digiKam": "http://www.digikam.org/ns/1.0/",
    "MicrosoftPhoto": "http://ns.microsoft.com/photo/1.0/",
    "iqa": "urn:iqa-toolkit:xmp:1/",  # the number is the version of our properties
}
for _prefix in ("xmp", "lr", "digiKam", "MicrosoftPhoto", "iqa"):
    etree.register_namespace(_prefix, NAMESPACES[_prefix])

_EMPTY = f"""<?xml version="1.0" encoding="UTF-8"?>
<x:xmpmeta xmlns:x="adobe:ns:meta/" x:xmptk="iqa-toolkit">
 <rdf:RDF xmlns:rdf="{NAMESPACES["rdf"]}">
 </rdf:RDF>
</x:xmpmeta>""".encode()
_MOST_BYTES = 64 << 20
_EMBEDDED_WITHIN_BYTES = 2 << 20
_EMBEDDED_ENDS = (b"<x:xmpmeta", b"</x:xmpmeta>")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class SidecarError(IqaError):
    """A sidecar cannot be read or written. It is as it was."""


class Packet:
    """Properties are named like "xmp:Rating", whichever prefixes the file itself uses.

    Raises:
        ValueError: `data` is not XMP.
    """

    def __init__(self, data: bytes = _EMPTY) -> None:
        if not data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data = data.strip(b"\0 \t\r\n")  # padding, as around a packet cut out of an image
        parser = etree.XMLParser(resolve_entities=False, strip_cdata=False, huge_tree=True)
        try:
            self._tree = etree.fromstring(data, parser).getroottree()
        except etree.XMLSyntaxError as error:
            raise ValueError(error.msg) from error
        if self._tree.docinfo.doctype:
            raise ValueError("it has a DOCTYPE, which XMP does not allow")
        found = next(self._tree.iter(_tag("rdf:RDF")), None)
        if found is None:
            raise ValueError("it has no rdf:RDF element")
        self._rdf, self._is_declared = found, b"<?xml " in data[:9]
        nodes = {node.tag for node in found.iterchildren(etree.Element)}
        if nodes - {_tag("rdf:Description")}:
            raise ValueError("its rdf:RDF holds something other than rdf:Description")

    @classmethod
    def read(cls, path: Path) -> Self:
        """Parse a sidecar. Raises `SidecarError` if that cannot be done."""
        try:
            if not path.is_file():
                raise ValueError("it is not a file")
            if path.stat().st_size > _MOST_BYTES:
                raise ValueError(f"it is over {_MOST_BYTES >> 20} MB")
            return cls(path.read_bytes())
        except (OSError, ValueError) as error:
            cause = f"cannot be read as XMP, and was left alone ({one_line(error)})"
            raise SidecarError(f"{path}: {cause}") from error

    @classmethod
    def embedded_in(cls, image: Path) -> Self:
        """The packet near the start or the end of an image file, or else an empty one."""
        opening, closing = _EMBEDDED_ENDS
        try:
            with image.open("rb") as file:
                data = file.read(_EMBEDDED_WITHIN_BYTES)
                if opening not in data:
                    file.seek(max(0, image.stat().st_size - _EMBEDDED_WITHIN_BYTES))
                    data = file.read()
            start = data.index(opening)
            return cls(data[start : data.index(closing, start) + len(closing)])
        except (OSError, ValueError):
            return cls()

    def to_bytes(self) -> bytes:
        data: bytes = etree.tostring(
            self._tree, encoding="UTF-8", xml_declaration=self._is_declared
        )
        return data + b"\n"

    def text(self, name: str) -> str | None:
        """A simple property, which XMP may hold as an attribute or as an element."""
        for description in self._descriptions():
            if (value := description.get(_tag(name))) is not None:
                return value.strip()
        element = self._element(name)
        return None if element is None else _text_of(element)

    def set_text(self, name: str, value: str | None) -> None:
        """None removes the property."""
        tag, element = _tag(name), self._element(name)
        holder = next((d for d in self._descriptions() if tag in d.attrib), None)
        if value is None:
            if holder is not None:
                del holder.attrib[tag]
            if element is not None:
                _remove(element)
        elif self.text(name) == (value := _storable(value)):
            return
        elif holder is None and element is not None:
            element.clear(keep_tail=True)
            element.text = value
        else:
            (self._home_of(name) if holder is None else holder).set(tag, value)

    def items(self, name: str) -> list[str] | None:
        """A list's entries; None if there is no such property."""
        if (element := self._element(name)) is not None and len(element):
            return [_text_of(item) for item in element.iter(_tag("rdf:li"))]
        alone = self.text(name)  # some programs write one keyword with no list around it
        return None if alone is None else [alone] if alone else []

    def edit_items(self, name: str, add: Sequence[str], drop: Sequence[str] = ()) -> None:
        """Add the entries that a list lacks, and drop others. A list that this empties goes."""
        present, add = self.items(name) or [], [_storable(text) for text in add]
        new = [text for text in add if text not in present]
        gone = set(drop).intersection(present).difference(add)
        if not new and not gone:
            return
        if not new and gone.issuperset(present):
            self.set_text(name, None)
            return
        container = self._container(name, present)
        for item in container.findall(_tag("rdf:li")):
            if _text_of(item) in gone:
                _remove(item)
        for text in new:
            _append(container, "rdf:li").text = text

    def _descriptions(self) -> list[etree._Element]:
        return self._rdf.findall(_tag("rdf:Description"))

    def _element(self, name: str) -> etree._Element | None:
        return self._rdf.find(f"{_tag('rdf:Description')}/{_tag(name)}")

    def _home_of(self, name: str) -> etree._Element:
        """The description to put a new property in: one that knows its namespace, if any does."""
        descriptions, namespace = self._descriptions(), NAMESPACES[name.partition(":")[0]]
        if not descriptions:
            descriptions = [_append(self._rdf, "rdf:Description")]
            descriptions[0].set(_tag("rdf:about"), "")
        return next((d for d in descriptions if namespace in d.nsmap.values()), descriptions[0])

    def _container(self, name: str, present: list[str]) -> etree._Element:
        if (element := self._element(name)) is not None:
            for container in element.iter(*map(_tag, ("rdf:Bag", "rdf:Seq", "rdf:Alt"))):
                return container
        self.set_text(name, None)
        kind = "rdf:Seq" if name == "digiKam:TagsList" else "rdf:Bag"
        container = _append(_append(self._home_of(name), name), kind)
        for text in present:
            _append(container, "rdf:li").text = text
        return container


def _tag(name: str) -> str:
    prefix, _, local = name.partition(":")
    return f"{{{NAMESPACES[prefix]}}}{local}"


def _storable(text: str) -> str:
    return _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", text).strip()


def _text_of(element: etree._Element) -> str:
    return "".join(map(str, element.itertext())).strip()


def _append(parent: etree._Element, name: str) -> etree._Element:
    """On a line of its own: darktable's reader of Lightroom's sidecars counts on the breaks."""
    margin = "\n" + " " * sum(1 for _ in parent.iterancestors())
    if len(parent):
        parent[-1].tail = margin + " "
    else:
        parent.text = margin + " "
    child = etree.SubElement(parent, _tag(name))
    child.tail = margin
    return child


def _remove(element: etree._Element) -> None:
    parent, before = element.getparent(), element.getprevious()
    assert parent is not None
    if before is not None:
        before.tail = element.tail
    parent.remove(element)
