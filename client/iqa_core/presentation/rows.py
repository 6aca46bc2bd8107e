"""A record as one flat row of a table."""

import json
from collections.abc import Sequence
from typing import Any

from iqa_core.pipeline.result import MEASURE_KEYS, Record
from iqa_core.presentation.wording import describe_faults
from iqa_core.reading import describe_index

PROBABILITY_PREFIX = "p_"
# Each release's columns follow the earlier ones, which so keep their positions.
COLUMNS_SINCE_0_2 = ("faults", "findings", "names")
COLUMNS_SINCE_0_3 = ("key", "fingerprint")


def columns(labels: Sequence[str], measures: bool = False, groups: bool = False) -> list[str]:
    """Return a row's column names, for a model's labels and the optional parts."""
    return [
        *("path", "index", "width", "height", "score", "interval_low", "interval_high"),
        "distortion",
        *(PROBABILITY_PREFIX + label for label in labels),
        *("warnings", "error", "model"),
        *COLUMNS_SINCE_0_2,
        *(MEASURE_KEYS if measures else ()),
        *(("group", "best") if groups else ()),
        *COLUMNS_SINCE_0_3,
    ]


def to_row(record: Record, names: Sequence[str]) -> dict[str, Any]:
    """Return a number, text or None for each of `names`, which are some of `columns`."""
    nested = record.to_dict()
    low, high = record.interval or (None, None)
    cells = {
        **nested,
        **{PROBABILITY_PREFIX + label: p for label, p in record.distortions.items()},
        **(record.measures or {}),
        "index": describe_index(record.index),
        "interval_low": low,
        "interval_high": high,
        "warnings": " ".join(record.warnings),
        "faults": None if record.error else describe_faults(record),
        "findings": json.dumps(nested["findings"]),
        "names": json.dumps(record.names, ensure_ascii=False) if record.names else None,
    }
    return {name: cells.get(name) for name in names}
