"""Which sidecars are an image's.

Lightroom reads `a.xmp`, and only beside a camera's own RAW format. darktable and digiKam write
`a.nef.xmp`; darktable also reads `a.xmp` on import, and digiKam can be set to use it.
"""

import functools
import os
from collections import defaultdict
from pathlib import Path

from iqa_client._xmp.packet import Packet, SidecarError
from iqa_core.reading import RAW_SUFFIXES
from iqa_core.reading.formats.registry import by_suffix

_CACHED_FOLDERS = 64


class SidecarFinder:
    """With `full_names`, a RAW file's new sidecar is `a.nef.xmp` too."""

    def __init__(self, full_names: bool) -> None:
        self._full_names = full_names
        self._listing = functools.lru_cache(_CACHED_FOLDERS)(_files_by_stem)

    def sidecars_of(self, image: Path) -> list[Path]:
        """The existing sidecars of `image`; if there is none, the one to create."""
        listing = self._listing(image.parent)
        same_stem = listing.get(image.stem, [])
        other_images = [other for other in same_stem if other != image and by_suffix(other.name)]
        full = [path for path in listing.get(image.name, []) if _is_sidecar(path)]
        short = [
            path
            for path in same_stem
            if _is_sidecar(path) and path not in full and _describes(path, image, other_images)
        ]
        if full or short:
            return short + full
        is_taken = any(map(_is_sidecar, same_stem)) or any(map(_is_camera_raw, other_images))
        if _is_camera_raw(image) and not self._full_names and not is_taken:
            return [image.with_suffix(".xmp")]
        return [image.with_name(f"{image.name}.xmp")]


def _files_by_stem(folder: Path) -> dict[str, list[Path]]:
    files = defaultdict(list)
    for name in sorted(os.listdir(folder)):
        files[Path(name).stem].append(folder / name)
    return files


def _is_sidecar(path: Path) -> bool:
    return path.suffix.lower() == ".xmp"


def _is_camera_raw(path: Path) -> bool:
    """Lightroom keeps a DNG's edits inside it, and a sidecar without them must not hide them."""
    return path.suffix.lower() in RAW_SUFFIXES - {".dng"}


def _describes(sidecar: Path, image: Path, other_images: list[Path]) -> bool:
    """Whether `a.xmp` describes `image`, and not one of the `other_images` called `a`."""
    try:
        named = Packet.read(sidecar).text("photoshop:SidecarForExtension")
    except SidecarError:  # its owner reports that
        named = None
    if named:
        return f".{named.lower()}" == image.suffix.lower()
    if image.suffix.lower() in RAW_SUFFIXES:
        return not any(map(_is_camera_raw, other_images))
    return not other_images
