"""Adding and removing the panel's own layers without disturbing the user's."""

from typing import Any

from napari.layers import Image

OVERLAY, FINDINGS, NOT_JUDGED, BEST_PLANES = _MARKS = (
    "iqa_overlay",
    "iqa_findings",
    "iqa_not_judged",
    "iqa_best_planes",
)
"""Keys in a layer's metadata."""
_BRIGHT = 140


def is_ours(layer: Any) -> bool:
    """Such a layer is never scored, nor taken for regions."""
    return any(mark in layer.metadata for mark in _MARKS)


def add_quietly(viewer: Any, layer: Any) -> None:
    """napari selects a new layer, which would take away the controls that the user was at."""
    selection = viewer.layers.selection
    selected, active = set(selection), selection.active
    viewer.layers.insert(
        above_images(viewer) if OVERLAY in layer.metadata else len(viewer.layers), layer
    )
    if active is None:
        viewer.layers.selection = selected
    else:
        selection.active = active


def remove_quietly(viewer: Any, layer: Any, source: Any) -> None:
    """If it was selected then `source` is, and not its neighbour, which would then be scored."""
    layers = viewer.layers
    if layers.selection.active is layer and source in layers:
        layers.selection.active = source
    layers.remove(layer)


def readable_ink(image: Any) -> str:
    """A colour for text that stands out on an image layer, also on its brightest details."""
    return "#0020c0" if image.thumbnail[..., :3].mean() > _BRIGHT else "#ffff00"


def above_images(viewer: Any) -> int:
    """The place over every image, but under the masks and shapes that lie on them."""
    places = (n for n, x in enumerate(viewer.layers, 1) if isinstance(x, Image) and not is_ours(x))
    return max(places, default=0)
