"""An XMP packet, edited in place so that all we do not know of survives."""

import codecs
import copy
import re
from collections.abc import Callable, Sequence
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
    "microsoft": "http://ns.microsoft.com/photo/1.0",  # as ExifTool spells it
    "acdsee": "http://ns.acdsee.com/iptc/1.0/",
    "darktable": "http://darktable.sf.net/",
    "exif": "http://ns.adobe.com/exif/1.0/",
    "Iptc4xmpCore": "http://iptc.org/std/Iptc4xmpCore/1.0/xmlns/",
    "photomechanic": "http://ns.camerabits.com/photomechanic/1.0/",
    "xmpDM": "http://ns.adobe.com/xmp/1.0/DynamicMedia/",
    "iqa": "urn:iqa-toolkit:xmp:1/",  # the number is the version of our properties
}
for _prefix, _uri in NAMESPACES.items():
    etree.register_namespace(_prefix, _uri)

_ARRAY_TYPES = {
    **dict.fromkeys(("dc:title", "dc:description", "dc:rights", "exif:UserComment"), "rdf:Alt"),
    **dict.fromkeys(("dc:creator", "digiKam:TagsList"), "rdf:Seq"),
    "photoshop:SupplementalCategories": "rdf:Bag",
}
_TOOLKIT = "iqa-toolkit"

_EMPTY = f"""<?xml version="1.0" encoding="UTF-8"?>
<x:xmpmeta xmlns:x="adobe:ns:meta/" x:xmptk="{_TOOLKIT}">
 <rdf:RDF xmlns:rdf="{NAMESPACES["rdf"]}">
 </rdf:RDF>
</x:xmpmeta>""".encode()
_MAX_BYTES = 64 << 20
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class SidecarError(IqaError):
    """A sidecar cannot be read or written. It is as it was."""


class Packet:
    """Properties are named like "xmp:Rating", whichever prefixes the file itself uses.

    Args:
        data: The packet's XML.
        recover: Take what can be parsed of malformed XML. Not for a file that will be written back.

    Raises:
        ValueError: `data` is not XMP.
    """

    def __init__(self, data: bytes = _EMPTY, recover: bool = False) -> None:
        if not data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data = data.strip(b"\0 \t\r\n")  # padding, as around a packet cut out of an image
        parser = etree.XMLParser(
            resolve_entities=False, strip_cdata=False, huge_tree=True, recover=recover
        )
        try:
            root = etree.fromstring(data, parser)
        except etree.XMLSyntaxError as error:
            raise ValueError(error.msg) from error
        if root is None:
            raise ValueError("it is not XML")
        self._tree = root.getroottree()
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
            if path.stat().st_size > _MAX_BYTES:
                raise ValueError(f"it is over {_MAX_BYTES >> 20} MB")
            return cls(path.read_bytes())
        except (OSError, ValueError) as error:
            cause = f"cannot be read as XMP, and was left alone ({one_line(error)})"
            raise SidecarError(f"{path}: {cause}") from error

    @property
    def is_ours(self) -> bool:
        """Whether we made the packet, and no other program has saved it since."""
        return self._tree.getroot().get("{adobe:ns:meta/}xmptk") == _TOOLKIT

    def copy(self) -> Self:
        return type(self)(self.to_bytes())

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
        elif self.text(name) == (value := _xml_safe(value)):
            return
        elif holder is None and element is not None:
            element.clear(keep_tail=True)
            element.text = value
        else:
            (self._description_for(name) if holder is None else holder).set(tag, value)

    def items(self, name: str) -> list[str] | None:
        """A list's entries; None if there is no such property."""
        if (element := self._element(name)) is not None and len(element):
            return [_text_of(item) for item in element.iter(_tag("rdf:li"))]
        single = self.text(name)  # some programs write one keyword with no list around it
        return None if single is None else [single] if single else []

    def edit_items(self, name: str, add: Sequence[str], drop: Sequence[str] = ()) -> None:
        """Add the entries that a list lacks, and drop others. A list that this empties goes."""
        present, add = self.items(name) or [], [_xml_safe(text) for text in add]
        new = [text for text in dict.fromkeys(add) if text not in present]
        dropped = set(drop).intersection(present).difference(add)
        if not new and not dropped:
            return
        if not new and dropped.issuperset(present):
            self.set_text(name, None)
            return
        container = self._container(name, present)
        for item in container.findall(_tag("rdf:li")):
            if _text_of(item) in dropped:
                _remove(item)
        for text in new:
            _append(container, "rdf:li").text = text

    def set_values(self, name: str, values: Sequence[str]) -> None:
        """Replace a property, as the array or the simple text that its schema asks for."""
        self.set_text(name, None if name in _ARRAY_TYPES else values[0])
        if name in _ARRAY_TYPES:
            container = self._container(name, [_xml_safe(value) for value in values])
            if _ARRAY_TYPES[name] == "rdf:Alt":
                container[0].set("{http://www.w3.org/XML/1998/namespace}lang", "x-default")

    def add_missing(self, source: "Packet") -> None:
        """Copy each property of `source` that this packet lacks, whatever its structure."""
        about = next((d.get(_tag("rdf:about"), "") for d in self._descriptions()), "")
        for description in map(copy.deepcopy, source._descriptions()):
            present = {tag for own in self._descriptions() for tag in _properties(own)}
            _remove_properties(description, present.__contains__)
            if _properties(description):
                description.attrib.pop("about", None)  # as XMP was written before 2004
                description.set(_tag("rdf:about"), about)
                description.tail = "\n "
                self._rdf.append(description)

    def remove_matching(self, pattern: re.Pattern[str]) -> None:
        """Remove the properties whose "{namespace}name" starts with a match."""
        for description in self._descriptions():
            _remove_properties(description, pattern.match)

    def _descriptions(self) -> list[etree._Element]:
        return self._rdf.findall(_tag("rdf:Description"))

    def _element(self, name: str) -> etree._Element | None:
        return self._rdf.find(f"{_tag('rdf:Description')}/{_tag(name)}")

    def _description_for(self, name: str) -> etree._Element:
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
        container = _append(
            _append(self._description_for(name), name), _ARRAY_TYPES.get(name, "rdf:Bag")
        )
        for text in present:
            _append(container, "rdf:li").text = text
        return container


def _tag(name: str) -> str:
    prefix, _, local = name.partition(":")
    return f"{{{NAMESPACES[prefix]}}}{local}"


def _properties(description: etree._Element) -> list[str]:
    tags = [*description.attrib, *(child.tag for child in description.iterchildren(etree.Element))]
    return [str(tag) for tag in tags if tag not in (_tag("rdf:about"), "about")]


def _remove_properties(description: etree._Element, is_unwanted: Callable[[str], object]) -> None:
    for tag in filter(is_unwanted, _properties(description)):
        description.attrib.pop(tag, None)
        for element in [child for child in description if child.tag == tag]:
            _remove(element)


def _xml_safe(text: str) -> str:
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
