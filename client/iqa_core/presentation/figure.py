"""An overlay on a page, with a caption and a legend, to be read by itself."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from iqa_core.base.arrays import Pixels
from iqa_core.pipeline.result import Record
from iqa_core.presentation.colours import fault_colours, label_colours, score_colours
from iqa_core.presentation.grades import GRADES, grade_of
from iqa_core.presentation.overlay import Show, draw_overlay, hatching
from iqa_core.presentation.wording import describe_faults, label_name
from iqa_core.reading import describe_index

LONGEST_SIDE = 1600
_MIN_WIDTH = 560
_PAD, _LINE, _SWATCH = 16, 24, 16
_SWATCHES_PER_LINE = 3
_TEXT, _MUTED_TEXT, _BACKGROUND = "#1b1b1f", "#666666", "white"


def draw_figure(pixels: Pixels, record: Record, show: Show = "faults") -> Image.Image:
    """The overlay, 560 to 1,600 pixels wide where its shape allows, above a caption and a legend.

    Args:
        pixels: The upright picture at any size, as [height, width, 3] sRGB.
        record: Its result, with a score and maps.
        show: Which map.

    Returns:
        An RGB image.
    """
    picture = draw_overlay(_fit(pixels), record, show)
    width = max(picture.width, _MIN_WIDTH)
    parts = [picture, _caption(record, width)]
    if show != "distortion":
        parts.append(_colour_bar(fault_colours() if show == "faults" else score_colours(), width))
    parts.append(_swatches(_legend_entries(record, show), width))
    page = Image.new("RGB", (width, sum(part.height for part in parts)), _BACKGROUND)
    top = 0
    for part in parts:
        page.paste(part, ((width - part.width) // 2, top))
        top += part.height
    return page


def _fit(pixels: Pixels) -> Pixels:
    height, width = pixels.shape[:2]
    zoom = min(max(1, _MIN_WIDTH / width), LONGEST_SIDE / max(height, width))
    size = (max(1, round(width * zoom)), max(1, round(height * zoom)))
    return np.asarray(Image.fromarray(pixels).resize(size, reducing_gap=2))


def _caption(record: Record, width: int) -> Image.Image:
    text = f"Score {record.score:.1f} ({grade_of(record.score)})"
    text += f" at {describe_index(record.index)}" if record.index else ""
    faults = describe_faults(record)
    text += f"    Faults: {faults}" if faults != "-" else ""
    strip, draw = _strip(width, _PAD + _LINE + 4)
    scale = (width - 2 * _PAD) / draw.textlength(text, _font(17))
    draw.text((_PAD, _PAD - 4), text, _TEXT, _font(max(1, int(17 * min(1, scale)))))
    return strip


def _colour_bar(colours: Pixels, width: int) -> Image.Image:
    strip, draw = _strip(width, 2 * _LINE + 4)
    length = width - 2 * _PAD
    bar = Image.fromarray(colours[None]).convert("RGBA").resize((length, _LINE))
    strip.paste(bar, (_PAD, 0), bar)
    draw.rectangle((_PAD, 0, _PAD + length, _LINE), outline=_MUTED_TEXT)
    for step in range(6):
        x = _PAD + step * length / 5
        draw.text((x, _LINE + 4), str(20 * step), _TEXT, _font(14), "ma")
        if step < 5:
            draw.text((x + length / 10, _LINE + 4), GRADES[step], _MUTED_TEXT, _font(14), "ma")
    return strip


def _legend_entries(record: Record, show: Show) -> dict[str, Image.Image]:
    size, labels, entries = (_SWATCH, _SWATCH), list(record.distortions), {}
    if show == "distortion" and record.distortion_map is not None:
        judged = ... if record.judged_map is None else record.judged_map
        for label in np.unique(record.distortion_map[judged]):
            colour = tuple(label_colours(labels)[label].tolist())
            entries[label_name(labels[label])] = Image.new("RGBA", size, colour)
    if record.judged_map is not None:
        entries["not judged"] = Image.fromarray(hatching(size).copy())
    return entries


def _swatches(entries: dict[str, Image.Image], width: int) -> Image.Image:
    strip, draw = _strip(width, -(-len(entries) // _SWATCHES_PER_LINE) * _LINE + _PAD // 2)
    for position, (name, swatch) in enumerate(entries.items()):
        line, column = divmod(position, _SWATCHES_PER_LINE)
        x, y = _PAD + column * (_MIN_WIDTH // _SWATCHES_PER_LINE), line * _LINE
        strip.paste(swatch, (x, y), swatch)
        draw.rectangle((x, y, x + _SWATCH, y + _SWATCH), outline=_MUTED_TEXT)
        draw.text((x + _SWATCH + 8, y), name, _TEXT, _font(14))
    return strip


def _strip(width: int, height: int) -> tuple[Image.Image, ImageDraw.ImageDraw]:
    strip = Image.new("RGB", (width, height), _BACKGROUND)
    return strip, ImageDraw.Draw(strip)


def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)
