"""Writing the page: a card for each result, the program, and then most of the pictures."""

import hashlib
import json
import os
import tempfile
import threading
import urllib.parse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import jinja2

from iqa_client._cli.output.selection import rank
from iqa_client._result import Result
from iqa_core.base.files import replacing
from iqa_core.base.text import printable
from iqa_core.presentation.colours import fault_colours, score_colours
from iqa_core.presentation.grades import GRADES
from iqa_core.presentation.wording import (
    describe_faults,
    describe_finding,
    fault_labels,
    label_name,
    place,
)

_PICTURES_A_BLOCK = 120
_MOST_CROPS = 2000
_BROWSERS_SHOW = (".jpg", ".jpeg", ".png", ".webp", ".avif", ".bmp")

_Stretch = tuple[int, int]


@dataclass(frozen=True)
class Entry:
    result: Result
    file: str | None
    """Where the image was read from."""
    pictures: _Stretch | None
    """Their place in the store."""


class PictureStore:
    """Keeps pictures on disk, beside the page, until their order is known. Threads may share it."""

    def __init__(self, out: Path) -> None:
        folder = None if out.exists() and not out.is_file() else out.resolve().parent
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, pictures: dict[str, Any]) -> _Stretch:
        with self._lock:
            return self._file.seek(0, os.SEEK_END), self._file.write(json.dumps(pictures).encode())

    def get(self, stretch: _Stretch | None) -> dict[str, Any]:
        if stretch is None:
            return {}
        with self._lock:
            self._file.seek(stretch[0])
            return dict(json.loads(self._file.read(stretch[1])))


def write_page(
    out: Path,
    entries: Sequence[Entry],
    shots: Sequence[int],
    store: PictureStore,
    model: str,
    is_whole: bool,
) -> None:
    """Write the report, whole or not at all.

    Args:
        out: The file.
        entries: In the order of the input.
        shots: For each entry, a number that twins share.
        store: Holds the entries' pictures.
        model: What scored them.
        is_whole: False if the run stopped early.
    """
    # Worst first, as the page opens, so that it can be used while the other pictures load.
    order = sorted(
        range(len(entries)), key=lambda n: (not entries[n].result.error, rank(entries[n].result))
    )
    folder = os.path.dirname(os.path.abspath(out))
    cards = [_card(entries[number], number, shots[number], folder) for number in order]
    names = json.dumps([os.path.abspath(out), os.getcwd()])
    settings = {
        "words": GRADES,
        "colours": score_colours().tolist(),
        "faultColours": fault_colours().tolist(),
        "picturesABlock": _PICTURES_A_BLOCK,
        "identity": hashlib.sha256(names.encode()).hexdigest()[:16],
    }
    blocks = _blocks([entries[number] for number in order], store)
    loader = jinja2.PackageLoader("iqa_client._cli.report", "page")
    environment = jinja2.Environment(loader=loader, autoescape=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = environment.get_template("report.html").stream(
        model=printable(model),
        cards=cards,
        settings=settings,
        first_block=next(blocks, []),
        later_blocks=blocks,
        is_whole=is_whole,
    )
    with replacing(out) as partial, partial.open("w", encoding="utf-8") as file:
        file.writelines(page)


def _blocks(entries: Sequence[Entry], store: PictureStore) -> Iterator[list[dict[str, Any]]]:
    for start in range(0, len(entries), _PICTURES_A_BLOCK):
        block = [store.get(entry.pictures) for entry in entries[start : start + _PICTURES_A_BLOCK]]
        for pictures in block[max(0, _MOST_CROPS - start) :]:
            pictures.pop("crop", None)
        yield block


def _card(entry: Entry, number: int, shot: int, page_folder: str) -> dict[str, Any]:
    result, path = entry.result, str(entry.result.path)
    width, height = result.width or 0, result.height or 0
    card = {
        "name": printable(place(result)),
        "path": _listed(path),
        "folder": printable(os.path.dirname(path)),
        "original": _address(entry, page_folder),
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


def _listed(path: str) -> str:
    """As in `--format paths`. A byte that is not UTF-8 reaches the page as a lone surrogate."""
    path = "./" + path if path.startswith("-") else path
    return printable(path) if "\n" in path or "\r" in path else path


def _address(entry: Entry, page_folder: str) -> str | None:
    """The image's URL from the page, if a browser can show it."""
    if not entry.file or entry.result.index or not entry.file.lower().endswith(_BROWSERS_SHOW):
        return None
    try:
        relative = os.path.relpath(entry.file, page_folder)
    except ValueError:  # on another drive
        return Path(entry.file).resolve().as_uri()
    return urllib.parse.quote(os.fsencode(relative.replace(os.sep, "/")))
