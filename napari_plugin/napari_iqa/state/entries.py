"""What the table is to score: from the viewer's layers to a row for each well and channel."""

import dataclasses
from collections import Counter
from collections.abc import Iterator

from iqa_core.measures.plates.names import describe_names, parse_name
from napari_iqa.layers.source import NothingInViewError, Source
from napari_iqa.scoring.plates import FIELDS, stitched_grid, stitched_wells, well_in_name
from napari_iqa.scoring.scorer import Scorer
from napari_iqa.scoring.table import Entry
from napari_iqa.scoring.view import View
from napari_iqa.state.live import Live


def list_entries(live: Live) -> list[Entry]:
    """Return the table's rows, from the bottom layer up. Other sliders stay where they are."""
    entries: list[Entry] = []
    for source in map(live.source_of, reversed(live.images())):
        scorer = live.scorer(source)
        assert scorer
        try:
            entries += _entries_of(live, source, scorer)
        except NothingInViewError as reason:
            entries.append(Entry(source.layer.name, scorer, None, error=str(reason)))
    return _with_wells_from_names(entries)


def _entries_of(live: Live, source: Source, scorer: Scorer) -> Iterator[Entry]:
    name = source.layer.name
    whole = source.whole_view(stitched_grid(source.layer.metadata) or (1, 1))
    channels = {"": whole}
    if (axis := source.channel_axis(whole)) is not None:
        steps = range(scorer.length(whole, axis))
        channels = {f"{source.axis_name(axis)} = {n}": whole.at({axis: n}) for n in steps}
    for channel, view in channels.items():
        depth = source.depth_axis(view)
        step_um = None if depth is None else source.step_um(depth)
        entry = Entry(name, scorer, live.request(source, view), depth, channel, step_um=step_um)
        on_plate = dataclasses.replace(entry, plate=f"{name} {channel}".strip())
        yield from list(_wells(live, source, on_plate, view)) or [entry]


def _wells(live: Live, source: Source, entry: Entry, view: View) -> Iterator[Entry]:
    metadata = source.layer.metadata
    if stitched_grid(metadata):
        for well, tile in stitched_wells(metadata, view):
            yield dataclasses.replace(entry, request=live.request(source, tile), well=well)
    elif FIELDS in metadata and {0, 1} <= view.sliders.keys():
        for field in metadata[FIELDS]:
            request = live.request(source, view.at(dict(zip((0, 1), field.steps, strict=True))))
            yield dataclasses.replace(
                entry,
                request=None if field.error else request,
                well=field.well,
                field=field.number,
                error=field.error,
            )


def _with_wells_from_names(entries: list[Entry]) -> list[Entry]:
    """Return the entries, with a plate made of layers whose names differ only in their well."""
    named = []
    for entry in entries:
        if entry.well is None and (well := well_in_name(entry.layer)):
            plate = f"{entry.layer.replace(well.name, '*', 1)} {entry.channel}".strip()
            if parsed := parse_name(f"{entry.layer}.tif"):  # all of a well's fields go together
                names = {k: v for k, v in parsed.names.items() if k not in ("well", "field")}
                plate = f"{describe_names(names) or 'plate'} {entry.channel}".strip()
                number = parsed.names.get("field", "")
                entry = dataclasses.replace(entry, field=int(number) if number else None)
            entry = dataclasses.replace(entry, well=well, plate=plate)
        named.append(entry)
    counts = Counter(entry.plate for entry in named)
    return [n if counts[n.plate] > 1 else e for e, n in zip(entries, named, strict=True)]
