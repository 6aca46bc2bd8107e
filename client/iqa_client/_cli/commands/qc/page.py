"""A QC run as one self-contained HTML page: the plate's heat map, and the failed fields."""

import itertools
import statistics
from collections.abc import Sequence
from typing import Any

import jinja2

from iqa_client._cli.commands.qc.formats import describe_limits, describe_source, summary
from iqa_client._cli.commands.qc.thumbnails import make_thumbnails
from iqa_core.base.outputs import OutputFile
from iqa_core.base.text import printable
from iqa_core.measures.plates.names import well_name, well_position
from iqa_core.measures.qc.records import LABELS, FieldQc, QcRun, WellQc
from iqa_core.presentation.qc_rows import describe_field, describe_finding
from iqa_core.reading import ReadOptions

MAX_THUMBNAILS = 400
_PLATE_SHAPES = ((2, 3), (3, 4), (4, 6), (6, 8), (8, 12), (16, 24), (32, 48))
_MAPPED_MEASURES = ("blur", "signal", "snr", "shading", "saturated")


def write_page(run: QcRun, options: ReadOptions, output: OutputFile) -> None:
    """Write the page. The failed fields are read again, for their thumbnails."""
    failed = [record for record in run if record.findings]
    examples = _examples(run)
    pictured = failed[:: -(-len(failed) // MAX_THUMBNAILS) or 1]
    wells = run.wells
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(str(__package__), "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    page = environment.get_template("page.html").stream(
        run=run,
        summary=summary(run),
        plates=[_plate(list(group)) for _, group in itertools.groupby(wells, lambda w: w.plate)],
        well_numbers={(well.plate, well.well): number for number, well in enumerate(wells)},
        maps=_measure_maps(run, wells),
        failed=failed,
        labels=[x for x in LABELS if any(f.label == x for r in failed for f in r.findings)],
        examples=examples.values(),
        thumbnails=make_thumbnails(pictured, examples, options),
        unpictured=len(failed) - len(pictured),
        id=id,
        describe_field=describe_field,
        describe_finding=describe_finding,
        describe_limits=describe_limits,
        describe_source=describe_source,
    )
    with output.open_text() as stream:
        stream.writelines(page)


def _examples(run: QcRun) -> dict[str, FieldQc]:
    """For each channel, the passing field of median signal."""
    passing: dict[str, list[FieldQc]] = {}
    for record in run:
        if record.status == "pass":
            passing.setdefault(record.key["channel"], []).append(record)
    return {
        channel: sorted(records, key=lambda record: record.measures["signal"])[len(records) // 2]
        for channel, records in passing.items()
    }


def _plate(wells: list[WellQc]) -> dict[str, Any]:
    """The wells on the smallest standard plate that holds them; with other names, in rows of 12."""
    positions = [position for well in wells if (position := well_position(well.well))]
    is_placed = len(positions) == len(wells)
    if not is_placed:
        positions = [divmod(number, 12) for number in range(len(wells))]
    height, width = (max(numbers) + 1 for numbers in zip(*positions, strict=True))
    if is_placed:
        fitting = (shape for shape in _PLATE_SHAPES if shape[0] >= height and shape[1] >= width)
        height, width = next(fitting, (height, width))
    placed = dict(zip(positions, wells, strict=True))
    rows = [
        (well_name(y, 0)[:-2] if is_placed else "", [placed.get((y, x)) for x in range(width)])
        for y in range(height)
    ]
    return {"name": wells[0].plate, "width": width, "is_placed": is_placed, "rows": rows}


def _measure_maps(run: QcRun, wells: Sequence[WellQc]) -> list[tuple[str, list[float | None]]]:
    """For each channel and measure: a title, and each well's median."""
    grouped: dict[tuple[str, str, str], list[FieldQc]] = {}
    for record in run:
        if record.status:
            key = record.key
            grouped.setdefault((key["channel"], key["plate"], key["well"]), []).append(record)

    def median(channel: str, well: WellQc, name: str) -> float | None:
        values = [r.measures[name] for r in grouped.get((channel, well.plate, well.well), ())]
        return float(f"{statistics.median(values):.3g}") if values else None

    return [
        (
            f"{name}, channel {printable(channel)}" if channel else name,
            [median(channel, well, name) for well in wells],
        )
        for channel in run.limits.channels
        for name in _MAPPED_MEASURES
    ]
