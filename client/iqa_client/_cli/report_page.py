"""`iqa-client report`: results are streamed into one page, which does its own sums and sorting."""

import base64
import contextlib
import dataclasses
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from PIL import Image

from iqa_client._cli.best_planes import best_planes
from iqa_client._cli.progress import Progress
from iqa_client._cli.verdict import Verdict
from iqa_client._client import Client
from iqa_client._jobs import Job
from iqa_client._result import Result
from iqa_core.base.arrays import Pixels
from iqa_core.base.cores import usable_cores
from iqa_core.base.errors import ImageError, ServerError
from iqa_core.base.files import replacing
from iqa_core.base.streaming import map_in_order
from iqa_core.base.text import printable
from iqa_core.presentation.colours import score_colours
from iqa_core.presentation.grades import WORDS
from iqa_core.presentation.wording import diagnosis, place

_THUMBNAIL_SIDE = 224
_MAP_SIDE = 32


@dataclass(frozen=True, kw_only=True)
class _Illustrated(Result):
    thumbnail: bytes = b""


def write_report(
    client: Client,
    jobs: Iterator[Job],
    concurrency: int | None,
    best_only: bool,
    out: Path,
    verdict: Verdict,
    progress: Progress,
) -> None:
    """If the server fails or the user interrupts, the page is written with what there is."""
    model = client.model_info()
    workers = concurrency or max(2, usable_cores())
    stopped: list[BaseException] = []

    def cards() -> Iterator[dict[str, Any]]:
        results = progress.count(
            map_in_order(lambda job: _illustrate(client, job), jobs, workers, Job.memory_share)
        )
        try:
            yield from map(_card, verdict.watch(best_planes(results) if best_only else results))
        except (ServerError, KeyboardInterrupt) as error:
            if not verdict.count:
                raise
            stopped.append(error)

    loader = jinja2.PackageLoader("iqa_client._cli", "page")
    template = jinja2.Environment(loader=loader, autoescape=True).get_template("report.html")
    settings = {"words": WORDS, "colours": score_colours().tolist()}
    page = template.stream(model=model, cards=cards(), stopped=stopped, settings=settings)
    with replacing(out) as partial, partial.open("w", encoding="utf-8") as file:
        file.writelines(page)
    if stopped:
        raise stopped[0]


def _illustrate(client: Client, job: Job) -> Result:
    thumbnail = b""
    if not isinstance(job.plane, ImageError):
        with contextlib.suppress(ImageError):  # scoring meets it again, and makes the record
            picture = job.plane.read()
            thumbnail = _thumbnail(picture.pixels)
            job = Job(job.path, dataclasses.replace(job.plane, decoded=picture))
    return _Illustrated(**vars(client._score_job(job, maps=True, alone=False)), thumbnail=thumbnail)


def _thumbnail(pixels: Pixels) -> bytes:
    step = max(1, max(pixels.shape) // (4 * _THUMBNAIL_SIDE))
    image, encoded = Image.fromarray(pixels[::step, ::step]), io.BytesIO()
    image.thumbnail((_THUMBNAIL_SIDE, _THUMBNAIL_SIDE))
    image.save(encoded, "WEBP", quality=55, method=2)
    return encoded.getvalue()


def _card(result: Result) -> dict[str, Any]:
    assert isinstance(result, _Illustrated)
    return {
        "name": printable(place(result)),
        "size": result.width and f"{result.width} \N{MULTIPLICATION SIGN} {result.height}",
        "score": result.score,
        "interval": result.interval,
        "label": result.distortion,
        "diagnosis": diagnosis(result) if result.distortion else None,
        "warnings": result.warnings,
        "error": result.error,
        "thumbnail": base64.b64encode(result.thumbnail).decode(),
        "map": _small_map(result),
    }


def _small_map(result: Result) -> dict[str, Any] | None:
    """Reduced by each block's worst cell, so that small damage in a large image still shows."""
    cells = result.quality_map
    if cells is None or not (result.width and result.height and result.cell_size):
        return None
    step = math.ceil(max(cells.shape) / _MAP_SIDE)
    for axis in (0, 1):
        cells = np.minimum.reduceat(cells, range(0, cells.shape[axis], step), axis)
    return {
        "columns": cells.shape[1],
        "extent": [
            round(side / result.cell_size / step, 2) for side in (result.width, result.height)
        ],
        "scores": base64.b64encode(cells.round().astype(np.uint8).tobytes()).decode(),
    }
