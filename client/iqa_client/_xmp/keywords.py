"""Our keywords, among a person's."""

from collections.abc import Sequence

from iqa_client._xmp.packet import Packet

KEYWORDS = "dc:subject"
# Catalogues prefer these lists to the plain one, so ours join any that is there, and start none.
_PREFERRED_LISTS = (
    "lr:hierarchicalSubject",
    "digiKam:TagsList",
    "MicrosoftPhoto:LastKeywordXMP",
    "microsoft:LastKeywordXMP",
)
_OURS = "iqa:Added"


def our_keywords(packet: Packet) -> list[str]:
    """The keywords that earlier runs added."""
    return packet.items(_OURS) or []


def set_our_keywords(packet: Packet, keywords: Sequence[str]) -> None:
    """Put `keywords` in the place of those that earlier runs added."""
    earlier = our_keywords(packet)
    for name in (KEYWORDS, *filter(packet.items, _PREFERRED_LISTS), _OURS):
        packet.edit_items(name, keywords, drop=earlier)


def copy_keywords(source: Packet, target: Packet) -> None:
    """Add each of `source`'s keyword lists to the same list of `target`."""
    for name in (KEYWORDS, *_PREFERRED_LISTS):
        target.edit_items(name, source.items(name) or [])
