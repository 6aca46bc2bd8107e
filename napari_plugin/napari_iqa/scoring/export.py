"""Scores as CSV. docs/napari.md describes the columns, which are a promise."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from iqa_core.base.outputs import OutputKind, claim_output, records_kind
from iqa_core.base.text import spreadsheet_text
from iqa_core.measures.plane import significant
from iqa_core.pipeline.result import MEASURE_KEYS
from iqa_core.presentation.wording import describe_faults
from napari_iqa.scoring.profile import Profile
from napari_iqa.scoring.regions import Region
from napari_iqa.scoring.scorer import ScoredView
from napari_iqa.scoring.table import Entry
from napari_iqa.scoring.view import View

_FORMAT = 1
_LEADING = ("format", "layer", "level", "index", "plane", "region", "score")
_MIDDLE = ("interval_low", "interval_high", "distortion")
_TRAILING = ("black", "white", "warnings", "error", "model")
_APPENDED = (
    "well",
    "field",
    "faults",
    *MEASURE_KEYS,
    "focus_curve",
    "plane_um",
    "best",
)
_SCORES = records_kind("a table of the panel's scores", _LEADING)

Row: TypeAlias = dict[str, object]


def plane_rows(layer_name: str, profile: Profile, step_um: float | None) -> Iterator[Row]:
    """Yield a row for every plane, so that a run that was cut short cannot pass for a whole one."""
    is_traced = profile.scorer.has_curve(profile.request.view, profile.axis)
    traced = profile.scorer.curve(profile.request.view, profile.axis) if is_traced else None
    for place in range(profile.length):
        view = profile.view(place)
        row = _location(layer_name, view) | {"plane": view.plane(profile.axis)}
        row["focus_curve"] = traced and significant(traced[1].values[place])
        row["plane_um"] = step_um and significant(view.plane(profile.axis) * step_um)
        row["best"] = traced and int(place == traced[1].best)
        is_scored = place < len(profile.scored_views)
        yield row | (
            _view_columns(profile.scored_views[place]) if is_scored else {"error": "not scored"}
        )


def entry_rows(entries: Sequence[Entry]) -> Iterator[Row]:
    """Yield a row for each of the table's, scored or not."""
    for entry in entries:
        row: Row = {"format": _FORMAT, "layer": entry.layer}
        row |= {"well": entry.well and entry.well.name, "field": entry.field}
        if scored := entry.scored:
            row |= (
                _location(entry.layer, scored.view) | _view_columns(scored) | {"plane": entry.best}
            )
            if entry.best is not None and entry.step_um:
                row["plane_um"] = significant(entry.best * entry.step_um)
            yield row | {"warnings": " ".join([*scored.result.warnings, *entry.focus_warnings])}
        else:
            yield row | {"error": entry.error or "not scored"}


def region_rows(layer_name: str, scored: ScoredView, regions: Sequence[Region]) -> Iterator[Row]:
    for region in regions:
        row = _location(layer_name, scored.view) | _provenance(scored) | {"region": region.name}
        if region.mean and region.mean.score is None:
            yield row | {"error": "not judged"}
        elif region.mean:
            yield row | _scores(region.mean.score, region.mean.distortions)
        else:
            yield row | {"error": "outside the view"}


def write_scores(path: Path, rows: Sequence[Row], labels: Sequence[str]) -> None:
    """Write rows of scores from a model with these `labels`, as `write_csv` does."""
    columns = [*_LEADING, *_MIDDLE, *(f"p_{label}" for label in labels), *_TRAILING, *_APPENDED]
    write_csv(path, _SCORES, columns, rows)


def write_csv(path: Path, kind: OutputKind, columns: Sequence[str], rows: Sequence[Row]) -> None:
    """Write the whole file, or leave what was there.

    Raises:
        OutputError: `path` is a file of another kind, or cannot be written.
    """
    with claim_output(path, kind) as output, output.open_text("backslashreplace") as file:
        writer = csv.DictWriter(file, columns, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writeheader()
        for row in rows:
            texts = {k: spreadsheet_text(cell) for k, cell in row.items() if isinstance(cell, str)}
            writer.writerow(row | texts)


def _location(layer_name: str, view: View) -> Row:
    return {"format": _FORMAT, "layer": layer_name, "level": view.level, "index": view.subscript()}


def _view_columns(scored: ScoredView) -> Row:
    result = scored.result
    low, high = result.interval or (None, None)
    return {
        **_scores(result.score, result.distortions),
        **_provenance(scored),
        **scored.measures,
        "interval_low": low,
        "interval_high": high,
        "faults": None if result.error else describe_faults(result),
    }


def _scores(score: float | None, distortions: dict[str, float]) -> Row:
    return {
        "score": score and round(score, 3),
        "distortion": max(distortions, key=distortions.__getitem__, default=None),
        **{f"p_{label}": round(probability, 5) for label, probability in distortions.items()},
    }


def _provenance(scored: ScoredView) -> Row:
    result, (black, white) = scored.result, scored.limits or (None, None)
    return {
        "black": black,
        "white": white,
        "warnings": " ".join(result.warnings),
        "error": result.error,
        "model": result.model,
    }
