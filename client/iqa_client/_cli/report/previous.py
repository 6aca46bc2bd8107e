"""Carrying marks over from the page that a report replaces.

Marks are in the browser, so what carries over is the keys under which it has them.
"""

import contextlib
import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

from iqa_client._cli.report.cards import Card, file_url
from iqa_client._fingerprint import content_id

_DATA = re.compile(r'<script type="application/json" id="(settings|cards)">(.*)</script>')


def inherit_mark_keys(cards: list[Card], out: Path) -> str:
    """Give `cards` the keys that the same photos have in the page at `out`, if there is one.

    Returns:
        The name under which a page of release 0.2.0 at `out` stored its marks.
    """
    settings, old_cards = _read_page(out)
    if "identity" in settings:
        _inherit_legacy_keys(cards, old_cards, out, settings["identity"])
        return str(settings["identity"])
    # By URL, which stays the same when the page is moved together with its photos.
    by_content = {_content_key(card): card for card in old_cards if "url" in card}
    for card in cards:
        old = by_content.get(_content_key(card), {})
        card.update({key: old[key] for key in ("id", "legacyKey") if key in old})
    return str(settings.get("legacyStore") or _legacy_store(out, os.getcwd()))


def _read_page(out: Path) -> tuple[dict[str, Any], list[Card]]:
    data: dict[str, Any] = {}
    if out.is_file():
        with contextlib.suppress(OSError, ValueError), out.open(encoding="utf-8") as page:
            for match in filter(None, map(_DATA.match, page)):
                data[match[1]] = json.loads(match[2])
                if match[1] == "cards":  # the rest is pictures
                    break
    return data.get("settings", {}), data.get("cards", [])


def _plane(card: Card) -> str:
    return str(card["name"].removeprefix(card.get("path") or card["name"]))


def _content_key(card: Card) -> tuple[str | None, str, str]:
    return card.get("url"), _plane(card), content_id(card.get("fingerprint", ""))


def _legacy_store(out: Path, working_folder: str | Path) -> str:
    names = json.dumps([os.path.abspath(out), str(working_folder)])
    return hashlib.sha256(names.encode()).hexdigest()[:16]


def _inherit_legacy_keys(cards: list[Card], old_cards: list[Card], out: Path, store: str) -> None:
    """Release 0.2.0 keyed a mark on the score and the path as typed, and both may now differ."""
    page_folder, written = Path(os.path.abspath(out)).parent, out.stat().st_mtime
    paths = [Path(os.path.abspath(card.get("path") or card["name"])) for card in cards]
    folders = {
        Path.cwd(),
        *(parent for path in (page_folder / "_", *paths) for parent in path.parents),
    }
    origin = next((folder for folder in folders if _legacy_store(out, folder) == store), None)
    by_url = {}
    for old in old_cards:
        path = origin and os.path.join(origin, old.get("path") or old["name"])
        by_url[old.get("original") or (path and file_url(path, str(page_folder))), _plane(old)] = (
            old
        )
    for card, file in zip(cards, paths, strict=True):
        old = by_url.get((card.get("url", ""), _plane(card)), {})
        # Another score comes from another model, or from a photo that has taken this name since.
        if old and (old.get("score") == card.get("score") or _is_older(file, written)):
            card["legacyKey"] = [old.get("score"), old["name"]]


def _is_older(file: Path, time: float) -> bool:
    with contextlib.suppress(OSError):
        status = file.stat()
        return max(status.st_mtime, status.st_ctime) <= time
    return False
