"""Small pictures of fields, read again from their files."""

import base64
import contextlib
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image

from iqa_core.base.errors import ImageError
from iqa_core.measures.qc.records import FieldQc
from iqa_core.reading import RawPlane, ReadOptions, open_planes

_SIDE = 256
_DETAIL_SIDE = 88
_GAMMA = 0.7  # dim cells show beside bright ones
_SATURATED = (255, 40, 40)


@dataclass(frozen=True)
class Thumbnail:
    size: tuple[int, int]
    """Of the field."""
    whole: str
    """A data URL, with saturated pixels in red if they fail the field."""
    detail: str
    """A data URL of a part at full resolution, where blur and noise show."""


def make_thumbnails(
    records: Sequence[FieldQc], examples: Mapping[str, FieldQc], options: ReadOptions
) -> dict[int, Thumbnail]:
    """By the `id` of each record or example whose file can still be read.

    A channel's fields all take the display range of its example, so that a faint one looks faint.
    """
    thumbnails, windows = {}, dict[str, tuple[float, float]]()
    for batch in (list(examples.values()), records):
        for record, raw in _read(batch, options):
            channel = record.key["channel"]
            values = np.nan_to_num(raw.values.astype(np.float32), posinf=0, neginf=0)
            low, high = windows.get(channel) or np.quantile(values[::3, ::3], (0.001, 0.999))
            if channel in examples:
                windows[channel] = low, high
            levels = ((values - low) / (high - low or 1)).clip(0, 1) ** _GAMMA
            pixels = np.array(Image.fromarray((255 * levels).astype(np.uint8)).convert("RGB"))
            if any(finding.label == "saturated" for finding in record.findings):
                is_saturated = np.atleast_3d(raw.values) >= record.measures["saturation_level"]
                pixels[is_saturated.any(axis=2)] = _SATURATED
            thumbnails[id(record)] = _shrink(Image.fromarray(pixels))
    return thumbnails


def _read(records: Sequence[FieldQc], options: ReadOptions) -> Iterator[tuple[FieldQc, RawPlane]]:
    """Each file is opened once, as it may hold a whole plate."""
    by_path: dict[str, dict[frozenset[tuple[str, int]], FieldQc]] = {}
    for record in records:
        by_path.setdefault(str(record.path), {})[frozenset(record.index.items())] = record
    for path, remaining in by_path.items():
        with contextlib.suppress(ImageError):
            for plane in open_planes(path, options):
                if found := remaining.pop(frozenset(plane.index.items()), None):
                    yield found, plane.raw()
                if not remaining:
                    break


def _shrink(picture: Image.Image) -> Thumbnail:
    small = picture.copy()
    small.thumbnail((_SIDE, _SIDE), Image.Resampling.BOX)
    # The detail is of the block with the most contrast.
    side = min(_DETAIL_SIDE, *picture.size)
    columns, rows = (length // side for length in picture.size)
    grey = np.asarray(picture.getchannel("G"))[: rows * side, : columns * side]
    contrasts = grey.reshape(rows, side, columns, side)[:, ::4, :, ::4].std(axis=(1, 3))
    top, left = (side * int(at) for at in np.unravel_index(contrasts.argmax(), contrasts.shape))
    detail = picture.crop((left, top, left + side, top + side))
    return Thumbnail(picture.size, _data_url(small), _data_url(detail))


def _data_url(picture: Image.Image) -> str:
    picture.save(encoded := io.BytesIO(), "JPEG", quality=85)
    return "data:image/jpeg;base64," + base64.b64encode(encoded.getvalue()).decode()
