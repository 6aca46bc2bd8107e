"""A record's map and findings, drawn over its picture."""

from typing import Literal, get_args

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from iqa_core.base.arrays import Array, Pixels
from iqa_core.pipeline.result import Record
from iqa_core.presentation.colours import fault_colours, label_colour, label_colours, score_colours
from iqa_core.presentation.grades import grade_of
from iqa_core.presentation.wording import label_name

Show = Literal["faults", "quality", "distortion"]
"""Only the cells that are less than good; every cell's score; every cell's likeliest label."""

_FULL_MAP_OPACITY = 153
_HATCH = ((255, 255, 255, 150), (0, 0, 0, 150))
_BLACK_TEXT_MIN_LUMA = 128


def draw_overlay(pixels: Pixels, record: Record, show: Show = "faults") -> Image.Image:
    """Draw the map, if the record has one, and a named box around each finding.

    Args:
        pixels: The upright picture at any size, as [height, width, 3] sRGB.
        record: Its result.
        show: Which map. The two that cover everything are drawn over the picture in grey.

    Returns:
        An RGB image the size of `pixels`.

    Raises:
        ValueError: `show` is unknown, or names a full map that the record lacks.
    """
    picture = Image.fromarray(pixels)
    layer = map_layer(record, picture.size, show)
    picture = picture.copy() if show == "faults" else picture.convert("L").convert("RGB")
    picture.paste(layer, mask=layer)
    _draw_findings(picture, record)
    return picture


def map_layer(record: Record, size: tuple[int, int], show: Show = "faults") -> Image.Image:
    """The map alone, to lay over the picture. What was not judged is hatched.

    Args:
        record: A result. Without maps, its layer of faults is clear.
        size: The layer's width and height.
        show: Which map.

    Returns:
        An RGBA image.

    Raises:
        ValueError: `show` is unknown, or names a full map that the record lacks.
    """
    if show not in get_args(Show):
        raise ValueError(f"show is one of {', '.join(get_args(Show))}, not {show!r}")
    cells = record.distortion_map if show == "distortion" else record.quality_map
    if cells is None:
        if show == "faults":
            return Image.new("RGBA", size)
        raise ValueError(f"the result has no {show} map")
    if show == "distortion":
        palette = _translucent(label_colours(list(record.distortions)))
        method = Image.Resampling.NEAREST
    else:
        palette = fault_colours() if show == "faults" else _translucent(score_colours())
        method = Image.Resampling.BILINEAR
    layer = palette[_upsample(cells, record, size, method)]
    if record.judged_map is not None:
        unjudged = _upsample(record.judged_map, record, size, Image.Resampling.NEAREST) == 0
        layer[unjudged] = hatching(size)[unjudged]
    return Image.fromarray(layer)


def findings_layer(record: Record, size: tuple[int, int]) -> Image.Image:
    """The named boxes alone, as an RGBA image of `size` (width, height) that is otherwise clear."""
    layer = Image.new("RGBA", size)
    _draw_findings(layer, record)
    return layer


def hatching(size: tuple[int, int]) -> Pixels:
    """Diagonal lines that show on any background, as [height, width, 4] RGBA."""
    line = _line_width(size) // 2
    period = np.repeat(np.array([*_HATCH, *[(0, 0, 0, 0)] * 10], np.uint8), line, axis=0)
    diagonals = np.resize(period, (sum(size) - 1, 4))
    return np.lib.stride_tricks.sliding_window_view(diagonals, size[0], axis=0).swapaxes(1, 2)


def stamp_score(picture: Image.Image, record: Record) -> None:
    """Write the score and its grade in the picture's lower right corner."""
    text = "no score" if record.score is None else f"{record.score:.1f} {grade_of(record.score)}"
    _draw_tag(picture, text, picture.size, "#1b1b1f")


def _translucent(colours: Pixels) -> Pixels:
    return np.insert(colours, 3, _FULL_MAP_OPACITY, axis=1)


def _upsample(
    cells: Array, record: Record, size: tuple[int, int], method: Image.Resampling
) -> Array:
    assert record.width
    assert record.height
    assert record.cell_size
    # The last cells overhang the image.
    right = min(record.width / record.cell_size, cells.shape[1])
    bottom = min(record.height / record.cell_size, cells.shape[0])
    grid = Image.fromarray(cells.astype(np.float32).round().astype(np.uint8))
    return np.asarray(grid.resize(size, method, (0, 0, right, bottom)))


def _draw_findings(picture: Image.Image, record: Record) -> None:
    if not (record.width and record.height):
        return
    draw, line = ImageDraw.Draw(picture), _line_width(picture.size)
    scale = np.tile(np.divide(picture.size, (record.width, record.height)), 2)
    tags = []
    for finding in record.findings:
        x, y, width, height = finding.box
        left, top, right, bottom = np.rint(scale * (x, y, x + width, y + height)).astype(int)
        box = (left, top, max(left, right - 1), max(top, bottom - 1))
        colour = label_colour(finding.label, list(record.distortions))
        # White on both sides sets the line off from whatever lies under it.
        draw.rectangle(box, outline="white", width=line + 2)
        if min(right - left, bottom - top) > 2:
            inner = (left + 1, top + 1, right - 2, bottom - 2)
            draw.rectangle(inner, outline=colour, width=line)
        tags.append((label_name(finding.label), (left, top), colour))
    next_top: dict[tuple[int, int], int] = {}
    for text, (left, top), colour in tags:  # findings may share a corner
        below = next_top.get((left, top), top)
        next_top[left, top] = _draw_tag(picture, text, (left, below), colour)


def _draw_tag(picture: Image.Image, text: str, corner: tuple[int, int], colour: str) -> int:
    """Draw text on a coloured patch, moved to fit in the picture. Returns its lower edge."""
    size = max(11, max(picture.size) // 45)
    font, draw = ImageFont.load_default(size), ImageDraw.Draw(picture)
    width, height = round(draw.textlength(text, font)) + size, size * 3 // 2
    left = max(0, min(corner[0], picture.width - width))
    top = max(0, min(corner[1], picture.height - height))
    is_light = ImageColor.getcolor(colour, "L") > _BLACK_TEXT_MIN_LUMA  # type: ignore[operator]
    draw.rectangle((left, top, left + width, top + height), colour)
    draw.text(
        (left + width / 2, top + height / 2), text, "black" if is_light else "white", font, "mm"
    )
    return top + height


def _line_width(size: tuple[int, int]) -> int:
    return max(2, max(size) // 250)
