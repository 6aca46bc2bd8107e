"""The pictures of a report, and of what a network has learnt."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from iqa_core.base.arrays import Array, Pixels
from iqa_core.base.files import replacing
from iqa_core.base.text import printable
from iqa_training.evaluation.scoring import Scored
from iqa_training.evaluation.statistics import fit_logistic, srocc

_PANEL_INCHES = 3.4
_MOST_COLUMNS = 5
_FORMATS = ("png", "pdf", "svg")


def scatter(path: Path, scored: Scored, title: str) -> None:
    """Ratings against scores, with the fitted logistic: all images, then each distortion."""
    groups = [("all", np.arange(len(scored.images))), *scored.by_distortion().items()]
    with _panels(path, title, len(groups)) as panels:
        for axes, (name, members) in zip(panels, groups, strict=True):
            scores, qualities = scored.scores[members], scored.qualities[members]
            curve = np.linspace(scores.min(), scores.max(), 100)
            axes.scatter(scores, qualities, 9, alpha=0.6, linewidths=0)
            axes.plot(curve, fit_logistic(scores, qualities)(curve), color="black", linewidth=1)
            axes.set_title(f"{printable(name)}: SROCC {srocc(scores, qualities):.3f}")
            axes.set(xlabel="Score", ylabel="Rated quality", xlim=(-2, 102), ylim=(-2, 102))


def confusion(path: Path, counts: Mapping[str, Mapping[str, int]], title: str) -> None:
    """From true distortion -> diagnosis -> images; shaded by the share of each row."""
    labels = list(next(iter(counts.values())))
    matrix = np.array([list(row.values()) for row in counts.values()])
    shares = matrix / matrix.sum(axis=1, keepdims=True)
    inches = 2.5 + 0.5 * max(matrix.shape)
    with _panels(path, title, 1, inches) as (axes,):
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), count in np.ndenumerate(matrix):
            colour = "white" if shares[row, column] > 0.6 else "black"
            axes.text(column, row, str(count), color=colour, ha="center", va="center")
        axes.set_xticks(range(len(labels)), map(printable, labels), rotation=45, ha="right")
        axes.set_yticks(range(len(counts)), map(printable, counts))
        axes.set(xlabel="Diagnosed", ylabel="True")


def kernels(path: Path, layers: Mapping[str, Array], title: str) -> None:
    """Each kernel is scaled by its own largest weight; mid grey is zero."""
    with _panels(path, title, len(layers), 7 if len(layers) == 1 else _PANEL_INCHES) as panels:
        for axes, (name, weights) in zip(panels, layers.items(), strict=True):
            axes.imshow(_mosaic(weights), interpolation="nearest")
            axes.set_title(f"{name}: {len(weights)} of {weights.shape[2]} x {weights.shape[3]}")
            axes.set_axis_off()


def feature_maps(path: Path, pixels: Pixels, layers: Mapping[str, Array], title: str) -> None:
    """A row for each layer: the image, the maps' mean deviation, and the three that vary most."""
    with _panels(path, title, _MOST_COLUMNS * len(layers), 2.6) as panels:
        for row, (name, maps) in enumerate(layers.items()):
            image, mean, *others = panels[row * _MOST_COLUMNS : (row + 1) * _MOST_COLUMNS]
            deviations = maps - np.median(maps, axis=(1, 2), keepdims=True)
            image.imshow(pixels)
            image.set_title(name)
            activity = np.abs(deviations).mean(0)
            mean.imshow(activity, cmap="gray", vmax=np.quantile(activity, 0.995))
            mean.set_title(f"Mean size of {len(maps)} maps")
            for axes, number in zip(others, np.argsort(-maps.std((1, 2))), strict=False):
                reach = np.quantile(np.abs(deviations[number]), 0.995) or 1
                axes.imshow(deviations[number], cmap="RdBu_r", vmin=-reach, vmax=reach)
                axes.set_title(f"Map {number + 1}")
        for axes in panels:
            axes.set_axis_off()


def _mosaic(weights: Array) -> Array:
    count, _, height, width = weights.shape
    columns = math.ceil(math.sqrt(count))
    peaks = np.abs(weights).max(axis=(1, 2, 3), keepdims=True)
    tiles = np.ones((math.ceil(count / columns) * columns, height + 1, width + 1, 3))
    tiles[:count, :-1, :-1] = 0.5 + np.moveaxis(weights / np.where(peaks, peaks, 1), 1, -1) / 2
    return np.vstack([np.hstack(list(row)) for row in np.split(tiles, len(tiles) // columns)])


@contextmanager
def _panels(
    path: Path, title: str, count: int, inches: float = _PANEL_INCHES
) -> Iterator[list[Axes]]:
    if (kind := path.suffix.lower().removeprefix(".")) not in _FORMATS:
        raise ValueError(f"{path}: name a .png, .pdf or .svg file")
    columns = min(count, _MOST_COLUMNS)
    rows = math.ceil(count / columns)
    # Names come from users' tables, where a dollar sign starts no formula.
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False}):
        figure = Figure((inches * columns, inches * rows + 0.3), layout="constrained")
        figure.suptitle(printable(title))
        yield [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
        with replacing(path) as partial:
            figure.savefig(partial, format=kind, dpi=120, bbox_inches="tight")
