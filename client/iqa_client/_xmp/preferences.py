"""Whether a person has preferred one file to another, by a pick, a reject or their own stars."""

import contextlib
import math
from collections.abc import Iterable
from pathlib import Path

from iqa_client._xmp import ratings
from iqa_client._xmp.embedded import embedded_packet
from iqa_client._xmp.naming import SidecarFinder
from iqa_client._xmp.packet import Packet, SidecarError

_PICKED = math.inf


class Preferences:
    def __init__(self) -> None:
        self._finder = SidecarFinder(full_names=False)

    def overrule(self, runner_up: Iterable[str | None], best: Iterable[str | None]) -> bool:
        """Whether a shot's files are picked, or rated above those of the shot that beat it."""
        own, other = (max(map(self._rank, paths), default=0) for paths in (runner_up, best))
        return own == _PICKED or own > other

    def _rank(self, path: str | None) -> float:
        """Return -1 for a reject, `_PICKED` for a pick, and else a person's stars or 0."""
        if path is None or not (image := Path(path)).is_file():
            return 0
        for source in (*self._finder.sidecars_of(image), image):  # a sidecar overrides the image
            with contextlib.suppress(SidecarError):  # it is absent, or no catalogue can read it
                packet = embedded_packet(image) if source is image else Packet.read(source)
                if flags := ratings.flags(packet):
                    return _PICKED if "keep" in flags else ratings.REJECTED
                if stars := ratings.personal_rating(packet):
                    return stars
        return 0
