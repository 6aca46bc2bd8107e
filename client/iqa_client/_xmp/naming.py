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

_FOLDERS_REMEMBERED = 64


class SidecarFinder:
    """With `full_names`, a RAW file's new sidecar is `a.nef.xmp` too."""

    def __init__(self, full_names: bool) -> None:
        self._full_names = full_names
        self._listing = functools.lru_cache(_FOLDERS_REMEMBERED)(_files_by_stem)

    def sidecars_of(self, image: Path) -> list[Path]:
        """Those that are there; if none is, the one to make."""
        listing = self._listing(image.parent)
        namesakes = listing.get(image.stem, [])
        rivals = [other for other in namesakes if other != image and by_suffix(other.name)]
        full = [path for path in listing.get(image.name, []) if _is_sidecar(path)]
        short = [
            path
            for path in namesakes
            if _is_sidecar(path) and path not in full and _is_for(path, image, rivals)
        ]
        if full or short:
            return short + full
        is_taken = any(map(_is_sidecar, namesakes)) or any(map(_is_camera_raw, rivals))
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


def _is_for(sidecar: Path, image: Path, rivals: list[Path]) -> bool:
    """Whether `a.xmp` describes `image`, and not one of the `rivals` that are also called `a`."""
    try:
        named = Packet.read(sidecar).text("photoshop:SidecarForExtension")
    except SidecarError:  # its owner reports that
        named = None
    if named:
        return f".{named.lower()}" == image.suffix.lower()
    if image.suffix.lower() in RAW_SUFFIXES:
        return not any(map(_is_camera_raw, rivals))
    return not rivals
