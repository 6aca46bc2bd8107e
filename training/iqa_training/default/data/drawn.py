"""Clean pictures of kinds that the photo sets lack: screens, drawings, fluorescence, walls."""

import functools
import string
from pathlib import Path

import cv2
import matplotlib
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from iqa_core.base.arrays import Array, Pixels
from iqa_training.damage.compression import resave
from iqa_training.damage.ranges import between, to_pixels

# Matplotlib's own fonts, so that the pictures do not depend on what the system has installed.
FONTS = ("DejaVuSans", "DejaVuSans-Bold", "DejaVuSansMono", "DejaVuSerif", "STIXGeneral", "cmss10")
_STAINS = ((1, 1, 1), (1, 1, 1), (1, 1, 1), (0.1, 1, 0.1), (1, 0.1, 0.1), (0.15, 0.3, 1), (1, 0, 1))
_PANELS = {"text": 0.5, "chart": 0.08, "photo": 0.14, "banner": 0.16, "empty": 0.12}

Colour = tuple[int, ...]


def screen(height: int, width: int, photo: Pixels, rng: Generator) -> Pixels:
    """Panels of text, buttons, charts and thumbnails in a light or a dark theme."""
    dark = rng.random() < 0.4
    image = Image.new("RGB", (width, height), _shade(dark, rng))
    for left, top, right, bottom in _split((0, 0, width, height), int(rng.integers(1, 5)), rng):
        size = (right - left, bottom - top)
        is_dark = dark != (rng.random() < 0.12)
        panel = Image.new("RGB", size, _shade(is_dark, rng))
        content = rng.choice(list(_PANELS), p=list(_PANELS.values()))
        if content == "photo" and max(size) <= min(photo.shape[:2]):
            panel = Image.fromarray(photo).resize(size, Image.Resampling.LANCZOS)
        elif content == "chart":
            _draw_chart(panel, rng)
        elif content == "banner":
            panel = _banner(*size, rng)
        elif content != "empty":
            _draw_text(panel, is_dark, rng)
        if rng.random() < 0.5:
            ImageDraw.Draw(panel).rectangle((0, 0, *size), outline=_shade(not dark, rng, 140))
        image.paste(panel, (left, top))
    return np.asarray(_as_window(image, rng) if rng.random() < 0.3 else image)


def drawing(height: int, width: int, rng: Generator) -> Pixels:
    """Flat shapes in a few colours, which may be outlined or lie in bands, as in a cartoon."""
    palette = rng.integers(0, 256, (rng.integers(3, 14), 3))
    palette = palette + rng.random() ** 2 * (rng.integers(0, 256, 3) - palette)
    size, line = np.array([2 * width, 2 * height]), int(rng.choice([0, 0, 3, 6]))
    paper = np.full(3, 255) if rng.random() < 0.4 else palette[0]
    canvas = to_pixels(paper * shading(size[1], size[0], rng.choice([0, 0, 0.4]), rng))
    for extent in np.sort(rng.random(rng.integers(5, 70)) ** 3)[::-1]:
        angles = np.sort(rng.uniform(0, 2 * np.pi, rng.choice([3, 4, 6, 60, 60])))
        radii = 1 + rng.uniform(0, 0.4) * np.sin(rng.integers(6) * angles)
        outline = radii[:, None] * np.c_[np.cos(angles), np.sin(angles)] * rng.uniform(0.4, 1, 2)
        points = [((rng.random(2) + (0.02 + 0.5 * extent) * outline) * size).astype(np.int32)]
        cv2.fillPoly(canvas, points, rng.choice(palette).tolist())
        if line:
            cv2.polylines(canvas, points, True, (20, 20, 20), line)
    return np.asarray(Image.fromarray(canvas).reduce(2))


def fluorescence(height: int, width: int, rng: Generator) -> Pixels:
    """Puncta, filaments and textured nuclei, in focus on a dark field."""
    light: Array = np.zeros((height, width, 3), np.float32)
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        stain = np.array(_STAINS[rng.integers(len(_STAINS))], np.float32)
        light += _stained_structures(height, width, rng)[..., None] * stain
    light = light / max(float(light.max()), 1e-6) * rng.uniform(110, 300) + rng.uniform(0, 18)
    grain = rng.standard_normal((height, width, 1), np.float32) * rng.uniform(0, 0.3)
    return to_pixels(light + grain * np.sqrt(light))


def page(height: int, width: int, rng: Generator) -> Pixels:
    """A few lines of text, rendered or scanned."""
    dark = rng.random() < 0.15
    image = Image.new("RGB", (width, height), _shade(dark, rng))
    for _ in range(rng.integers(1, 4)):
        left, top = (int(side * rng.uniform(0.05, 0.7)) for side in (width, height))
        box = (left, top, int(width * rng.uniform(0.8, 0.95)), top + int(rng.integers(60, 160)))
        panel = Image.new("RGB", image.crop(box).size, image.getpixel((0, 0)))
        _draw_text(panel, dark, rng)
        image.paste(panel, box)
    if rng.random() < 0.5:
        return np.asarray(image)
    scanned = cv2.GaussianBlur(np.asarray(image, np.float32), (0, 0), rng.uniform(0.3, 0.6))
    grain = rng.standard_normal((height, width, 1), np.float32) * rng.uniform(0.5, 2.5)
    return to_pixels(scanned * shading(height, width, rng.uniform(0, 0.15), rng) + grain)


def spots(height: int, width: int, rng: Generator) -> Pixels:
    """Beads or single molecules, in focus on a camera's dark level."""
    light, count = np.zeros((height, width), np.float32), round(between(3, 150, rng.random()))
    light[rng.integers(height, size=count), rng.integers(width, size=count)] = rng.uniform(
        0.3, 1, count
    )
    blurred = cv2.GaussianBlur(light, (0, 0), rng.uniform(0.8, 2))
    stain = np.array(_STAINS[rng.integers(len(_STAINS))], np.float32)
    grain = rng.standard_normal((height, width), np.float32) * rng.uniform(0, 3)
    values = blurred / blurred.max() * rng.uniform(90, 300) + rng.uniform(0, 20) + grain
    return to_pixels(values[..., None] * stain)


def wall(height: int, width: int, rng: Generator) -> Pixels:
    """Nothing to see: any colour, unevenly lit, with faint plaster, grain and a codec's traces."""
    colours = [rng.uniform(0, 255, 3), rng.uniform(60, 230) + rng.normal(0, 12, 3)]
    colours += [rng.uniform(0, 14) + rng.uniform(0, 4, 3), rng.uniform(240, 255) + np.zeros(3)]
    values = colours[rng.integers(len(colours))] * shading(
        height, width, rng.random() ** 2 * 0.6, rng
    )
    plaster = cv2.GaussianBlur(rng.standard_normal((height, width)), (0, 0), rng.uniform(0.6, 4))
    values += (plaster / plaster.std() * rng.choice([0, rng.uniform(0, 4)]))[..., None]
    values += rng.standard_normal((height, width, rng.choice([1, 3]))) * between(
        0.4, 14, rng.random()
    )
    pixels = to_pixels(values)
    return (
        resave(pixels, "JPEG", quality=int(rng.integers(20, 98))) if rng.random() < 0.7 else pixels
    )


def shading(height: int, width: int, depth: float, rng: Generator) -> Array:
    corners = 1 - depth * rng.random((rng.integers(2, 4),) * 2)
    return np.asarray(
        cv2.resize(corners, (width, height), interpolation=cv2.INTER_CUBIC)[..., None]
    )


def _stained_structures(height: int, width: int, rng: Generator) -> Array:
    bodies, details = np.zeros((2, height, width), np.uint8)
    radius = rng.uniform(8, 70)
    has_filaments, has_puncta = rng.random(2) < 0.5
    for _ in range(1 + int(height * width / radius**2 * rng.uniform(0.005, 0.08))):
        centre = rng.uniform(0.1, 0.9, 2) * (width, height)
        axes = radius * rng.uniform(1.2, 2.2, 2)
        shape = (tuple(centre), tuple(axes), rng.uniform(0, 180))
        cv2.ellipse(bodies, shape, (int(rng.integers(90, 255)),), -1, cv2.LINE_AA)
        for _ in range(int(radius / 4) * has_filaments):
            heading = rng.uniform(0, 7) + np.cumsum(rng.normal(0, 0.25, 14))
            path = centre + np.cumsum(np.c_[np.cos(heading), np.sin(heading)], 0) * radius / 6
            level = (int(rng.integers(60, 255)),)
            cv2.polylines(details, [path.astype(np.int32)], False, level, 1, cv2.LINE_AA)
        for x, y in rng.normal(centre, radius * 0.6, (int(radius) * has_puncta, 2)).astype(int):
            cv2.circle(details, (x, y), int(rng.integers(1, 4)), (int(rng.integers(60, 255)),), -1)
    texture = cv2.GaussianBlur(rng.standard_normal((height, width)), (0, 0), rng.uniform(1, 3))
    textured = bodies * np.exp(texture / texture.std() * rng.uniform(0.08, 0.35))
    dimming = rng.uniform(0.1, 0.7) if has_filaments or has_puncta else 1
    scene = (textured * dimming + details).astype(np.float32)
    in_focus: Array = cv2.GaussianBlur(scene, (0, 0), rng.uniform(0.5, 1.1))
    return np.asarray(in_focus + rng.uniform(0, 0.4) * cv2.GaussianBlur(scene, (0, 0), 5))


def _split(box: tuple[int, ...], depth: int, rng: Generator) -> list[tuple[int, ...]]:
    left, top, right, bottom = box
    if depth == 0 or min(right - left, bottom - top) < 60:
        return [box]
    share = rng.uniform(0.15, 0.85)
    if rng.random() < 0.5:
        cut = int(left + share * (right - left))
        halves = [(left, top, cut, bottom), (cut, top, right, bottom)]
    else:
        cut = int(top + share * (bottom - top))
        halves = [(left, top, right, cut), (left, cut, right, bottom)]
    return [part for half in halves for part in _split(half, depth - 1, rng)]


def _draw_text(panel: Image.Image, dark: bool, rng: Generator) -> None:
    draw = ImageDraw.Draw(panel)
    size = int(rng.choice([11, 12, 13, 14, 16, 18, 22, 28, 40, 56]))
    face = font(FONTS[rng.integers(len(FONTS))], size)
    letters = list(string.ascii_lowercase + "eeeaaotn      .ASTM012")
    ink = _shade(not dark, rng, 90)
    # A dialogue has a few short labels with much room between them.
    spacing, longest = (rng.uniform(3, 7), 0.7) if rng.random() < 0.3 else (rng.uniform(1.3, 3), 2)
    for top in range(int(rng.integers(4, 30)), panel.height, int(size * spacing)):
        length = int(rng.uniform(0, longest) * panel.width / size)
        left = int(rng.choice([10, 10, 10, 40]))
        if rng.random() < 0.12:
            box = (left - 6, top - 3, left + length * size // 2, top + size + 5)
            draw.rounded_rectangle(box, int(rng.integers(8)), _accent(rng))
        colour = _accent(rng) if rng.random() < 0.2 else ink
        draw.text((left, top), "".join(rng.choice(letters, length)), colour, face)


def _banner(width: int, height: int, rng: Generator) -> Image.Image:
    """A bold colour or a gradient, with a heading or a card that casts a soft shadow."""
    colour = np.clip(rng.integers(-60, 320, 3), 0, 255)
    values: Array = colour * shading(height, width, rng.choice([0, 0, 0.5]), rng)
    left, top = (int(side * rng.uniform(0.1, 0.4)) for side in (width, height))
    card = np.s_[top : height - top, left : width - left]
    if rng.random() < 0.4:
        shadow = np.zeros((height, width), np.float32)
        shadow[card] = rng.uniform(0.2, 0.6)
        values *= 1 - cv2.GaussianBlur(shadow, (0, 0), rng.uniform(3, 15))[..., None]
        values[card] = _shade(rng.random() < 0.4, rng)
    panel = Image.fromarray(to_pixels(values))
    bottom = min(height - top, top + int(rng.integers(50, 250)))
    words = panel.crop((left, top, width - left, bottom))
    _draw_text(words, values[card].mean() < 128, rng)
    panel.paste(words, (left, top))
    return panel


def _as_window(screen: Image.Image, rng: Generator) -> Image.Image:
    """The screen's middle, with round corners and a shadow, on a desktop."""
    left, top = (int(side * rng.uniform(0.03, 0.2)) for side in screen.size)
    mask = Image.new("L", screen.size)
    box = (left, top, screen.width - left, screen.height - top)
    ImageDraw.Draw(mask).rounded_rectangle(box, int(rng.integers(4, 30)), 255)
    shadow = cv2.GaussianBlur(np.asarray(mask), (0, 0), rng.uniform(4, 16))[..., None] / 255
    colour = _accent(rng) if rng.random() < 0.4 else _shade(rng.random() < 0.5, rng)
    desktop = colour * shading(screen.height, screen.width, rng.choice([0, 0, 0.5]), rng)
    behind = Image.fromarray(to_pixels(desktop * (1 - rng.uniform(0, 0.7) * shadow)))
    return Image.composite(screen, behind, mask)


def _draw_chart(panel: Image.Image, rng: Generator) -> None:
    large = panel.resize((panel.width * 2, panel.height * 2))
    draw = ImageDraw.Draw(large)
    xs = np.linspace(0, large.width, int(rng.integers(5, 30)))
    for x in xs:
        draw.line((x, 0, x, large.height), (150, 150, 150))
    for _ in range(rng.integers(1, 4)):
        points = list(zip(xs, rng.uniform(0, large.height, len(xs)), strict=True))
        if rng.random() < 0.3:
            draw.polygon([(0, large.height), *points, large.size], _accent(rng))
        draw.line(points, _accent(rng), int(rng.integers(2, 7)))
    panel.paste(large.reduce(2))


def _shade(dark: bool, rng: Generator, span: int = 45) -> Colour:
    level = np.clip(rng.integers(-15, span) + rng.integers(0, 10, 3) * rng.integers(2), 0, 255)
    return tuple(int(value) for value in (level if dark else 255 - level))


def _accent(rng: Generator) -> Colour:
    return tuple(int(value) for value in rng.integers(20, 240, 3))


@functools.cache
def font(name: str, size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", f"{name}.ttf"), size)
