"""Focus series that are kept as a file for each plane."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from iqa_core.base.cores import usable_cores
from iqa_core.base.errors import ImageError
from iqa_core.base.streaming import map_in_order
from iqa_core.measures.detail import Detail, measure_detail
from iqa_core.measures.focus.curve import trace_focus
from iqa_core.measures.focus.numbering import is_numbered, order_series
from iqa_core.measures.focus.series import PIXELS_IN_FLIGHT, Focus, curve_fields
from iqa_core.reading import ReadOptions, open_planes

SIZES_DIFFER = "sizes_differ"
_LEAST_SHARED = 0.75  # of a side; planes that were aligned and cropped one by one differ a little


@dataclass(frozen=True)
class _Layout:
    """What a file holds. Files are opened twice, since there may be too many to keep open."""

    size: tuple[int, int]
    indices: list[dict[str, int]]
    names: list[dict[str, str]]


def focus_of_files(paths: Iterable[str], options: ReadOptions) -> Iterator[Focus]:
    """Take the files of each folder among `paths` as the planes of a series.

    Yields:
        A record for each series and channel, and an error for each file with no number.
    """
    folders: dict[str, list[str]] = {}
    for path in paths:
        if is_numbered(path):
            folders.setdefault(os.path.dirname(path), []).append(path)
        else:
            yield Focus(path=path, error="its name has no number, so it has no place in a series")
    for folder, files in folders.items():
        for pattern, series in order_series(files).items():
            name = os.path.join(folder, pattern) if pattern else folder or os.curdir
            try:
                yield from _focus_of_series(name, series, options)
            except ImageError as error:
                yield Focus(path=name, error=str(error))


def _focus_of_series(name: str, files: Sequence[str], options: ReadOptions) -> Iterator[Focus]:
    layouts = [_lay_out(file, options) for file in files]
    width, height = _shared_size(files, layouts)

    def measure(file: str) -> list[Detail]:
        details = []
        with _naming(file):
            for plane in open_planes(file, options):
                raw = plane.raw()
                top, left = (plane.size[1] - height) // 2, (plane.size[0] - width) // 2
                middle = slice(top, top + height), slice(left, left + width)
                valid = None if raw.valid is None else raw.valid[middle]
                details.append(measure_detail(raw.values[middle], valid))
        return details

    share = width * height / PIXELS_IN_FLIGHT
    by_channel = zip(*map_in_order(measure, files, usable_cores(), lambda _: share), strict=True)
    for index, names, details in zip(layouts[0].indices, layouts[0].names, by_channel, strict=True):
        curve = trace_focus(details)
        if any(layout.size != (width, height) for layout in layouts):
            curve.warnings.append(SIZES_DIFFER)
        fields = curve_fields(curve)
        yield Focus(path=name, index=index, names=names, best_file=files[curve.best], **fields)


def _lay_out(file: str, options: ReadOptions) -> _Layout:
    with _naming(file):
        planes = list(open_planes(file, options))
        if "Z" in planes[0].index or len({plane.size for plane in planes}) > 1:
            raise ImageError("it is a series by itself, so leave out --series")
    return _Layout(planes[0].size, [p.index for p in planes], [p.names for p in planes])


def _shared_size(files: Sequence[str], layouts: Sequence[_Layout]) -> tuple[int, int]:
    first, other = layouts[0], os.path.basename(files[0])
    if len(files) == 1:
        raise ImageError(f"{other} is its only numbered file")
    for file, layout in zip(files, layouts, strict=True):
        with _naming(file):
            if layout.indices != first.indices:
                raise ImageError(f"its channels or pages are not those of {other}")
            sides = zip(layout.size, first.size, strict=True)
            if any(min(pair) < _LEAST_SHARED * max(pair) for pair in sides):
                size, wanted = ("{} x {}".format(*each.size) for each in (layout, first))
                raise ImageError(f"it is {size} pixels, and {other} is {wanted}")
    return min(layout.size[0] for layout in layouts), min(layout.size[1] for layout in layouts)


@contextmanager
def _naming(file: str) -> Iterator[None]:
    try:
        yield
    except ImageError as error:
        raise ImageError(f"{os.path.basename(file)}: {error}") from error
