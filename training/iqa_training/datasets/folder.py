"""Finding the files that a list names, whatever system the list was written on."""

import functools
import os
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from iqa_core.base.text import printable

_MAX_LISTED = 20


class Folder:
    """Names may differ from files in case and slashes, and may omit folders or the extension."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def has(self, name: str) -> bool:
        """Whether a file has exactly this path below the root."""
        return (self.root / name).is_file()

    def locate(self, names: Sequence[str], listed_in: Path) -> list[Path]:
        """Each name's file. Those that are missing are reported together."""
        found = [self._find(name, listed_in) for name in names]
        if missing := [name for name, path in zip(names, found, strict=True) if path is None]:
            more = len(missing) - _MAX_LISTED
            listing = ", ".join(missing[:_MAX_LISTED]) + (f" and {more} more" if more > 0 else "")
            raise ValueError(
                f"{listed_in}: {len(missing)} of {len(names)} images are not in {self.root}: "
                f"{printable(listing)}"
            )
        return [path for path in found if path is not None]

    def _find(self, name: str, listed_in: Path) -> Path | None:
        name = name.replace("\\", "/").removeprefix("./")
        if os.path.isfile(self.root / name):  # unlike Path's, false for a name that is too long
            return self.root / name
        matches = sorted(self._by_ending.get(fold(name), ()))
        if len(matches) > 1:
            raise ValueError(f"{listed_in}: {name} could be {matches[0]} or {matches[1]}")
        return matches[0] if matches else None

    @functools.cached_property
    def _by_ending(self) -> dict[str, set[Path]]:
        index, seen = defaultdict(set), set()
        for parent, folders, files in os.walk(self.root, followlinks=True):
            real = os.path.realpath(parent)
            if real in seen:
                folders.clear()
                continue
            seen.add(real)
            folders[:] = sorted(name for name in folders if not name.startswith("."))
            for path in (Path(parent, name) for name in files):
                parts = path.relative_to(self.root).parts
                for ending in ("/".join(parts[first:]) for first in range(len(parts))):
                    index[fold(ending)].add(path)
                    index[fold(ending.removesuffix(path.suffix))].add(path)
        return index


def fold(name: str) -> str:
    """The same for every way of typing a name."""
    return unicodedata.normalize("NFKC", name).casefold()
