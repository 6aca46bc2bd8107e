"""What the page knows of each result, apart from its pictures."""

import hashlib
import json
import os
import urllib.parse
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iqa_client._cli.report.store import Span
from iqa_client._cli.saved import Problem
from iqa_client._fingerprint import content_id
from iqa_client._result import Result, describe_source
from iqa_core.base.text import printable
from iqa_core.presentation.wording import (
    describe_faults,
    describe_finding,
    fault_labels,
    label_name,
)

Card = dict[str, Any]

_BROWSER_SUFFIXES = (".jpg", ".jpeg", ".png", ".webp", ".avif", ".bmp")
_ID_LENGTH = 20


@dataclass(frozen=True)
class Entry:
    """A result, and where the store has its pictures."""

    result: Result
    pictures: Span | None
    problem: Problem | None = None


def make_card(entry: Entry, number: int, shot: int, page_folder: str) -> Card:
    """The card of the `number`th entry. Twins share `shot`. Keys without a value are left out."""
    result, path = entry.result, str(entry.result.path)
    width, height = result.width or 0, result.height or 0
    is_file = result.key is None and os.path.exists(path)
    is_viewable = entry.pictures and not result.index and path.lower().endswith(_BROWSER_SUFFIXES)
    card = {
        "id": _mark_id(result),
        "name": printable(describe_source(result)),
        "path": _listed_path(path),
        "folder": printable(os.path.dirname(path)),
        "url": file_url(path, page_folder) if is_file else None,
        "fingerprint": result.fingerprint,
        "isViewable": bool(is_file and is_viewable) or None,
        # Neither a changed file nor a row of an archive is what its path now stands for.
        "isLocked": entry.problem == Problem.CHANGED or result.key is not None or None,
        "isPartial": entry.problem == Problem.INCOMPLETE or None,
        "problem": entry.problem and entry.problem.value,
        "number": number,
        "shot": shot,
        "width": result.width,
        "height": result.height,
        "score": result.score,
        "interval": result.interval and [round(end) for end in result.interval],
        "faults": [label_name(label) for label in fault_labels(result)],
        "summary": describe_faults(result),
        "findings": [
            [describe_finding(finding, width, height), finding.area, round(finding.score)]
            for finding in result.findings
        ],
        "group": result.group,
        "best": result.best if result.group is not None else None,
        "warnings": result.warnings,
        "error": result.error and printable(result.error),
    }
    if card["path"] == card["name"]:
        del card["path"]
    return {key: value for key, value in card.items() if value not in (None, [], "")}


def file_url(path: str, page_folder: str) -> str:
    """A file's URL relative to the page."""
    try:
        relative = os.path.relpath(path, page_folder)
    except ValueError:  # on another drive
        return Path(path).resolve().as_uri()
    return urllib.parse.quote(os.fsencode(relative.replace(os.sep, "/")))


def _mark_id(result: Result) -> str:
    """The key of a mark. Copies of a file must not share it, nor the next photo of that name."""
    content = content_id(result.fingerprint) if result.fingerprint else result.score
    parts = [os.path.realpath(str(result.path)), result.key, sorted(result.index.items()), content]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:_ID_LENGTH]


def _listed_path(path: str) -> str:
    """As in `--format paths`. A byte that is not UTF-8 reaches the page as a lone surrogate."""
    path = "./" + path if path.startswith("-") else path
    return printable(path) if "\n" in path or "\r" in path else path
