"""`iqa-client map`: from one plane to its picture."""

import dataclasses
import re
import sys
from contextlib import nullcontext

from iqa_client._cli.options import MapKind
from iqa_client._cli.output.progress import Progress, showing_progress
from iqa_client._jobs import Job
from iqa_client._result import Result
from iqa_client._scorer import Outputs, Scorer
from iqa_core.base.errors import ImageError
from iqa_core.base.outputs import OutputFile
from iqa_core.presentation.figure import LONGEST_SIDE, draw_figure
from iqa_core.presentation.saving import save_picture
from iqa_core.reading import ReadOptions, choose_plane, open_planes
from iqa_core.reading.folders import STDIN


def parse_index(text: str) -> dict[str, int]:
    pairs = [re.fullmatch(r"(\w+)=(\d+)", part) for part in text.replace(",", " ").split()]
    if not all(pairs):
        raise ValueError(f"--plane takes positions such as Z=9,C=0, not '{text}'")
    return {p[1].upper() if len(p[1]) == 1 else p[1]: int(p[2]) for p in pairs if p}


def write_map(
    scorer: Scorer,
    path: str,
    index: dict[str, int] | None,
    options: ReadOptions,
    kind: MapKind,
    out: OutputFile,
) -> Result:
    """Score one plane, draw it into `out`, and return its result."""
    model = scorer.model_info()
    if kind == MapKind.DISTORTION and not model.labels:
        raise ValueError(f"{model.name} has no classifier, so no map of distortions")
    try:
        source = sys.stdin.buffer if path == STDIN else path
        plane, warnings = choose_plane(open_planes(source, options), index)
        picture = plane.preview(LONGEST_SIDE) if plane.is_slide else plane.read()
    except ImageError as error:
        raise ImageError(f"{path}: {error}") from error
    with showing_progress([path]) if plane.is_slide else nullcontext(Progress()) as progress:
        plane = plane if plane.is_slide else dataclasses.replace(plane, decoded=picture)
        job = Job(path, plane, frozenset(warnings))
        result = scorer.score(job, Outputs(maps=True), alone=True, progress=progress.count_tiles)
    if result.score is None:
        cause = result.error or f"there is nothing to map ({', '.join(result.warnings)})"
        raise ImageError(f"{path}: {cause}")
    figure = draw_figure(picture.pixels, result, kind.value)
    save_picture(figure, out, quality=90)
    return result
