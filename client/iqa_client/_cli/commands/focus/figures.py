"""Focus curves and maps of the best plane, as figures."""

import math
import os
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from iqa_client._cli.commands.focus.formats import describe_series
from iqa_core.base.outputs import OutputFile
from iqa_core.base.text import printable
from iqa_core.measures.focus.curve import map_limits
from iqa_core.measures.series import Focus
from iqa_core.presentation.channels import channel_colour
from iqa_core.presentation.saving import save_picture

_MAX_NAMED_CURVES = 8
_MAX_NAME_LENGTH = 50
_NO_PEAK = "#d0d0d0"
_STYLE: Any = {"text.parse_math": False, "font.size": 9}  # names may hold dollar signs


def draw_curves(records: Sequence[Focus], along: str, output: OutputFile) -> None:
    """Each curve as a share of its own peak. Many curves are coloured by channel."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure((7, 4.5), layout="constrained")
        axes, is_crowded = figure.add_subplot(), len(records) > _MAX_NAMED_CURVES
        keys = [_channel(record) if is_crowded else n for n, record in enumerate(records)]
        numbers, legend = {key: n for n, key in enumerate(dict.fromkeys(keys))}, {}
        for key, record in zip(keys, records, strict=True):
            colour = channel_colour(numbers[key])
            heights = np.divide(record.curve, max(record.curve) or 1)
            (line,) = axes.plot(heights, color=colour, linewidth=0.7 if is_crowded else 1.5)
            fill = "none" if record.warnings else colour
            axes.plot(heights.argmax(), heights.max(), "o", color=colour, markerfacecolor=fill)
            legend[key] = line, _channel(record) if is_crowded else _title(record)
        axes.set(xlabel=f"{along} plane", ylabel="Focus, as a share of the peak", ylim=(0, 1.05))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.spines[["top", "right"]].set_visible(False)
        lines, names = zip(*list(legend.values())[:_MAX_NAMED_CURVES], strict=True)
        figure.legend(lines, names, loc="outside lower center", frameon=False)
        _save(figure, output)


def draw_maps(records: Sequence[Focus], along: str, output: OutputFile) -> None:
    """A panel for each record, with the best plane of each region."""
    with matplotlib.rc_context(_STYLE):
        columns = math.ceil(math.sqrt(len(records)))
        rows = math.ceil(len(records) / columns)
        aspects = [np.divide(*np.shape(np.asarray(record.best_map))) for record in records]
        width = 6.2 if len(records) == 1 else 4.6
        height = 1.1 + (width - 1.4) * np.clip(max(aspects), 0.3, 1.2)
        figure = Figure((width * columns, height * rows), layout="constrained")
        for number, record in enumerate(records, 1):
            _draw_map(figure, figure.add_subplot(rows, columns, number), record, along)
        figure.supxlabel("Axes are in pixels. Grey regions have no clear peak.", fontsize=9)
        _save(figure, output)


def _draw_map(figure: Figure, axes: Axes, record: Focus, along: str) -> None:
    assert record.best_map is not None
    assert record.cell_size
    height, width = np.multiply(record.best_map.shape, record.cell_size)
    low, high = map_limits(record.best_map)
    colours = matplotlib.colormaps["viridis"].resampled(high - low + 1)
    image = axes.imshow(
        record.best_map,
        colours.with_extremes(bad=_NO_PEAK),
        vmin=low - 0.5,
        vmax=high + 0.5,
        extent=(0, width, height, 0),
        interpolation="nearest",
    )
    axes.set_title(_title(record, "\n"), fontsize=9)
    figure.colorbar(image, label=f"Best {along} plane", ticks=MaxNLocator(integer=True))


def _channel(record: Focus) -> str:
    return printable(record.names.get("channel", f"C={record.index.get('C', 0)}"))


def _title(record: Focus, separator: str = ": ") -> str:
    folder = os.path.dirname(os.path.normpath(str(record.path)))
    name = printable(describe_series(record).removeprefix(os.path.join(folder, "")))
    name = name if len(name) <= _MAX_NAME_LENGTH else f"…{name[-_MAX_NAME_LENGTH:]}"
    notes = [code.replace("_", " ") for code in record.warnings]
    return name + separator + ", ".join([f"best {record.best}", *notes])


def _save(figure: Figure, output: OutputFile) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        save_picture(figure, output, dpi=150)
