"""Reading fields and measuring each at its best plane, several at a time."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence

from iqa_core.base.cores import usable_cores
from iqa_core.base.errors import ImageError
from iqa_core.base.streaming import map_in_order
from iqa_core.measures.focus.series import PIXELS_IN_FLIGHT, RAW_WARNINGS, find_focus
from iqa_core.measures.plates.fields import Field, FileGroup, open_fields
from iqa_core.measures.qc.judging import MeasuredField
from iqa_core.measures.qc.measuring import measure_plane
from iqa_core.measures.qc.records import FieldQc
from iqa_core.reading import MISSING_DATA, ReadOptions

OnProgress = Callable[[int, int], object]
"""Called with the fields done and their total, which grows as files turn out to hold several."""


def measure_field(field: Field) -> MeasuredField:
    """Find a field's best plane and measure it. If it cannot be read, the record has an error."""
    record = FieldQc(path=field.path, index=field.index, names=field.names, error=field.error)
    if field.error:
        return MeasuredField(record, None)
    best, warnings = field.slices[0], [MISSING_DATA] * field.is_incomplete
    if len(field.slices) > 1:
        focus = find_focus(field, workers=1)
        if focus.best is None:
            return MeasuredField(dataclasses.replace(record, error=focus.error), None)
        best, warnings = field.slices[field.positions.index(focus.best)], focus.warnings
        record = dataclasses.replace(record, best=focus.best, best_um=focus.best_um)
    record = dataclasses.replace(record, path=best.path, index=best.index)
    try:
        raw = best.open().raw()
        measures = measure_plane(raw.values, raw.valid, raw.full_scale)
    except ImageError as error:
        return MeasuredField(dataclasses.replace(record, error=str(error)), None)
    warnings += sorted(raw.warnings & RAW_WARNINGS) + [MISSING_DATA] * measures.has_missing_pixels
    return MeasuredField(dataclasses.replace(record, warnings=[*dict.fromkeys(warnings)]), measures)


def measure_fields(
    sources: Sequence[Iterable[Field]], progress: OnProgress | None = None
) -> Iterator[MeasuredField]:
    """Measure the fields of each source, such as a file, in order and in bounded memory."""
    total = len(sources)

    def fields() -> Iterator[Field]:
        nonlocal total
        for source in sources:
            for number, field in enumerate(source):
                total += number > 0
                yield field

    def share(field: Field) -> float:
        width, height = field.slices[0].size if field.slices else (0, 0)
        return width * height / PIXELS_IN_FLIGHT

    for done, measured in enumerate(
        map_in_order(measure_field, fields(), usable_cores(), share), 1
    ):
        if progress:
            progress(done, total)
        yield measured


def measure_files(
    groups: Sequence[FileGroup],
    options: ReadOptions,
    along: str = "Z",
    progress: OnProgress | None = None,
) -> Iterator[MeasuredField]:
    """`measure_fields` for the result of `group_files`."""
    return measure_fields([open_fields(group, options, along) for group in groups], progress)
