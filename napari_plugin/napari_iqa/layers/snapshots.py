"""Layers that the user asks for and keeps: masks, and maps of the best plane."""

from typing import Any

import numpy as np
from napari.layers import Image, Labels
from numpy.typing import NDArray

from iqa_core.measures.focus.curve import FocusCurve, map_limits
from napari_iqa.layers.colours import OPACITY, numbered_colours
from napari_iqa.layers.managed import BEST_PLANES, add_layer
from napari_iqa.scoring.geometry import Placement
from napari_iqa.scoring.maps import trim

_MASK_COLOUR = "#00e5ff"  # in none of the maps
_LINE_WIDTHS_PER_SIDE = 200


def add_mask(viewer: Any, name: str, placement: Placement, mask: NDArray[np.uint8]) -> None:
    """`mask` has a pixel for each of the view's. It is outlined, since a tint is lost on a map."""
    layer = Labels(
        np.expand_dims(mask, list(placement.view.sliders)),
        name=name,
        affine=placement.affine((1, 1)),
        units=placement.units,
        opacity=1,
        colormap=numbered_colours({1: _MASK_COLOUR}),
    )
    layer.contour = max(2, max(mask.shape) // _LINE_WIDTHS_PER_SIDE)
    add_layer(viewer, layer)


def add_best_planes(
    viewer: Any, name: str, placement: Placement, axis: int, curve: FocusCurve
) -> None:
    """Each region's best plane along `axis`, shown on every plane of that stack."""
    view = placement.view
    pieces, size = trim(curve.best_map * view.factors[axis], curve.region_size, *view.shape)
    data = np.expand_dims(pieces, list(view.sliders))
    shape = [len(curve.values) if n == axis else side for n, side in enumerate(data.shape)]
    affine = placement.affine(size)
    affine[axis, axis] = placement.matrix[axis, axis] * view.factors[axis]
    affine[axis, -1] = placement.matrix[axis, -1]
    layer = Image(
        np.broadcast_to(data, shape),
        rgb=False,
        multiscale=False,
        name=name,
        affine=affine,
        units=placement.units,
        colormap="viridis",
        contrast_limits=map_limits(pieces),
        opacity=OPACITY,
        blending="translucent_no_depth",
        metadata={BEST_PLANES: True},
    )
    layer.colorbar.visible = True
    add_layer(viewer, layer)
