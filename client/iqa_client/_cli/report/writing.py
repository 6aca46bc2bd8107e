"""Writing the page: a card for each result, the script, and then most of the pictures."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import jinja2

from iqa_client._cli.output.selection import rank
from iqa_client._cli.report.cards import Entry, make_card
from iqa_client._cli.report.previous import inherit_mark_keys
from iqa_client._cli.report.store import PictureStore
from iqa_core.base.outputs import OutputFile, marked_kind
from iqa_core.base.text import printable
from iqa_core.presentation.colours import fault_colours, score_colours
from iqa_core.presentation.grades import GRADES

REPORT = marked_kind("a report", b'name="iqa-report-format"')

_PICTURES_PER_BLOCK = 120
_MAX_CROPS = 2000


def write_page(
    out: OutputFile,
    entries: Sequence[Entry],
    shots: Sequence[int],
    store: PictureStore,
    model: str,
    is_complete: bool = True,
) -> None:
    """Write the report, whole or not at all.

    Args:
        out: The claimed file.
        entries: In the order of the input.
        shots: For each entry, a number that twins share.
        store: Holds the entries' pictures.
        model: What scored them.
        is_complete: False if the run stopped early.
    """
    # Worst first, as the page opens, so that it can be used while the other pictures load.
    order = sorted(
        range(len(entries)), key=lambda n: (not entries[n].result.error, rank(entries[n].result))
    )
    folder = os.path.dirname(os.path.abspath(out.path))
    cards = [make_card(entries[number], number, shots[number], folder) for number in order]
    settings = {
        "grades": GRADES,
        "colours": score_colours().tolist(),
        "faultColours": fault_colours().tolist(),
        "picturesPerBlock": _PICTURES_PER_BLOCK,
        "legacyStore": inherit_mark_keys(cards, out.path),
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
        is_complete=is_complete,
        has_maps=store.has_maps,
    )
    with out.open_text() as file:
        file.writelines(page)


def _blocks(entries: Sequence[Entry], store: PictureStore) -> Iterator[list[dict[str, Any]]]:
    for start in range(0, len(entries), _PICTURES_PER_BLOCK):
        block = [
            store.get(entry.pictures) for entry in entries[start : start + _PICTURES_PER_BLOCK]
        ]
        for pictures in block[max(0, _MAX_CROPS - start) :]:
            pictures.pop("crop", None)
        yield block
