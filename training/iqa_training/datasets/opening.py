"""Recognising a data set's layout, and reading it."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path

from iqa_training.datasets import biq2021, csiq, espl, live, live_md, ratings_table, siqad, tid
from iqa_training.datasets.folder import Folder
from iqa_training.datasets.records import Dataset

# The file that marks a database's folder -> its reader.
_DATABASES: dict[str, Callable[[Folder], Dataset]] = {
    live.MARKER: live.read,
    **dict.fromkeys(live_md.MARKERS, live_md.read),
    csiq.MARKER: csiq.read,
    siqad.MARKER: siqad.read,
    tid.MARKER: tid.read,
    biq2021.MARKER: biq2021.read,
}


def open_dataset(
    path: Path, table: Path | None = None, scale: tuple[float, float] | None = None
) -> Dataset:
    """Read the ratings and find every image, or raise a `ValueError` that names the cause.

    Args:
        path: A database's folder, a folder of images, or a table beside its images.
        table: The table of ratings, if it is not the only one in the folder.
        scale: The ratings for the worst and the best quality, such as (1, 5) or (100, 0). Without
            it, a table's ratings are stretched over their own range, and DMOS is read as falling.

    Returns:
        The images with their ratings. No image is opened.
    """
    if path.is_file() and table is None:
        path, table = path.parent, path
    if not path.is_dir():
        raise ValueError(f"{path}: no such folder")
    dataset = _read(Folder(path), table)
    if scale is not None:
        _check_scale(dataset, scale)
        return dataclasses.replace(dataset, scale=scale)
    if dataset.scale[0] == dataset.scale[1]:
        raise ValueError(f"{table or path}: every rating is {dataset.scale[0]:g}")
    return dataset


def _read(folder: Folder, table: Path | None) -> Dataset:
    espl_lists = espl.find_lists(folder)
    if table is not None:
        if table.resolve() in [path.resolve() for path in espl_lists]:
            return espl.read(folder, table)
        reader = biq2021.read if table.name in biq2021.TABLES else ratings_table.read
        return reader(folder, table)
    for marker, read in _DATABASES.items():
        if folder.has(marker):
            return read(folder)
    if len(espl_lists) > 1:
        names = ", ".join(path.name for path in espl_lists)
        raise ValueError(f"{folder.root}: has several lists ({names}); name one with --table")
    if espl_lists:
        return espl.read(folder, espl_lists[0])
    return ratings_table.read(folder, ratings_table.find(folder.root))


def _check_scale(dataset: Dataset, scale: tuple[float, float]) -> None:
    worst, best = scale
    if worst == best or not math.isfinite(best - worst):
        raise ValueError(f"a scale needs two different numbers, not {worst:g} and {best:g}")
    for image in dataset.images:
        if not min(scale) <= image.rating <= max(scale):
            raise ValueError(
                f"{image.path}: its rating, {image.rating:g}, is off the scale "
                f"from {worst:g} to {best:g}"
            )
