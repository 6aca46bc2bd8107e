"""What QC returns: a verdict for each field, and the run that holds them."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, overload

from iqa_core.measures.plates.names import well_position
from iqa_core.measures.qc.limits import QcLimits
from iqa_core.reading.frames import Box

LABELS = ("out_of_focus", "saturated", "debris", "uneven_illumination", "low_signal", "empty")
MEASURES = (
    *("blur", "saturated", "blob", "fibre", "shading", "gradient", "signal", "snr", "structure"),
    *("noise", "saturation_level"),
)


@dataclass(frozen=True)
class QcFinding:
    """One reason why a field fails."""

    label: str
    """`out_of_focus`, `saturated`, `debris`, `uneven_illumination`, `low_signal` or `empty`."""
    box: Box
    """Left, top, width and height in pixels. A fault of the whole field has the whole box."""
    area: float
    """The share of the field that is affected."""
    measure: str
    """Which of the field's `measures` decided."""
    value: float
    limit: float


@dataclass(frozen=True, kw_only=True)
class FieldQc:
    """The verdict on one field in one channel, at its best plane."""

    path: str | None
    """The file that holds that plane; None for an image that was passed in memory."""
    index: dict[str, int] = field(default_factory=dict)
    """The plane's position within the file, such as `{"Z": 9, "C": 0}`."""
    names: dict[str, str] = field(default_factory=dict)
    """Its `plate`, `well`, `field`, `time`, `channel` and `series`, as far as they are known."""
    status: Literal["pass", "fail"] | None = None
    """None after an error."""
    findings: list[QcFinding] = field(default_factory=list)
    measures: dict[str, float] = field(default_factory=dict)
    limits: dict[str, float] = field(default_factory=dict)
    """For each measure that was judged, the limit that this field was held to."""
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    best: int | None = None
    """In a Z series: the plane that was judged, counted from 0."""
    best_um: float | None = None
    """Micrometres from the first plane to that one, if the file states its Z step."""

    @property
    def key(self) -> dict[str, str]:
        """Its plate, well, field, time and channel, from `names` or else `index`; "" if unknown."""
        return field_key(self.names, self.index)

    def to_dict(self) -> dict[str, Any]:
        """The JSON record that `iqa-client qc` writes.

        Returns:
            Plain values. `best` and `best_um` are there only where they apply.
        """
        findings = [vars(found) | {"box": list(found.box)} for found in self.findings]
        record = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        absent = [key for key in ("best", "best_um") if record[key] is None]
        return {k: v for k, v in record.items() if k not in absent} | {"findings": findings}


@dataclass(frozen=True)
class WellQc:
    """How many of a well's fields can be used."""

    plate: str
    well: str
    fields: int
    """At all time points."""
    usable: int
    """Those that pass in every channel."""
    causes: dict[str, int]
    """How many fields have each label, or an `error`, in some channel."""


@dataclass(frozen=True)
class QcRun(Sequence[FieldQc]):
    """A sequence of verdicts, in input order, with what holds for the whole run."""

    records: list[FieldQc] = field(repr=False)
    limits: QcLimits
    """All that were used. Save those of a good plate, to hold the next one to."""
    notes: list[str]
    """Sentences on shared vignetting, and on what could not be judged."""

    @overload
    def __getitem__(self, position: int) -> FieldQc: ...
    @overload
    def __getitem__(self, position: slice) -> list[FieldQc]: ...
    def __getitem__(self, position: int | slice) -> FieldQc | list[FieldQc]:
        return self.records[position]

    def __iter__(self) -> Iterator[FieldQc]:
        return iter(self.records)

    def __len__(self) -> int:
        return len(self.records)

    @property
    def wells(self) -> list[WellQc]:
        """A summary of each well that the names or the files identify, row by row."""
        wells: dict[tuple[str, str], dict[tuple[str, str], set[str]]] = {}
        for record in self.records:
            if (key := record.key)["well"]:
                fields = wells.setdefault((key["plate"], key["well"]), {})
                causes = fields.setdefault((key["field"], key["time"]), set())
                causes.update(["error"] if record.error else (f.label for f in record.findings))
        summaries = []
        for plate, well in sorted(wells, key=lambda w: (w[0], well_position(w[1]) or (), w[1])):
            by_field = wells[plate, well].values()
            counts = Counter(cause for causes in by_field for cause in sorted(causes))
            usable = sum(not causes for causes in by_field)
            summaries.append(WellQc(plate, well, len(by_field), usable, dict(counts)))
        return summaries


def field_key(names: Mapping[str, str], index: Mapping[str, int]) -> dict[str, str]:
    """See `FieldQc.key`."""
    position = next((index[axis] for axis in ("field", "series", "P") if axis in index), "")
    defaults = {"plate": "", "well": "", "field": position}
    defaults |= {"time": index.get("T", ""), "channel": index.get("C", "")}
    key = {name: names.get(name, str(default)) for name, default in defaults.items()}
    return key | {"time": str(index["T"])} if "T" in index else key
