"""The pictures of a report, and of what a network has learnt."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from iqa_core.base.arrays import Array, Pixels
from iqa_core.base.text import printable
from iqa_training.evaluation.scoring import Scored
from iqa_training.evaluation.statistics import fit_logistic, srocc

_PANEL_INCHES = 3.4
_MAX_COLUMNS = 5
SAVE_OPTIONS: dict[str, Any] = {"dpi": 120, "bbox_inches": "tight"}


def scatter(scored: Scored, title: str) -> Figure:
    """Ratings against scores, with the fitted logistic: all images, then each distortion."""
    groups = [("all", np.arange(len(scored.images))), *scored.by_distortion().items()]
    figure, panels = _panels(title, len(groups))
    for axes, (name, members) in zip(panels, groups, strict=True):
        scores, qualities = scored.scores[members], scored.qualities[members]
        curve = np.linspace(scores.min(), scores.max(), 100)
        axes.scatter(scores, qualities, 9, alpha=0.6, linewidths=0)
        axes.plot(curve, fit_logistic(scores, qualities)(curve), color="black", linewidth=1)
        axes.set_title(f"{_text(name)}: SROCC {srocc(scores, qualities):.3f}")
        axes.set(xlabel="Score", ylabel="Rated quality", xlim=(-2, 102), ylim=(-2, 102))
    return figure


def confusion(counts: Mapping[str, Mapping[str, int]], title: str) -> Figure:
    """From true distortion -> diagnosis -> images; shaded by the share of each row."""
    labels = list(next(iter(counts.values())))
    matrix = np.array([list(row.values()) for row in counts.values()])
    shares = matrix / matrix.sum(axis=1, keepdims=True)
    inches = 2.5 + 0.5 * max(matrix.shape)
    figure, (axes,) = _panels(title, 1, inches)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(matrix):
        colour = "white" if shares[row, column] > 0.6 else "black"
        axes.text(column, row, str(count), color=colour, ha="center", va="center")
    axes.set_xticks(range(len(labels)), map(_text, labels), rotation=45, ha="right")
    axes.set_yticks(range(len(counts)), map(_text, counts))
    axes.set(xlabel="Diagnosed", ylabel="True")
    return figure


def kernels(layers: Mapping[str, Array], title: str) -> Figure:
    """Each kernel is scaled by its own largest weight; mid grey is zero."""
    figure, panels = _panels(title, len(layers), 7 if len(layers) == 1 else _PANEL_INCHES)
    for axes, (name, weights) in zip(panels, layers.items(), strict=True):
        axes.imshow(_mosaic(weights), interpolation="nearest")
        axes.set_title(f"{name}: {len(weights)} of {weights.shape[2]} x {weights.shape[3]}")
        axes.set_axis_off()
    return figure


def feature_maps(pixels: Pixels, layers: Mapping[str, Array], title: str) -> Figure:
    """A row for each layer: the image, the maps' mean deviation, and the three that vary most."""
    figure, panels = _panels(title, _MAX_COLUMNS * len(layers), 2.6)
    for row, (name, maps) in enumerate(layers.items()):
        image, mean, *others = panels[row * _MAX_COLUMNS : (row + 1) * _MAX_COLUMNS]
        deviations = maps - np.median(maps, axis=(1, 2), keepdims=True)
        image.imshow(pixels)
        image.set_title(name)
        activity = np.abs(deviations).mean(0)
        mean.imshow(activity, cmap="gray", vmax=np.quantile(activity, 0.995))
        mean.set_title(f"Mean size of {len(maps)} maps")
        for axes, number in zip(others, np.argsort(-maps.std((1, 2))), strict=False):
            limit = np.quantile(np.abs(deviations[number]), 0.995) or 1
            axes.imshow(deviations[number], cmap="RdBu_r", vmin=-limit, vmax=limit)
            axes.set_title(f"Map {number + 1}")
    for axes in panels:
        axes.set_axis_off()
    return figure


def _mosaic(weights: Array) -> Array:
    count, _, height, width = weights.shape
    columns = math.ceil(math.sqrt(count))
    peaks = np.abs(weights).max(axis=(1, 2, 3), keepdims=True)
    tiles = np.ones((math.ceil(count / columns) * columns, height + 1, width + 1, 3))
    tiles[:count, :-1, :-1] = 0.5 + np.moveaxis(weights / np.where(peaks, peaks, 1), 1, -1) / 2
    return np.vstack([np.hstack(list(row)) for row in np.split(tiles, len(tiles) // columns)])


def _panels(title: str, count: int, inches: float = _PANEL_INCHES) -> tuple[Figure, list[Axes]]:
    columns = min(count, _MAX_COLUMNS)
    rows = math.ceil(count / columns)
    figure = Figure((inches * columns, inches * rows + 0.3), layout="constrained")
    figure.suptitle(_text(title))
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _text(name: str) -> str:
    """Names come from users' tables, where a dollar sign starts no formula."""
    return printable(name).replace("$", r"\$")
