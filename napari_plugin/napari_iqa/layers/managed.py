"""Adding and removing the panel's own layers without disturbing the user's."""

from typing import Any

from napari.layers import Image

OVERLAY, FINDINGS, NOT_JUDGED, BEST_PLANES, FAULTS, SATURATED = _MARKS = (
    "iqa_overlay",
    "iqa_findings",
    "iqa_not_judged",
    "iqa_best_planes",
    "iqa_faults",
    "iqa_saturated",
)
"""Keys in a layer's metadata."""
_BRIGHT_MEAN = 140


def is_managed(layer: Any) -> bool:
    """Whether the panel made `layer`, which is then neither scored nor taken for regions."""
    return any(mark in layer.metadata for mark in _MARKS)


def add_layer(viewer: Any, layer: Any) -> None:
    """Add `layer` without selecting it, which would take away the user's layer controls."""
    selection = viewer.layers.selection
    selected, active = set(selection), selection.active
    viewer.layers.insert(
        above_images(viewer) if OVERLAY in layer.metadata else len(viewer.layers), layer
    )
    if active is None:
        viewer.layers.selection = selected
    else:
        selection.active = active


def remove_layer(viewer: Any, layer: Any, source: Any) -> None:
    """Remove `layer`. If it was selected, select `source`, lest its neighbour be scored."""
    layers = viewer.layers
    if layers.selection.active is layer and source in layers:
        layers.selection.active = source
    layers.remove(layer)


def readable_text_colour(image: Any) -> str:
    """Return a colour for text that stands out on an image layer, also on its brightest details."""
    return "#0020c0" if image.thumbnail[..., :3].mean() > _BRIGHT_MEAN else "#ffff00"


def above_images(viewer: Any) -> int:
    """Return the index over every image, but under the masks and shapes that lie on them."""
    places = (
        n for n, x in enumerate(viewer.layers, 1) if isinstance(x, Image) and not is_managed(x)
    )
    return max(places, default=0)
