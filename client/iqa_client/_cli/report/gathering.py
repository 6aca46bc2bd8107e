"""Results and their pictures, from images or from saved results."""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from iqa_client._cli.best_planes import best_planes, in_focus
from iqa_client._cli.inputs import find_work
from iqa_client._cli.options import Inputs, Reading
from iqa_client._cli.output.progress import showing_progress
from iqa_client._cli.output.verdict import Verdict
from iqa_client._cli.report.pictures import Sizes, illustrate
from iqa_client._cli.report.writing import Entry, PictureStore, write_page
from iqa_client._groups import Examined, Examiner, decoded, mark_groups, number_shots, taken_s
from iqa_client._jobs import Job, find_jobs
from iqa_client._result import Result
from iqa_client._saved import read_results
from iqa_client._scorer import Outputs, Scorer
from iqa_core.base.cores import usable_cores
from iqa_core.base.errors import ImageError, ServerError
from iqa_core.base.streaming import map_in_order
from iqa_core.commands.running import complain
from iqa_core.reading import Plane, ReadOptions
from iqa_core.reading.folders import find_images, is_image


@dataclass(frozen=True)
class Request:
    out: Path
    reading: Reading
    best_only: bool
    similarity: float | None
    """None for no groups."""
    picture_size: int | None
    concurrency: int | None

    @property
    def workers(self) -> int:
        return self.concurrency or max(2, usable_cores())


def report_images(scorer: Scorer, inputs: Inputs, request: Request, verdict: Verdict) -> None:
    """If the server fails or the user interrupts, the page is written with what there is."""
    jobs, model = find_work(inputs, request.reading), scorer.model_info()
    examiner, files = (
        Examiner(scorer),
        sum(1 for _ in find_images(inputs.countable or [], quiet=True)),
    )
    started = itertools.count(1)
    done: list[tuple[Examined, Entry]] = []
    stopped: BaseException | None = None

    def work(job: Job) -> tuple[Examined, Entry]:
        # A list on stdin, or a stack, holds more than could be counted at the start.
        number = next(started)
        sizes = Sizes.for_count(files if number <= files else 3 * number, request.picture_size)
        job, outputs, tiles = decoded(job), Outputs(maps=True), progress.count_tiles
        if request.similarity is None:
            examined = Examined(scorer.score(job, outputs, alone=False, progress=tiles))
        else:
            examined = examiner.examine(job, outputs, alone=False, progress=tiles)
        entry = _entry(job, examined.result, sizes, store)
        return dataclasses.replace(examined, result=entry.result), entry

    def results() -> Iterator[Result]:
        chosen = in_focus(jobs) if request.best_only else jobs
        for pair in map_in_order(work, chosen, request.workers, Job.memory_share):
            done.append(pair)
            yield pair[1].result

    with PictureStore(request.out) as store, showing_progress(inputs.countable) as progress:
        wanted = set()
        try:
            scored = progress.count(results())
            for result in verdict.watch(best_planes(scored) if request.best_only else scored):
                wanted.add(id(result))
        except (ServerError, KeyboardInterrupt) as error:
            if not verdict.count:
                raise
            stopped = error
        kept = [pair for pair in done if id(pair[1].result) in wanted]
        examined = [one for one, _ in kept]
        marked = [one.result for one in examined]
        if request.similarity is not None:
            marked = mark_groups(examined, request.similarity)
        entries = [
            dataclasses.replace(entry, result=result)
            for (_, entry), result in zip(kept, marked, strict=True)
        ]
        shots = number_shots(marked, [one.taken_s for one in examined])
        write_page(request.out, entries, shots, store, str(model), is_whole=not stopped)
    if stopped:
        raise stopped


def report_saved(files: list[str], request: Request, verdict: Verdict) -> None:
    """Images are read for their pictures alone. One that is gone keeps its card."""
    if is_image(request.out):
        raise ValueError(f"{request.out}: is an image, and will not be overwritten")
    saved = list(_located(files, request))
    sizes = Sizes.for_count(len(saved), request.picture_size)

    def work(pair: tuple[Job, Result]) -> Entry:
        return _entry(decoded(pair[0]), pair[1], sizes, store)

    with PictureStore(request.out) as store, showing_progress(None) as progress:
        pairs = _with_planes(saved, request.reading.options())
        entries = []
        for entry in map_in_order(work, pairs, request.workers, lambda p: p[0].memory_share()):
            entries.append(entry)
            progress.files += 1
        results = list(verdict.watch(entry.result for entry in entries))
        if lost := sum(not entry.pictures and not entry.result.error for entry in entries):
            complain(f"{lost:,} of the images are gone or have changed, and so have no picture")
        located = [dataclasses.replace(result, path=file) for file, result in saved]
        shots = number_shots(located, [taken_s(result.path) for result in located])
        models = ", ".join(dict.fromkeys(result.model for result in results if result.model))
        write_page(request.out, entries, shots, store, models, is_whole=True)


def _entry(job: Job, result: Result, sizes: Sizes, store: PictureStore) -> Entry:
    plane, place = job.plane, None
    if (
        isinstance(plane, Plane)
        and not result.error
        and plane.size == (result.width, result.height)
    ):
        with contextlib.suppress(ImageError):
            place = store.add(illustrate(plane, result, sizes))
    lean = dataclasses.replace(result, quality_map=None, probability_map=None, judged_map=None)
    return Entry(lean, job.path if place else None, place)


def _located(files: list[str], request: Request) -> Iterator[tuple[str, Result]]:
    """Each result with its image's path, which may be relative to the file of results."""
    earlier_groups = 0
    for file in files:
        read = read_results(file)
        results = list(best_planes(read) if request.best_only else read)
        for result in results:
            path = str(result.path)
            if request.similarity is None:
                result = dataclasses.replace(result, group=None, best=None)
            elif result.group is not None:
                result = dataclasses.replace(result, group=earlier_groups + result.group)
            yield (
                path if os.path.exists(path) else os.path.join(os.path.dirname(file), path),
                result,
            )
        earlier_groups += max((result.group or 0 for result in results), default=0)


def _with_planes(
    saved: list[tuple[str, Result]], options: ReadOptions
) -> Iterator[tuple[Job, Result]]:
    for path, pairs in itertools.groupby(saved, lambda pair: pair[0]):
        gone = Job(path, ImageError("it is gone"))
        is_there = os.path.isfile(path) or os.path.isdir(path)  # a pipe would block
        jobs = find_jobs(path, path, options) if is_there else []
        planes = {frozenset(job.index.items()): job for job in jobs}
        for _, result in pairs:
            yield planes.get(frozenset(result.index.items()), gone), result
