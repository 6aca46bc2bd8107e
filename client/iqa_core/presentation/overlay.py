"""A map drawn over its image, with a key."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from iqa_core.base.arrays import Array, Pixels
from iqa_core.pipeline.result import Result
from iqa_core.presentation.colours import label_colours, score_colours
from iqa_core.presentation.grades import WORDS, word_for
from iqa_core.presentation.wording import diagnosis
from iqa_core.reading import describe_index

_LONGEST_SIDE, _LEAST_WIDTH = 1600, 560
_OPACITY = 0.6
_PAD, _LINE = 16, 24
_INK, _PAPER = "#1b1b1f", "white"


def draw_quality(pixels: Pixels, result: Result) -> Image.Image:
    assert result.quality_map is not None
    picture = _fit(pixels)
    scores = _spread(result.quality_map, result, picture.size, Image.Resampling.BILINEAR)
    page, draw, top = _page(picture, score_colours()[scores.round().astype(int)], result, 3)
    width = page.width - 2 * _PAD
    bar = Image.fromarray(score_colours()[None]).resize((width, _LINE), Image.Resampling.BILINEAR)
    page.paste(bar, (_PAD, top))
    for step in range(6):
        x = _PAD + step * width / 5
        draw.text((x, top + _LINE + 4), str(20 * step), _INK, _font(14), "ma")
        if step < 5:
            draw.text((x + width / 10, top + _LINE + 4), WORDS[step], "#666", _font(14), "ma")
    return page


def draw_distortions(pixels: Pixels, result: Result) -> Image.Image:
    assert result.distortion_map is not None
    picture, labels = _fit(pixels), list(result.distortions)
    palette = label_colours(labels)
    cells = _spread(result.distortion_map, result, picture.size, Image.Resampling.NEAREST)
    present = np.unique(result.distortion_map)
    page, draw, top = _page(picture, palette[cells.astype(int)], result, 1 + -(-len(present) // 3))
    for place, label in enumerate(present):
        x, y = _PAD + place % 3 * (_LEAST_WIDTH // 3), top + place // 3 * _LINE
        draw.rectangle((x, y, x + 16, y + 16), tuple(palette[label]))
        draw.text((x + 24, y), labels[label], _INK, _font(14))
    return page


def _fit(pixels: Pixels) -> Image.Image:
    height, width = pixels.shape[:2]
    zoom = min(max(1, _LEAST_WIDTH / width), _LONGEST_SIDE / max(height, width))
    size = (max(1, round(width * zoom)), max(1, round(height * zoom)))
    return Image.fromarray(pixels).convert("L").resize(size, reducing_gap=2)


def _spread(cells: Array, result: Result, size: tuple[int, int], method: Image.Resampling) -> Array:
    assert result.width
    assert result.height
    assert result.cell_size
    # The last cells overhang the image.
    right = min(result.width / result.cell_size, cells.shape[1])
    bottom = min(result.height / result.cell_size, cells.shape[0])
    return np.asarray(
        Image.fromarray(cells.astype(np.float32)).resize(size, method, (0, 0, right, bottom))
    )


def _page(
    picture: Image.Image, colours: Array, result: Result, key_lines: int
) -> tuple[Image.Image, ImageDraw.ImageDraw, int]:
    """The overlay and its caption, and where the key starts."""
    size = (max(picture.width, _LEAST_WIDTH), picture.height + _PAD + (1 + key_lines) * _LINE)
    page = Image.new("RGB", size, _PAPER)
    blended = Image.blend(picture.convert("RGB"), Image.fromarray(colours), _OPACITY)
    page.paste(blended, ((page.width - picture.width) // 2, 0))
    draw = ImageDraw.Draw(page)
    caption = f"Score {result.score:.1f} ({word_for(result.score)})"
    caption += f" at {describe_index(result.index)}" if result.index else ""
    caption += f"    Diagnosis: {diagnosis(result)}" if result.distortion else ""
    room = (page.width - 2 * _PAD) / draw.textlength(caption, _font(17))
    draw.text((_PAD, picture.height + _PAD - 4), caption, _INK, _font(int(17 * min(1, room))))
    return page, draw, picture.height + _PAD + _LINE + 4


def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)
