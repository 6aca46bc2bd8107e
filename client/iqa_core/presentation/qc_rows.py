"""QC verdicts in words, and as rows of a table."""

from typing import Any

from iqa_core.measures.plates.names import describe_names, well_position
from iqa_core.measures.qc.limits import LOWER_LIMITS, SHARES
from iqa_core.measures.qc.records import LABELS, MEASURES, FieldQc, QcFinding, WellQc
from iqa_core.reading import describe_index

_JUDGED = MEASURES[:-2]


def describe_field(record: FieldQc) -> str:
    """Such as "B05, field 2, DAPI", or its path and position if it has no well."""
    if record.key["well"]:
        return describe_names({k: text for k, text in record.key.items() if text and k != "plate"})
    place = ", ".join(filter(None, [describe_index(record.index), describe_names(record.names)]))
    return f"{record.path} [{place}]" if place else str(record.path)


def describe_finding(finding: QcFinding) -> str:
    """Such as "out of focus (blur 4.82 > 3.1)"."""
    sign = "<" if finding.measure in LOWER_LIMITS else ">"
    value, limit = (format_measure(finding.measure, x) for x in (finding.value, finding.limit))
    name = "" if finding.measure == finding.label else f"{finding.measure} "
    return f"{finding.label.replace('_', ' ')} ({name}{value} {sign} {limit})"


def format_measure(name: str, value: float) -> str:
    """A value or a limit to three digits, with its unit."""
    if name in SHARES:
        return f"{100 * value:.3g}%"
    return f"{float(f'{value:.3g}'):g}{' px' if name.endswith('blur') else ''}"


def field_row(record: FieldQc) -> dict[str, Any]:
    """A number, text or None for each column of the CSV, which is keyed by its first ones."""
    key, labels = record.key, [finding.label for finding in record.findings]
    row, column = well_position(key["well"]) or (None, None)
    boxes = {finding.label: " ".join(map(str, finding.box)) for finding in record.findings}
    cells: dict[str, Any] = {name: key[name] for name in ("well", "field", "channel")}
    cells |= {"time": key["time"], "plate": key["plate"]}
    cells |= {"row": None if row is None else row + 1}
    cells |= {"column": None if column is None else column + 1}
    cells |= {"status": record.status, "causes": " ".join(labels)}
    cells |= {f"is_{label}": None if record.error else int(label in labels) for label in LABELS}
    for name in MEASURES:
        cells[name] = record.measures.get(name)
        if name in _JUDGED:
            cells[f"{name}_limit"] = record.limits.get(name)
    cells |= {f"{label}_box": boxes.get(label) for label in ("saturated", "debris")}
    cells |= {"best": record.best, "best_um": record.best_um}
    cells |= {"path": record.path, "index": describe_index(record.index)}
    return cells | {"warnings": " ".join(record.warnings), "error": record.error}


def well_row(well: WellQc) -> dict[str, Any]:
    """The cells of one well's summary."""
    counts = {cause: well.causes.get(cause, 0) for cause in (*LABELS, "error")}
    cells = {"well": well.well, "plate": well.plate, "fields": well.fields, "usable": well.usable}
    return cells | counts
