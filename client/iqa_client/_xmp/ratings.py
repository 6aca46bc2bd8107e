"""Stars, pick flags and colour labels in each program's tags, and which of them are a person's.

Beside each value that we write stands a copy in our own namespace. A value that differs from
that copy is a person's.
"""

import contextlib
from typing import Literal

from iqa_client._xmp.packet import Packet

Mark = Literal["keep", "reject"]

RATING = "xmp:Rating"
REJECTED = -1
_OUR_STARS, _OUR_MARK, _OUR_LABEL = "iqa:Stars", "iqa:Mark", "iqa:Color"
_STAR_TAGS = (RATING, "acdsee:rating")
_PERCENT_TAGS = ("MicrosoftPhoto:Rating", "microsoft:Rating", "xmp:RatingPercent")
_PERCENT_BY_STARS = (0, 1, 25, 50, 75, 99)
_PREFS = "photomechanic:Prefs"  # "tagged:colour:stars:frame"
_FLAGS: dict[Mark, dict[str, str]] = {
    "reject": {"xmpDM:pick": "-1", "xmpDM:good": "False", "digiKam:PickLabel": "1"},
    "keep": {"xmpDM:pick": "1", "xmpDM:good": "True", "digiKam:PickLabel": "3"},
}


def personal_rating(packet: Packet) -> float | None:
    """A person's stars: -1 for a reject, 0 if they took ours off, and None if they gave none."""
    ours, rating = _number(packet.text(_OUR_STARS)), _number(packet.text(RATING))
    if rating != ours:
        return rating
    percents = (_number(packet.text(name)) for name in _PERCENT_TAGS)
    others = [
        *(_number(packet.text(name)) for name in _STAR_TAGS),
        *(min(5, (percent + 12) // 25 + 1) for percent in percents if percent > 0),
        *map(_number, (packet.text(_PREFS) or "").split(":")[2:3]),
    ]
    # digiKam repeats our stars in these tags when it saves.
    return next((stars for stars in others if stars not in (0, ours)), None)


def set_stars(packet: Packet, stars: int | None) -> None:
    """Write our stars to every rating tag that the packet uses. None takes the stars off."""
    text, count = None if stars is None else str(stars), max(0, stars or 0)
    packet.set_text(RATING, text)
    packet.set_text(_OUR_STARS, None if stars == REJECTED else text)
    prefs = (packet.text(_PREFS) or "").split(":")
    mirrors = dict.fromkeys(_PERCENT_TAGS, str(_PERCENT_BY_STARS[count]))
    mirrors |= {"acdsee:rating": str(count), _PREFS: ":".join([*prefs[:2], str(count), *prefs[3:]])}
    for name, value in mirrors.items():
        if packet.text(name) is not None:
            packet.set_text(name, value)


def keep_personal_rating(packet: Packet, stars: float) -> None:
    """Show a person's stars in the standard tag, unless that is already theirs."""
    if not stars:
        return  # our copy stays, as the sign that they took ours off
    if packet.text(RATING) in (None, packet.text(_OUR_STARS)):
        packet.set_text(RATING, f"{stars:g}")
    packet.set_text(_OUR_STARS, None)  # should they go back to our number, it is still theirs


def remove_our_stars(packet: Packet) -> None:
    """Take off stars that we gave, as a catalogue's export inherits them."""
    if packet.text(_OUR_STARS) and not personal_rating(packet):
        set_stars(packet, None)


def flags(packet: Packet) -> set[Mark]:
    """The pick and reject flags that are set. Programs may disagree."""
    found = {
        mark
        for mark, tags in _FLAGS.items()
        for name, value in tags.items()
        if (packet.text(name) or "").lower() == value.lower()
    }
    return found | {"reject"} if is_rated_reject(packet) else found


def is_rated_reject(packet: Packet) -> bool:
    """Whether the rating is -1, which is darktable's and Bridge's reject."""
    return _number(packet.text(RATING)) == REJECTED


def our_mark(packet: Packet) -> str | None:
    """The mark that was last written from a report."""
    return packet.text(_OUR_MARK)


def set_flags(packet: Packet, mark: Mark | None) -> None:
    """Set the flags of Lightroom and digiKam, or with None remove them."""
    for name in _FLAGS["keep"]:
        packet.set_text(name, mark and _FLAGS[mark][name])
    packet.set_text(_OUR_MARK, mark)


def set_color_label(packet: Packet, color: str | None) -> None:
    """Set or remove our label, unless a person has chosen one or taken ours off."""
    has_other = packet.items("darktable:colorlabels") or _number(packet.text("digiKam:ColorLabel"))
    if not has_other and (packet.text("xmp:Label") or None) == packet.text(_OUR_LABEL):
        packet.set_text("xmp:Label", color)
        packet.set_text(_OUR_LABEL, color)


def _number(text: str | None) -> float:
    with contextlib.suppress(ValueError):
        return float((text or "0").replace(",", "."))
    return 0
