"""napari's colour maps for each kind of map. Colour-blind readers can follow them all."""

from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap, DirectLabelColormap

from iqa_core.presentation.colours import fault_colours

OPACITY = 0.6
STATUS_COLOURS: dict[str | None, str] = {"pass": "#3f94d1", "fail": "#e66100", None: "#888888"}


def _faults() -> Any:
    """Return the colour map that, at `OPACITY`, looks as `iqa-client map` does."""
    colours = fault_colours() / 255
    colours[:, 3] = np.minimum(colours[:, 3] / OPACITY, 1)
    return Colormap(colours, name="faults")


COLOUR_MAPS = {"faults": _faults(), "quality": "viridis", "probability": "inferno"}


def numbered_colours(colours: dict[int, str]) -> Any:
    """Return a colour map for a Labels layer, in which any other number is clear."""
    return DirectLabelColormap(color_dict=dict.fromkeys((None, 0), "transparent") | colours)
