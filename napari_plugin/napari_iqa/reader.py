"""Opens microscopes' files, plates and folders as lazy layers, one for each channel."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from iqa_client import ImageError
from napari_iqa.layers.layouts import Layout, lay_out
from napari_iqa.layers.lazy import lazy_levels
from napari_iqa.scoring.origin import ORIGIN
from napari_iqa.scoring.plates import FIELDS

LayerData = tuple[Any, dict[str, Any], str]

_DEFAULT_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_NAMED_COLOURS = {
    "#ffffff": "gray",
    "#000000": "gray",
    "#ff0000": "red",
    "#00ff00": "green",
    "#0000ff": "blue",
    "#00ffff": "cyan",
    "#ff00ff": "magenta",
    "#ffff00": "yellow",
}
_MAX_WARNINGS = 3


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    """napari's hook. It offers this reader for every folder, so none is declined; URLs are."""
    paths = [path] if isinstance(path, str) else path
    return read_layers if all(map(os.path.exists, paths)) else None


def read_layers(path: str | list[str]) -> list[LayerData]:
    """Return the layers of a file, a folder or several files. Only the first image is visible.

    A plate's wells and fields become its first two sliders.

    Raises:
        ImageError: There is no image, or none can be read.
    """
    from napari_iqa.state.settings import Settings

    paths = [os.path.abspath(each) for each in ([path] if isinstance(path, str) else path)]
    layouts, problems = lay_out(paths, Settings.load().pattern)
    if not layouts and os.path.isdir(paths[0]) and (layers := _read_with_napari(paths[0])):
        return layers
    calibrated, layers = _calibrated_axes(layouts), []
    for layout in layouts:
        try:
            layers[:0] = list(_channel_layers(layout, calibrated, is_visible=not layers))
        except ImageError as error:
            problems.append(f"{layout.name}: {error}")
    if not layers:
        raise ImageError(problems[0] if problems else f"{paths[0]}: it holds no images")
    if more := problems[_MAX_WARNINGS:]:
        problems[_MAX_WARNINGS:] = [f"{len(more):,} more images cannot be read"]
    for problem in problems:
        warnings.warn(problem, stacklevel=1)  # napari shows it
    _align_sliders(layers)
    return layers


def reopen(viewer: Any, layers: Sequence[Any]) -> list[Any]:
    """Replace this reader's `layers` with their files as they are laid out now; return the new."""
    layer_data = read_layers(list(layers[0].metadata[ORIGIN].paths))
    for layer in layers:
        viewer.layers.remove(layer)
    return [viewer.add_image(data, **options) for data, options, _ in layer_data]


def _read_with_napari(path: str) -> list[LayerData]:
    """Return napari's own reading of a folder, such as a Zarr store that is not OME, if any."""
    from napari_builtins.io import napari_get_reader

    try:
        read = napari_get_reader(path)
        return [(layer[0], {}, "image") for layer in read(path)] if read else []
    except Exception:
        return []


def _calibrated_axes(layouts: Sequence[Layout]) -> set[str]:
    """Return the axes that are in micrometres wherever they occur: napari cannot mix units."""
    headers = [header for layout in layouts for header, _ in layout.channels]
    stated = {axis for header in headers for axis in header.spacing_um}
    return stated - {a for h in headers for a in (*h.axes, "Y", "X") if a not in h.spacing_um}


def _channel_layers(layout: Layout, calibrated: set[str], is_visible: bool) -> Iterator[LayerData]:
    labels, problems = (*layout.sliders, "Y", "X"), []
    for number, (header, origin) in enumerate(layout.channels):
        try:
            levels, limits = lazy_levels(origin, tuple(layout.sliders.values()))
        except ImageError as error:
            problems.append(error)
            if len(problems) == len(layout.channels):
                raise
            warnings.warn(f"{header.channel} {layout.name}: {error}", stacklevel=1)
            continue
        origin.array_name = levels[0].name
        options: dict[str, Any] = {
            "name": layout.name,
            "visible": is_visible,
            "rgb": levels[0].ndim > len(labels),
            "axis_labels": labels,
            "scale": [header.spacing_um.get(a, 1) if a in calibrated else 1 for a in labels],
            "units": ["um" if axis in calibrated else "pixel" for axis in labels],
            "contrast_limits": limits,
            "metadata": {ORIGIN: origin},
        }
        if layout.plate_fields:
            options["metadata"][FIELDS] = layout.plate_fields
        if len(layout.channels) > 1:
            options["name"] = f"{header.channel} {layout.name}".strip()
            options["colormap"] = _DEFAULT_COLOURS[number % len(_DEFAULT_COLOURS)]
            options["blending"] = "additive"
        if header.colour and not options["rgb"]:
            options["colormap"] = _NAMED_COLOURS.get(header.colour, header.colour)
        yield levels if len(levels) > 1 else levels[0], options, "image"


def _align_sliders(layers: list[LayerData]) -> None:
    """Shift each image that has no plane where the sliders start, or it would open black.

    napari starts them at the middle of the first layer.
    """
    start: dict[str, float] = {}
    for data, options, _ in layers:
        shape = (data[0] if isinstance(data, list) else data).shape
        options["translate"] = [0.0] * len(options["scale"])
        for n, axis in enumerate(options["axis_labels"][:-2]):
            step = options["scale"][n]
            middle = (shape[n] - 1) // 2 * step
            if start.setdefault(axis, middle) > (shape[n] - 1) * step:
                options["translate"][n] = start[axis] - middle
