"""A QC run under review: its verdicts, where their fields lie, and a person's decisions."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from iqa_client import FieldQc, ImageError, IqaError, QcRun, qc
from iqa_core.base.outputs import records_kind
from iqa_core.measures.plates.fields import Slice, fields_in_memory
from iqa_core.presentation.qc_rows import field_row
from iqa_core.reading import ReadOptions
from napari_iqa.scoring.decisions import DecisionStore, Status, pixel_digest, plane_name
from napari_iqa.scoring.export import write_csv
from napari_iqa.scoring.origin import FieldKey, Origin, PlaneOrigin, Position, field_key
from napari_iqa.scoring.plates import Well, well_of
from napari_iqa.scoring.view import View

_CSV_FORMAT = 1
_DECISIONS_CSV = records_kind("a table of QC decisions", ("status", "automatic_status", "decision"))


@dataclass(frozen=True)
class Dataset:
    """What one QC run judges together: the files behind some layers, or one layer's array."""

    origins: tuple[Origin, ...] = ()
    array: Any = field(default=None, compare=False)
    axes: str = ""
    """A letter for each of the array's."""
    stamp: object = None
    """Differs for each array, and each state of it."""


@dataclass(frozen=True)
class Location:
    """The plane at which a field was judged."""

    origin: Origin
    position: Position

    @property
    def slice(self) -> Slice:
        return self.origin.planes[self.position].slice


class Review:
    """Fields are numbered as the run's records are.

    Attributes:
        locations: Of each field that is in a layer.
        decisions: Those that a person made, by field.
        problem: Why stored decisions could not be read.
    """

    def __init__(self, run: QcRun, origins: Sequence[Origin], store: DecisionStore) -> None:
        self.run, self.origins, self._store = run, origins, store
        self.locations: dict[int, Location] = {}
        self.decisions: dict[int, Status] = {}
        self.problem: str | None = None
        self._numbers: dict[FieldKey, int] = {}
        # A record names its best plane or, after an error, its whole field.
        by_key = {field_key(record.path, record.index): n for n, record in enumerate(run)}
        for origin in origins:
            for position, plane in origin.planes.items():
                key = field_key(plane.slice.path, plane.slice.index)
                if (number := by_key.get(key, by_key.get(plane.field))) is not None:
                    self.locations.setdefault(number, Location(origin, position))
                    self._numbers[plane.field] = number
        self._decided_planes: dict[int, Slice] = {}
        self._load_decisions()

    @property
    def name(self) -> str:
        """Of the folder or file that was judged."""
        paths = [path for origin in self.origins for path in origin.paths]
        return Path(os.path.commonpath(paths)).stem if paths else "qc"

    def field_at(self, origin: Origin, view: View) -> int | None:
        """Return the number of the field that `view` lies in."""
        plane = origin.plane_at(view)
        return self._numbers.get(plane.field) if plane else None

    def status(self, number: int) -> Status | None:
        """Return a field's final verdict; None if it could not be read."""
        return self.decisions.get(number, self.run[number].status)

    @property
    def flagged(self) -> list[int]:
        """The fields to step through: those that failed, could not be read or were decided."""
        return [
            n for n, each in enumerate(self.run) if each.status != "pass" or n in self.decisions
        ]

    def decide(self, number: int, status: Status | None) -> None:
        """Store a person's verdict on a field, or withdraw it. Raises `IqaError` if it cannot."""
        plane = self._decided_planes.setdefault(number, self.locations[number].slice)
        self._store.save(plane, status)
        self.decisions.pop(number, None)
        if status:
            self.decisions[number] = status

    def wells(self, plate: str) -> dict[Well, list[list[int]]]:
        """Return each well's fields on one plate, each as the numbers of its channels and times."""
        wells: dict[Well, dict[str, list[int]]] = {}
        for number, record in enumerate(self.run):
            key = record.key
            if key["plate"] == plate and (well := well_of(record.names, record.index)):
                wells.setdefault(well, {}).setdefault(key["field"], []).append(number)
        return {well: list(fields.values()) for well, fields in wells.items()}

    def export(self, path: Path) -> None:
        """Write the command's CSV, with `status` as the person left it. Raises `OutputError`."""
        rows = [self._row(number, record) for number, record in enumerate(self.run)]
        write_csv(path, _DECISIONS_CSV, list(rows[0]), rows)

    def _row(self, number: int, record: FieldQc) -> dict[str, object]:
        return field_row(record) | {
            "status": self.status(number),
            "automatic_status": record.status,
            "decision": self.decisions.get(number),
            "format": _CSV_FORMAT,
        }

    def _load_decisions(self) -> None:
        try:
            stored = self._store.load()
        except IqaError as error:
            self.problem = str(error)
            return
        # Any of a field's planes may hold its decision: another release may judge another one.
        for plane in (plane for origin in self.origins for plane in origin.planes.values()):
            if by_pixels := stored.get(plane_name(plane.slice)):
                with suppress(ImageError, KeyError):
                    number = self._numbers[plane.field]
                    self.decisions[number] = by_pixels[pixel_digest(plane.slice)]
                    self._decided_planes[number] = plane.slice


def check(
    dataset: Dataset, limits: str, store: DecisionStore, progress: Callable[[int, int], None]
) -> Iterator[Review]:
    """Run QC as the command does, and yield its review.

    Args:
        dataset: What to judge.
        limits: The path of a file of limits, or "".
        store: Where earlier decisions are.
        progress: As for `qc`.
    """
    if origins := dataset.origins:
        paths = list(dict.fromkeys(path for origin in origins for path in origin.paths))
        run = qc(paths, limits=limits or None, pattern=origins[0].pattern, progress=progress)
    else:
        run = qc(dataset.array, axes=dataset.axes, limits=limits or None, progress=progress)
        origins = (_origin_of_array(dataset.array, dataset.axes),)
    yield Review(run, origins, store)


def _origin_of_array(array: Any, axes: str) -> Origin:
    sliders = tuple(axes[: axes.index("Y")])
    planes = {
        tuple(each.index[axis] for axis in sliders): PlaneOrigin(
            each, field_key(None, found.index), {}
        )
        for found in fields_in_memory(array, ReadOptions(), axes)
        for each in found.slices
    }
    return Origin((), sliders, planes, {}, is_photo=False, is_slide=False)
