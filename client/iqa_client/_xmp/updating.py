"""What goes into a sidecar, and what in it is a person's and so stays."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from iqa_client._xmp.naming import SidecarFinder
from iqa_client._xmp.packet import Packet, SidecarError
from iqa_core.base.errors import one_line
from iqa_core.base.files import replacing
from iqa_core.pipeline.result import Record
from iqa_core.presentation.grades import GRADES, grade_of
from iqa_core.presentation.wording import fault_labels

_RATING, _KEYWORDS = "xmp:Rating", "dc:subject"
# Catalogues prefer these lists to the plain one, so ours join any that is there, and start none.
_RICHER_KEYWORDS = ("lr:hierarchicalSubject", "digiKam:TagsList", "MicrosoftPhoto:LastKeywordXMP")
# What we wrote last time, by which a later run tells our stars and keywords from a person's.
_OUR_RATING, _OUR_KEYWORDS = "iqa:Stars", "iqa:Added"
_GROUP_KEYWORDS = {True: "iqa: best of group", False: "iqa: runner-up"}


@dataclass(frozen=True)
class Change:
    """What became of one sidecar, or would in a dry run."""

    path: Path
    is_new: bool
    edits: list[str]
    """In words. Empty if the file stays as it is."""
    kept_rating: bool
    """A person's rating stood where ours would have gone."""


class SidecarWriter:
    """Brings sidecars up to date with results.

    Args:
        full_names: Name a RAW file's new sidecar `a.nef.xmp`, not `a.xmp`.
        replace_ratings: Put our stars in the place of a person's.
        dry_run: Write nothing.
    """

    def __init__(self, full_names: bool, replace_ratings: bool, dry_run: bool) -> None:
        self._finder = SidecarFinder(full_names)
        self._replace_ratings, self._dry_run = replace_ratings, dry_run

    def update(self, record: Record) -> Iterator[Change]:
        """Update each sidecar of `record`'s file, or make one.

        Raises:
            SidecarError: The image is gone, or a sidecar cannot be parsed or written.
        """
        image = Path(record.path or "-")
        try:
            if record.path == "-" or not (image.is_file() or image.is_dir()):
                raise SidecarError(f"{image}: there is no such file to put a sidecar beside")
            paths = self._finder.sidecars_of(image)
        except OSError as error:
            raise SidecarError(f"{image.parent}: {one_line(error)}") from error
        packets = {p: Packet.read(p) if os.path.lexists(p) else Packet() for p in paths}
        embedded = Packet.embedded_in(image)
        # Stars in one sidecar must not contradict a person's in the other.
        is_rated = any(map(_has_persons_rating, packets.values()))
        for path, packet in packets.items():
            is_new, before = not os.path.lexists(path), Packet(packet.to_bytes())
            _take_over(embedded, packet, is_new)
            keeps = not self._replace_ratings and (is_rated or _has_persons_rating(packet))
            _rate(packet, None if keeps else _stars(record))
            _set_keywords(packet, record)
            packet.set_text("iqa:Score", None if record.score is None else f"{record.score:.1f}")
            packet.set_text("iqa:ScoredBy", record.model or None)
            edits = _differences(before, packet)
            if edits and not self._dry_run:
                _save(packet, path)
            yield Change(path, is_new, edits, keeps)


def _stars(record: Record) -> int | None:
    if record.score is None:
        return 1 if "blank" in record.warnings else None
    return 1 + GRADES.index(grade_of(record.score))


def _rating(packet: Packet, name: str = _RATING) -> str:
    """As text, since it may be -1 for a reject, or a fraction. "0" is unrated."""
    text = packet.text(name) or "0"
    with contextlib.suppress(ValueError):
        return f"{float(text):g}"
    return text


def _has_persons_rating(packet: Packet) -> bool:
    """To take our stars off is a rating too."""
    return _rating(packet) != _rating(packet, _OUR_RATING)


def _take_over(embedded: Packet, packet: Packet, is_new: bool) -> None:
    """A sidecar overrides the file's own XMP, so it must repeat what a person put there."""
    is_unrated = packet.text(_RATING) is None and packet.text(_OUR_RATING) is None
    if is_unrated and _rating(embedded) != "0":
        packet.set_text(_RATING, embedded.text(_RATING))
        packet.set_text(_OUR_RATING, embedded.text(_OUR_RATING))
    if is_new:
        packet.set_text("xmp:Label", embedded.text("xmp:Label"))
    if is_new or (packet.items(_KEYWORDS) is None and packet.text("iqa:ScoredBy") is None):
        for name in (_KEYWORDS, *_RICHER_KEYWORDS, _OUR_KEYWORDS):
            packet.edit_items(name, embedded.items(name) or [])


def _rate(packet: Packet, stars: int | None) -> None:
    if stars is not None:
        packet.set_text(_RATING, str(stars))
        packet.set_text(_OUR_RATING, str(stars))
    elif _has_persons_rating(packet) and _rating(packet) != "0":
        packet.set_text(_OUR_RATING, None)  # should they go back to our number, it is still theirs


def _set_keywords(packet: Packet, record: Record) -> None:
    earlier = packet.items(_OUR_KEYWORDS) or []
    keywords = [f"iqa: {label.replace('_', ' ')}" for label in fault_labels(record)]
    if record.best is None:  # a run that did not group has no news of the groups
        keywords += [keyword for keyword in earlier if keyword in _GROUP_KEYWORDS.values()]
    elif record.group is not None:
        keywords.append(_GROUP_KEYWORDS[record.best])
    in_use = [name for name in _RICHER_KEYWORDS if packet.items(name)]
    for name in (_KEYWORDS, *in_use, _OUR_KEYWORDS):
        packet.edit_items(name, keywords, drop=earlier)


def _differences(before: Packet, after: Packet) -> list[str]:
    edits = []
    for word, name in (("stars", _RATING), ("score", "iqa:Score")):
        old, new = before.text(name), after.text(name)
        if old != new:
            edits.append(f"{word} {old} -> {new or 'none'}" if old else f"{word} {new}")
    had, has = before.items(_KEYWORDS) or [], after.items(_KEYWORDS) or []
    edits += [f'add "{keyword}"' for keyword in has if keyword not in had]
    edits += [f'remove "{keyword}"' for keyword in had if keyword not in has]
    if not edits and before.to_bytes() != after.to_bytes():
        edits.append("our own properties")
    return edits


def _save(packet: Packet, path: Path) -> None:
    try:
        exists = path.exists()
        if exists and not path.stat().st_mode & 0o222:  # a rename would get round that
            raise SidecarError(f"{path}: is read-only, and was left alone")
        with replacing(path) as partial:
            with partial.open("wb") as file:
                file.write(packet.to_bytes())
                if exists:  # it holds a person's edits, which a power cut must not take
                    file.flush()
                    os.fsync(file.fileno())
            if exists:
                with contextlib.suppress(OSError):  # memory cards have no permissions
                    shutil.copymode(path, partial)
    except OSError as error:
        raise SidecarError(f"{path}: cannot be written ({one_line(error)})") from error
