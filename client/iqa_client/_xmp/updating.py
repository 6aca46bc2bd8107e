"""What goes into a sidecar, and what in it is a person's and so stays."""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from iqa_client._xmp import ratings
from iqa_client._xmp.embedded import embedded_packet
from iqa_client._xmp.keywords import KEYWORDS, copy_keywords, our_keywords, set_our_keywords
from iqa_client._xmp.naming import SidecarFinder
from iqa_client._xmp.packet import Packet, SidecarError
from iqa_client._xmp.ratings import Mark
from iqa_core.base.errors import one_line
from iqa_core.base.files import replacing
from iqa_core.pipeline.result import Record
from iqa_core.presentation.grades import GRADES, grade_of
from iqa_core.presentation.wording import fault_labels

_GROUP_KEYWORDS = {True: "iqa: best of group", False: "iqa: runner-up"}
_GROUP_COLORS = {True: "Green", False: "Yellow"}
_MARK_KEYWORDS = {"keep": "iqa: pick", "reject": "iqa: reject"}
_SCORE, _MODEL, _MAX_STARS = "iqa:Score", "iqa:ScoredBy", "iqa:MaxStars"
_REPLACED = "iqa:Replaced"  # the image's own rating, once --replace-ratings has overruled it

_Edit = Callable[[Packet, list[Packet], Packet], bool]
"""Given a sidecar, all the image's sidecars and its own metadata; true if a person's choice won."""


@dataclass(frozen=True)
class Change:
    """What became of one sidecar, or would in a dry run."""

    path: Path
    is_new: bool
    edits: list[str]
    """In words. Empty if the file stays as it is."""
    kept_rating: bool
    """A person's stars or flag stood where ours would have gone."""


def stars_for(record: Record) -> int | None:
    """One star for each 20 points, and one for a blank frame. None if nothing was judged."""
    if record.score is None:
        return 1 if "blank" in record.warnings else None
    return _stars_for_score(record.score)


class SidecarWriter:
    """Brings sidecars up to date with results and marks.

    Its methods raise `SidecarError` if the image is gone, or a sidecar cannot be parsed or written.

    Args:
        full_names: Name a RAW file's new sidecar `a.nef.xmp`, not `a.xmp`.
        replace_ratings: Put our stars and flags in the place of a person's.
        dry_run: Write nothing.
        color_labels: Label the best of a group green, and its runners-up yellow.
    """

    def __init__(
        self, full_names: bool, replace_ratings: bool, dry_run: bool, color_labels: bool = False
    ) -> None:
        self._finder = SidecarFinder(full_names)
        self._replace_ratings, self._dry_run = replace_ratings, dry_run
        self._color_labels = color_labels

    def update(self, record: Record, max_stars: int | None = None) -> Iterator[Change]:
        """Write stars, up to `max_stars`, and keywords to each sidecar of `record`'s file."""

        def edit(packet: Packet, sidecars: list[Packet], embedded: Packet) -> bool:
            if record.best is not None:  # a run that did not group has no news of the groups
                packet.set_text(_MAX_STARS, None if max_stars is None else str(max_stars))
                if self._color_labels or packet.text("iqa:Color"):
                    ratings.set_color_label(packet, _color_for(record))
            set_our_keywords(packet, _keywords_for(record, our_keywords(packet)))
            packet.set_text(_SCORE, None if record.score is None else f"{record.score:.1f}")
            packet.set_text(_MODEL, record.model or None)
            is_rated = any(ratings.personal_rating(one) is not None for one in sidecars)
            is_rejected = any("reject" in _flags(one, embedded) for one in sidecars)
            if self._replace_ratings:
                if ratings.our_mark(packet) == "reject" and ratings.is_rated_reject(packet):
                    return False  # a mark is no rating, and the other flags would still show it
            elif is_rated or is_rejected or _embedded_rating(packet, embedded):
                if is_rejected:  # darktable knows no flags, and would show a good photo
                    ratings.remove_our_stars(packet)
                return True
            if (stars := stars_for(record)) is not None:
                _rate(packet, _limited(stars, packet), embedded)
            return False

        return self._apply(record.path or "-", edit)

    def mark(self, path: str, mark: Mark | None) -> Iterator[Change]:
        """Flag an image as a pick or a reject. None withdraws the flag of an earlier mark."""

        def edit(packet: Packet, sidecars: list[Packet], embedded: Packet) -> bool:
            earlier = ratings.our_mark(packet)
            if mark is None and earlier is None:
                return False
            is_contradicted = any(
                _flags(one, embedded) - {mark, ratings.our_mark(one)} for one in sidecars
            )
            if is_contradicted and not self._replace_ratings:
                return True
            ratings.set_flags(packet, mark)
            others = [word for word in our_keywords(packet) if word not in _MARK_KEYWORDS.values()]
            set_our_keywords(packet, [*others, _MARK_KEYWORDS[mark]] if mark else others)
            if mark == "reject":
                stars = ratings.personal_rating(packet) or _embedded_rating(packet, embedded)
                if (stars or 0) > 0 and not self._replace_ratings:
                    return True
                _rate(packet, ratings.REJECTED, embedded)
            elif ratings.is_rated_reject(packet):
                _rate(packet, _stored_stars(packet), embedded)
            return False

        return self._apply(path, edit, may_create=mark is not None)

    def _apply(self, name: str, edit: _Edit, may_create: bool = True) -> Iterator[Change]:
        image = Path(name)
        try:
            if name == "-" or not (image.is_file() or image.is_dir()):
                raise SidecarError(f"{image}: there is no such file to put a sidecar beside")
            paths = self._finder.sidecars_of(image)
        except OSError as error:
            raise SidecarError(f"{image.parent}: {one_line(error)}") from error
        stored = {
            path: Packet.read(path) if os.path.lexists(path) else Packet()
            for path in paths
            if may_create or os.path.lexists(path)
        }
        embedded = embedded_packet(image)
        sidecars = [_inherit(packet, embedded) for packet in stored.values()]
        for (path, before), inherited in zip(stored.items(), sidecars, strict=True):
            packet, is_new = inherited.copy(), not os.path.lexists(path)
            kept_rating = edit(packet, sidecars, embedded)
            _drop_overruled_verdict(packet)
            edits = _differences(before, packet)
            if edits and not self._dry_run:
                _save(packet, path)
            yield Change(path, is_new, edits, kept_rating)


def _inherit(sidecar: Packet, embedded: Packet) -> Packet:
    """A copy of `sidecar` that hides nothing of the image's own metadata, which it overrides."""
    packet = sidecar.copy()
    if packet.is_ours:  # in a catalogue's sidecar, what is missing may have been deleted
        packet.add_missing(embedded)
        copy_keywords(embedded, packet)
    elif packet.items(KEYWORDS) is None and packet.text(_MODEL) is None:
        copy_keywords(embedded, packet)
    stars = ratings.personal_rating(packet)
    if stars is None:
        stars = _embedded_rating(packet, embedded)
    if stars is not None:
        ratings.keep_personal_rating(packet, stars)
    return packet


def _drop_overruled_verdict(packet: Packet) -> None:
    """Take `runner-up` off a pick and `best` off a reject, or a filter on them would mislead."""
    for flag in ratings.flags(packet):
        is_best, keywords = flag == "reject", our_keywords(packet)
        if _GROUP_KEYWORDS[is_best] in keywords:
            set_our_keywords(packet, [w for w in keywords if w != _GROUP_KEYWORDS[is_best]])
            ratings.set_color_label(packet, None)


def _embedded_rating(packet: Packet, embedded: Packet) -> float | None:
    stars = ratings.personal_rating(embedded)
    return stars if stars and f"{stars:g}" != packet.text(_REPLACED) else None


def _flags(packet: Packet, embedded: Packet) -> set[Mark]:
    """The sidecar's flags. If it has no word on them, those that the image holds."""
    if packet.is_ours or any(map(packet.text, ("xmpDM:pick", "digiKam:PickLabel"))):
        return ratings.flags(packet)
    return ratings.flags(packet) or ratings.flags(embedded)


def _rate(packet: Packet, stars: int | None, embedded: Packet) -> None:
    ratings.set_stars(packet, stars)
    if replaced := ratings.personal_rating(embedded):
        packet.set_text(_REPLACED, f"{replaced:g}")


def _stars_for_score(score: float) -> int:
    return 1 + GRADES.index(grade_of(score))


def _stored_stars(packet: Packet) -> int | None:
    with contextlib.suppress(ValueError):
        return _limited(_stars_for_score(float(packet.text(_SCORE) or "")), packet)
    return None


def _limited(stars: int, packet: Packet) -> int:
    limit = packet.text(_MAX_STARS) or ""
    return min(stars, int(limit)) if limit.isdecimal() else stars


def _color_for(record: Record) -> str | None:
    return None if record.group is None else _GROUP_COLORS[bool(record.best)]


def _keywords_for(record: Record, earlier: list[str]) -> list[str]:
    keywords = [f"iqa: {label.replace('_', ' ')}" for label in fault_labels(record)]
    if record.best is None:
        keywords += [keyword for keyword in earlier if keyword in _GROUP_KEYWORDS.values()]
    elif record.group is not None:
        keywords.append(_GROUP_KEYWORDS[record.best])
    return keywords + [keyword for keyword in earlier if keyword in _MARK_KEYWORDS.values()]


def _differences(before: Packet, after: Packet) -> list[str]:
    edits = []
    for word, name in (("stars", ratings.RATING), ("score", _SCORE), ("label", "xmp:Label")):
        old, new = before.text(name), after.text(name)
        if old != new:
            edits.append(f"{word} {old} -> {new or 'none'}" if old else f"{word} {new}")
    old_keywords, new_keywords = before.items(KEYWORDS) or [], after.items(KEYWORDS) or []
    edits += [f'add "{keyword}"' for keyword in new_keywords if keyword not in old_keywords]
    edits += [f'remove "{keyword}"' for keyword in old_keywords if keyword not in new_keywords]
    if not edits and before.to_bytes() != after.to_bytes():
        edits.append("other properties")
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
