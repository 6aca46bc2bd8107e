"""OME-TIFF's map from planes to pages, in one file or across a set of files.

tifffile's own map lists every plane that the header states, however few exist, opens whichever
path the header names, and does not read companion files.
"""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import PurePosixPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile
from tifffile import TiffFile, TiffPage

from iqa_core.base.arrays import Array
from iqa_core.reading.formats.scientific.tiff_pages import (
    CUT_SHORT,
    PageStack,
    captured_log,
    read_samples,
)
from iqa_core.reading.frames import Box

_THIS_FILE = ""


class MissingCompanionError(Exception):
    """The file that holds the set's OME-XML is absent. The message is its name."""


@dataclass(frozen=True)
class OmeImage:
    element: Element
    stack: PageStack
    absent_files: list[str]


class OmeSet:
    """The images to which an open OME-TIFF contributes planes, and the files that hold them.

    Only files in or under its folder are opened, and none if it has no path.

    Raises:
        MissingCompanionError: Its OME-XML is in a file that is not there.
        ElementTree.ParseError: The OME-XML is damaged.
    """

    def __init__(self, tiff: TiffFile, path: str | None) -> None:
        self._tiff, self._path = tiff, path
        # A slide's page lists every tile, and is read from thousands of times.
        self._own_page = functools.lru_cache(maxsize=32)(functools.partial(_load_page, tiff))
        self._root = ElementTree.fromstring(tiff.ome_metadata or "")
        own_uuid = self._root.get("UUID")
        if (pointer := self._root.find("{*}BinaryOnly")) is not None:
            self._root = self._load_companion(pointer.get("MetadataFile", ""))
        files = {
            u.text: u.get("FileName", "") for u in self._root.iterfind(".//{*}TiffData/{*}UUID")
        }
        if own_uuid in files:
            self._own_uuids = {own_uuid}
        else:  # the root's UUID is optional, and a lone file may have been renamed
            own_name = os.path.basename(path or "").lower()
            is_alone = len(set(files.values())) == 1
            self._own_uuids = {
                u for u, name in files.items() if is_alone or name.lower() == own_name
            }
        self._elements, self.files = self._connected_images()

    def images(self) -> Iterator[OmeImage]:
        """Yield each image that has at least one page."""
        for element in self._elements:
            if image := self._open_image(element):
                yield image

    def locate(self, name: str) -> str | None:
        """Return the path of a file that the OME-XML names, if it is there."""
        relative = PurePosixPath(name.replace("\\", "/"))
        if relative.is_absolute() or ".." in relative.parts or ":" in name:
            relative = PurePosixPath(relative.name.rpartition(":")[2])
        path = os.path.join(os.path.dirname(self._path or ""), *relative.parts)
        return path if self._path and os.path.isfile(path) else None

    def _load_companion(self, name: str) -> Element:
        if not (path := self.locate(name)):
            raise MissingCompanionError(name)
        if name.lower().endswith((".ome", ".xml")):
            return ElementTree.parse(path).getroot()
        return ElementTree.fromstring(tifffile.tiffcomment(path) or "")

    def _file_of(self, block: Element) -> str:
        uuid = block.find("{*}UUID")
        if uuid is None or uuid.text in self._own_uuids:
            return _THIS_FILE
        return uuid.get("FileName") or uuid.text or "?"

    def _connected_images(self) -> tuple[list[Element], set[str]]:
        """Return the images that share files with this one, directly or not, and those files."""
        images = {
            image: set(map(self._file_of, image.iterfind("{*}Pixels/{*}TiffData")))
            for image in self._root.iterfind("{*}Image")
        }
        files = {_THIS_FILE}
        while more := {f for used in images.values() if used & files for f in used} - files:
            files |= more
        return [image for image, used in images.items() if used & files], files - {_THIS_FILE}

    def _open_image(self, image: Element) -> OmeImage | None:
        (pixels,) = image.findall("{*}Pixels")
        sizes = {a: int(pixels.attrib[f"Size{a}"]) for a in pixels.attrib["DimensionOrder"][:1:-1]}
        if (channel := pixels.find("{*}Channel")) is not None:
            sizes["C"] = max(1, sizes["C"] // int(channel.get("SamplesPerPixel", 1)))
        pages, absent = self._map_pages(pixels, sizes)
        if not pages:
            return None
        with self._page(*min(pages.values()), level=0) as keyframe:
            _ = keyframe.iccprofile, keyframe.colormap  # loaded while the file is open
            reduced = [page.aspage() for page in keyframe.pages or ()]
        if keyframe.samplesperpixel == sizes["C"] and len(pages) < math.prod(sizes.values()):
            sizes["C"] = 1  # some writers omit SamplesPerPixel
            pages, absent = self._map_pages(pixels, sizes)

        def read(
            level: int, number: int, depth: int, box: Box | None
        ) -> tuple[Array, Array | bool]:
            with self._page(*pages[number], level) as page:
                if page.shaped != [keyframe, *reduced][level].shaped:
                    raise ValueError("this plane's page has another size than the first")
                return read_samples(page, depth, box)

        axes = self._split_modulo(image, sizes)
        levels = [
            PageStack(key, axes, functools.partial(read, n + 1)) for n, key in enumerate(reduced)
        ]
        recorded = pages.keys() if len(pages) < math.prod(sizes.values()) else None
        stack = PageStack(keyframe, axes, functools.partial(read, 0), recorded, levels)
        return OmeImage(image, stack, absent)

    def _map_pages(
        self, pixels: Element, sizes: dict[str, int]
    ) -> tuple[dict[int, tuple[str, int]], list[str]]:
        """Return the file and page of each plane that exists, by number, and the absent files."""
        pages, absent, total = {}, set(), math.prod(sizes.values())
        for block in pixels.iterfind("{*}TiffData"):
            name, first_page = self._file_of(block), int(block.get("IFD", 0))
            default = block.get("NumPlanes", 1 if "IFD" in block.attrib else total)
            count = int(block.get("PlaneCount", default))
            start = [int(block.get(f"First{axis}", 0)) for axis in sizes]
            if name and not self.locate(name):
                absent.add(name)
                continue
            if count > 1 or not name:  # a set of one-plane files is not opened file by file
                count = min(count, self._count_pages(name) - first_page)
            with suppress(ValueError):  # ImageJ leaves blocks for the planes that it crops away
                first = int(np.ravel_multi_index(start, list(sizes.values())))
                for n in range(min(count, total - first)):
                    pages[first + n] = (name, first_page + n)
        return pages, sorted(absent)

    def _count_pages(self, name: str) -> int:
        with suppress(tifffile.TiffFileError), self._open(name) as tiff:
            return len(tiff.pages)
        return 0

    def _split_modulo(self, image: Element, sizes: dict[str, int]) -> list[tuple[str, int]]:
        """Return the axes, with any that a Modulo annotation folds into Z, C or T unfolded."""
        references = {ref.get("ID") for ref in image.iterfind("{*}AnnotationRef")}
        inner = {}
        for annotation in self._root.iterfind("{*}StructuredAnnotations/*") if references else ():
            if annotation.get("ID") in references:
                for along in annotation.iterfind(".//{*}Modulo/*"):
                    start, end = float(along.get("Start", 0)), float(along.get("End", 0))
                    count = len(along) or round((end - start) / float(along.get("Step", 1))) + 1
                    letter = tifffile.TIFF.AXES_CODES.get(along.get("Type", "other"), "Q")
                    inner[along.tag[-1]] = (letter, count)
        axes = []
        for axis, size in sizes.items():
            letter, count = inner.get(axis, ("Q", 1))
            is_folded = count > 1 and size % count == 0
            axes += [(axis, size // count), (letter, count)] if is_folded else [(axis, size)]
        return axes

    @contextmanager
    def _open(self, name: str) -> Iterator[TiffFile]:
        """Siblings are opened for each read, as a set may have more files than may be open."""
        if name == _THIS_FILE:
            yield self._tiff
        else:
            with captured_log(), TiffFile(self.locate(name) or "", is_ome=False) as tiff:
                yield tiff

    @contextmanager
    def _page(self, name: str, number: int, level: int) -> Iterator[TiffPage]:
        with self._open(name) as tiff:
            yield self._own_page(number, level) if not name else _load_page(tiff, number, level)


def _load_page(tiff: TiffFile, number: int, level: int) -> TiffPage:
    with captured_log(), tiff.filehandle.lock:
        try:
            page = tiff.pages.get(number)
            return ((page.pages or [])[level - 1] if level else page).aspage()
        except IndexError:
            raise ValueError(CUT_SHORT) from None


def sibling_files(path: str) -> frozenset[str]:
    """Return the real paths of the other files in the set of `path`; none if it is unreadable."""
    with suppress(Exception), captured_log(), TiffFile(path) as tiff:
        ome = OmeSet(tiff, path)
        return frozenset(os.path.realpath(found) for found in map(ome.locate, ome.files) if found)
    return frozenset()
