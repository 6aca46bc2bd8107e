"""A comparison as text for people, as JSON, and as a CSV of its pairs."""

import csv
import json
from collections.abc import Sequence
from typing import Any, TextIO

from iqa_client._cli.commands.compare.comparison import Comparison
from iqa_client._cli.commands.compare.pairing import Entry, Pair
from iqa_core.base.outputs import records_kind
from iqa_core.base.text import printable, spreadsheet_text
from iqa_core.presentation.wording import label_name

_COLUMNS = ("name", "score_a", "score_b", "difference", "faults_a", "faults_b", "path_a", "path_b")
_LISTED = 5

PAIRS = records_kind("a file of compared pairs", _COLUMNS)


def as_json(comparison: Comparison) -> str:
    faults, interval = comparison.fault_counts(), comparison.interval
    summary = {
        "pairs": len(comparison.pairs),
        "mean_a": _rounded(comparison.mean_a),
        "mean_b": _rounded(comparison.mean_b),
        "difference": _rounded(comparison.difference),
        "interval": interval and [_rounded(end) for end in interval],
        "wins": round(comparison.wins, 6),
        "losses": round(comparison.losses, 6),
        "unmatched": [entry.source for entry in comparison.only_a + comparison.only_b],
        "unscored": [pair.name for pair in comparison.unscored],
        "faults": {label: {"a": in_a, "b": in_b} for label, (in_a, in_b) in faults.items()},
        "worst": [_row(pair.name, pair.a, pair.b) for pair in _worst(comparison)],
        "model": min(comparison.a.models | comparison.b.models, default=None),
    }
    return json.dumps(summary, indent=2)


def as_table(comparison: Comparison) -> str:
    difference = f"{comparison.difference:+.2f}"
    if comparison.interval:
        low, high = comparison.interval
        verdict = "B is better" if low > 0 else "B is worse" if high < 0 else "no clear difference"
        difference += f" (95% interval {low:+.2f} to {high:+.2f}): {verdict}"
    lines = [
        f"Pairs       {len(comparison.pairs):,}",
        f"Mean of A   {comparison.mean_a:.2f}  {comparison.a.path}",
        f"Mean of B   {comparison.mean_b:.2f}  {comparison.b.path}",
        f"B minus A   {difference}",
        f"B is higher in {comparison.wins:.0%} of the pairs, and lower in {comparison.losses:.0%}.",
    ]
    if faults := comparison.fault_counts():
        lines += ["", f"{'FAULT':<20}{'IN A':>8}{'IN B':>8}{'CHANGE':>8}"]
        lines += [f"{label_name(k):<20}{a:>8,}{b:>8,}{b - a:>+8,}" for k, (a, b) in faults.items()]
    if worst := _worst(comparison):
        lines += ["", f"{'A':>5}{'B':>7}{'CHANGE':>8}  GREATEST LOSSES"]
        for pair in worst:
            new = ", ".join(label_name(k) for k in pair.b.faults if k not in pair.a.faults)
            scores = f"{pair.a.score:5.1f}{pair.b.score:7.1f}{pair.difference:+8.1f}"
            lines.append(f"{scores}  {pair.name}" + (f" (new: {new})" if new else ""))
    left_out = {
        "Only in A": [entry.source for entry in comparison.only_a],
        "Only in B": [entry.source for entry in comparison.only_b],
        "Blank or unreadable on a side": [pair.name for pair in comparison.unscored],
    }
    if any(left_out.values()):
        lines += ["", *(f"{title}: {_some(names)}" for title, names in left_out.items() if names)]
    return "\n".join(map(printable, lines))


def write_pairs(comparison: Comparison, stream: TextIO) -> None:
    """Write a row for each pair, the greatest loss first, and then for each unmatched image."""
    rows = [_row(pair.name, pair.a, pair.b) for pair in comparison.pairs + comparison.unscored]
    rows += [_row("", entry, None) for entry in comparison.only_a]
    rows += [_row("", None, entry) for entry in comparison.only_b]
    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for row in rows:
        writer.writerow(spreadsheet_text(c) if isinstance(c, str) else c for c in row.values())


def _worst(comparison: Comparison) -> list[Pair]:
    return [pair for pair in comparison.pairs[:_LISTED] if (pair.difference or 0) < 0]


def _row(name: str, a: Entry | None, b: Entry | None) -> dict[str, Any]:
    scores = [_rounded(entry.score) if entry else None for entry in (a, b)]
    difference = _rounded(Pair(name, a, b).difference) if a and b else None
    faults = [" ".join(entry.faults) if entry else None for entry in (a, b)]
    paths = [entry.source if entry else None for entry in (a, b)]
    return dict(zip(_COLUMNS, [name, *scores, difference, *faults, *paths], strict=True))


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more
