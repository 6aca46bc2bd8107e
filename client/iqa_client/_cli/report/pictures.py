"""What the page shows of one image: the picture, the overlay's two layers and a 100% crop."""

import base64
import functools
import io
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Pixels
from iqa_core.pipeline.findings import Finding
from iqa_core.pipeline.result import Record
from iqa_core.presentation.overlay import findings_layer, map_layer
from iqa_core.reading import Plane

_MAX_FULL_SIZE_COUNT = 200
_PICTURE_SIDES, _CROP_SIDES, _BOXES_SIDES = (112, 1400), (160, 448), (480, 800)
_MAP_SIDE = 96


@dataclass(frozen=True)
class Sizes:
    """The longer sides, in pixels."""

    picture: int
    crop: int

    @classmethod
    def for_count(cls, count: int, picture: int | None) -> Self:
        """Many images share the area of a few, so that any page stays small enough to open."""
        # Faster than the root, since small pictures take more bytes a pixel.
        scale = (_MAX_FULL_SIZE_COUNT / max(1, count)) ** 0.55
        fitted, crop = (_clamp(scale * sides[1], sides) for sides in (_PICTURE_SIDES, _CROP_SIDES))
        return cls(picture or fitted, crop)


def illustrate(plane: Plane, record: Record, sizes: Sizes) -> dict[str, Any]:
    """Pictures as WebP in base 64, by the names that the page knows. Raises `ImageError`."""
    picture = Image.fromarray(plane.preview(sizes.picture).pixels)
    quality = 70 if sizes.picture > _BOXES_SIDES[0] else 45
    layers: dict[str, Any] = {"picture": _webp(picture, quality=quality)}
    if record.quality_map is not None:
        # The browser can enlarge a smooth map, but not the hatching.
        side = _MAP_SIDE if record.judged_map is None else _BOXES_SIDES[1]
        layer = map_layer(record, _fit_size(plane.size, min(side, sizes.picture)))
        if layer.getbbox():
            layers["map"] = _webp(layer, quality=40, alpha_quality=40)
    if record.findings:
        boxes = tuple((finding.label, finding.box) for finding in record.findings)
        side = _clamp(sizes.picture, _BOXES_SIDES)
        layers["boxes"] = _boxes(boxes, tuple(record.distortions), plane.size, side)
    if record.score is not None:
        x, y = _crop_centre(record, np.asarray(picture))
        width, height = (min(sizes.crop, side) for side in plane.size)
        left = _clamp(x - width / 2, (0, plane.size[0] - width))
        top = _clamp(y - height / 2, (0, plane.size[1] - height))
        layers["cropBox"] = [left, top, width, height]
        crop = plane.region((left, top, width, height)).pixels
        layers["crop"] = _webp(Image.fromarray(crop), quality=92)
    return layers


def _crop_centre(record: Record, picture: Pixels) -> tuple[float, float]:
    """The point of the image to show at 100%, within the worst finding.

    A fault of the whole picture shows best, as does the lack of one, where there is most to see.
    Otherwise it is the lowest cell of the map, or without a map the middle of the box.
    """
    assert record.width
    assert record.height
    whole = (0, 0, record.width, record.height)
    left, top, width, height = box = record.findings[0].box if record.findings else whole
    if tuple(box) == whole:
        grey = Image.fromarray(picture).convert("L").resize((65, 65), Image.Resampling.BOX)
        levels = np.asarray(grey, np.float32)
        edges = np.abs(np.diff(levels, axis=0))[:, 1:] + np.abs(np.diff(levels, axis=1))[1:]
        row, column = divmod(int(edges.reshape(8, 8, 8, 8).sum(axis=(1, 3)).argmax()), 8)
        return (column + 0.5) * width / 8, (row + 0.5) * height / 8
    if record.quality_map is None or not record.cell_size:
        return left + width / 2, top + height / 2
    ys, xs = (np.indices(record.quality_map.shape) + 0.5) * record.cell_size
    inside = (left <= xs) & (xs <= left + width) & (top <= ys) & (ys <= top + height)
    if record.judged_map is not None:
        inside &= record.judged_map
    if not inside.any():
        return left + width / 2, top + height / 2
    lowest = record.quality_map[inside].argmin()
    return float(xs[inside][lowest]), float(ys[inside][lowest])


@functools.lru_cache(256)  # most findings are of the whole picture, and most pictures of one size
def _boxes(
    boxes: tuple[tuple[str, tuple[int, int, int, int]], ...],
    labels: tuple[str, ...],
    size: tuple[int, int],
    side: int,
) -> str:
    record = Record(
        path=None,
        width=size[0],
        height=size[1],
        distortions=dict.fromkeys(labels, 0),
        findings=[Finding(label, box, 0, 0) for label, box in boxes],
        model="",
    )
    return _webp(findings_layer(record, _fit_size(size, side)), lossless=True, quality=10)


def _fit_size(size: tuple[int, int], side: int) -> tuple[int, int]:
    width, height = (max(1, round(length * side / max(size))) for length in size)
    return width, height


def _clamp(value: float, limits: tuple[int, int]) -> int:
    return round(min(max(value, limits[0]), limits[1]))


def _webp(image: Image.Image, **settings: Any) -> str:
    encoded = io.BytesIO()
    image.save(encoded, "WEBP", method=1, **settings)
    return base64.b64encode(encoded.getvalue()).decode()
