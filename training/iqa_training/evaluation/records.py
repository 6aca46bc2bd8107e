"""Figures as JSON for programs, and as a table for people."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from iqa_core.base.files import replacing
from iqa_core.base.text import printable
from iqa_training.evaluation.statistics import MEASURES


def write_json(path: Path, value: object) -> None:
    """NaN is written as null."""
    with replacing(path) as partial:
        partial.write_bytes(msgspec.json.format(msgspec.json.encode(value)) + b"\n")


def figures_table(rows: Sequence[tuple[str, Mapping[str, Any]]]) -> str:
    """A row has a title, each of `MEASURES`, and perhaps `images` and `intervals`."""
    lines = [["", "images", *(measure.upper() for measure in MEASURES)]]
    for title, figures in rows:
        cells = [_cell(figures, measure) for measure in MEASURES]
        lines.append([title, str(figures.get("images", "")), *cells])
    return align(lines)


def align(lines: Sequence[Sequence[str]]) -> str:
    """The first column to the left, and the others to the right."""
    lines = [[printable(cell) for cell in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
        for line in lines
    )


def _cell(figures: Mapping[str, Any], measure: str) -> str:
    def number(value: float) -> str:
        return f"{value:.{1 if measure == 'rmse' else 3}f}".replace("nan", "-")

    if "intervals" not in figures:
        return number(figures[measure])
    low, high = figures["intervals"][measure]
    return f"{number(figures[measure])} [{number(low)}, {number(high)}]"
