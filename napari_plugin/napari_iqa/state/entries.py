"""What the table is to score: from the viewer's layers to a row for each well and channel."""

import dataclasses
from collections.abc import Iterator

from napari_iqa.layers.source import NothingInViewError, Source
from napari_iqa.scoring.plates import FIELDS, stitched_grid, stitched_wells, well_in_name
from napari_iqa.scoring.scorer import Scorer
from napari_iqa.scoring.table import Entry
from napari_iqa.scoring.view import View
from napari_iqa.state.live import Live


def list_entries(live: Live) -> list[Entry]:
    """In the order in which the layers were stacked. Other sliders stay where they stand."""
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
        entry = Entry(name, scorer, live.request(source, view), source.depth_axis(view), channel)
        on_plate = dataclasses.replace(entry, plate=f"{name} {channel}".strip())
        yield from list(_wells(live, source, on_plate, view)) or [entry]


def _wells(live: Live, source: Source, entry: Entry, view: View) -> Iterator[Entry]:
    metadata = source.layer.metadata
    if stitched_grid(metadata):
        for well, tile in stitched_wells(metadata, view):
            yield dataclasses.replace(entry, request=live.request(source, tile), well=well)
    elif FIELDS in metadata and len(view.sliders) >= 2:
        wells, fields, *_ = view.sliders
        for field in metadata[FIELDS]:
            request = live.request(source, view.at({wells: field.step, fields: field.number}))
            yield dataclasses.replace(
                entry,
                request=None if field.error else request,
                well=field.well,
                field=field.number,
                error=field.error,
            )


def _with_wells_from_names(entries: list[Entry]) -> list[Entry]:
    """Layers whose names differ only in a well's name make a plate."""
    named = []
    for entry in entries:
        if entry.well is None and (well := well_in_name(entry.layer)):
            plate = f"{entry.layer.replace(well.name, '*', 1)} {entry.channel}".strip()
            entry = dataclasses.replace(entry, well=well, plate=plate)
        named.append(entry)
    plates = [entry.plate for entry in named]
    return [n if plates.count(n.plate) > 1 else e for e, n in zip(entries, named, strict=True)]
