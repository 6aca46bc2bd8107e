"""Results and their pictures, from images or from saved results."""

import contextlib
import dataclasses
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import typer

from iqa_client._cli.best_planes import best_planes, in_focus
from iqa_client._cli.inputs import find_work
from iqa_client._cli.options import Inputs, Reading
from iqa_client._cli.output.progress import showing_progress
from iqa_client._cli.output.verdict import Verdict
from iqa_client._cli.report.cards import Entry
from iqa_client._cli.report.pictures import Sizes, illustrate
from iqa_client._cli.report.store import PictureStore
from iqa_client._cli.report.writing import REPORT, write_page
from iqa_client._cli.saved import Problem, SavedResults
from iqa_client._fingerprint import fingerprint_of
from iqa_client._groups import Examined, Examiner, decoded, mark_groups, number_shots, taken_s
from iqa_client._jobs import Job, find_jobs
from iqa_client._result import Result
from iqa_client._scorer import Outputs, Scorer
from iqa_core.base.cores import usable_cores
from iqa_core.base.errors import ImageError, ServerError
from iqa_core.base.outputs import OutputFile, claim_output
from iqa_core.base.streaming import map_in_order
from iqa_core.base.text import print_note, printable
from iqa_core.reading import Plane
from iqa_core.reading.folders import find_images


@dataclass(frozen=True)
class Request:
    """What the command was asked for."""

    out: OutputFile
    reading: Reading
    best_only: bool
    similarity: float | None
    """None for no groups."""
    picture_size: int | None
    concurrency: int | None


def report_images(scorer: Scorer, inputs: Inputs, request: Request, verdict: Verdict) -> None:
    """Score the images and write their page.

    If the server fails or the user interrupts, the results so far are written, but never in the
    place of an earlier report.
    """
    jobs, model = find_work(inputs, request.reading), scorer.model_info()
    examiner, files = Examiner(scorer), sum(1 for _ in find_images(inputs.countable or []))
    job_numbers = itertools.count(1)
    done: list[tuple[Examined, Entry]] = []
    interruption: BaseException | None = None

    def work(job: Job) -> tuple[Examined, Entry]:
        # A list on stdin, or a stack, holds more than could be counted at the start.
        number = next(job_numbers)
        sizes = Sizes.for_count(files if number <= files else 3 * number, request.picture_size)
        job, outputs, tiles = decoded(job), Outputs(maps=True), progress.count_tiles
        if request.similarity is None:
            examined = Examined(scorer.score(job, outputs, alone=False, progress=tiles))
        else:
            examined = examiner.examine(job, outputs, alone=False, progress=tiles)
        entry = _illustrated(job, Entry(examined.result, None), sizes, store)
        return dataclasses.replace(examined, result=entry.result), entry

    def results() -> Iterator[Result]:
        selected = in_focus(jobs) if request.best_only else jobs
        workers = request.concurrency or max(2, scorer.transport.concurrency)
        for pair in map_in_order(work, selected, workers, Job.memory_share):
            done.append(pair)
            yield pair[1].result

    with PictureStore(request.out.path) as store, showing_progress(inputs.countable) as progress:
        shown: set[int] = set()
        try:
            scored = progress.count(results())
            for result in verdict.watch(best_planes(scored) if request.best_only else scored):
                shown.add(id(result))
        except (ServerError, KeyboardInterrupt) as error:
            if not verdict.count:
                raise
            interruption = error
        kept = [pair for pair in done if id(pair[1].result) in shown]
        examined = [one for one, _ in kept]
        grouped = [one.result for one in examined]
        if request.similarity is not None:
            grouped = mark_groups(examined, request.similarity)
        cut_stack = grouped[-1].path if interruption and grouped[-1].index else None
        entries = [
            Entry(result, entry.pictures, Problem.INCOMPLETE if result.path == cut_stack else None)
            for (_, entry), result in zip(kept, grouped, strict=True)
        ]
        shots = number_shots(grouped, [one.taken_s for one in examined])
        _write(request.out, entries, shots, store, str(model), is_complete=not interruption)
    if interruption:
        raise interruption


def report_saved(files: list[str], request: Request, verdict: Verdict) -> None:
    """Write the page of saved results. An image that is gone or changed gets no picture."""
    by_file: dict[tuple[str, Problem | None], list[Result]] = defaultdict(list)
    for result, problem in SavedResults(files).checked():
        if request.similarity is None:
            result = dataclasses.replace(result, group=None, best=None)
        by_file[str(result.path), problem].append(result)
    if request.best_only:
        by_file = {file: list(best_planes(results)) for file, results in by_file.items()}
    sizes = Sizes.for_count(sum(map(len, by_file.values())), request.picture_size)

    def work(pair: tuple[Job, Entry]) -> Entry:
        return _illustrated(decoded(pair[0]), pair[1], sizes, store)

    with PictureStore(request.out.path) as store, showing_progress(None) as progress:
        pairs = itertools.chain.from_iterable(
            _with_planes(*file, results, request.reading) for file, results in by_file.items()
        )
        workers, entries = request.concurrency or max(2, usable_cores()), []
        for entry in map_in_order(work, pairs, workers, lambda pair: pair[0].memory_share()):
            entries.append(entry)
            progress.files += 1
        results = list(verdict.watch(entry.result for entry in entries))
        _note_problems(list(by_file), entries)
        times = {path: taken_s(path) for path, _ in by_file}
        shots = number_shots(results, [times[str(result.path)] for result in results])
        models = ", ".join(dict.fromkeys(result.model for result in results if result.model))
        _write(request.out, entries, shots, store, models)


def _write(
    out: OutputFile,
    entries: Sequence[Entry],
    shots: Sequence[int],
    store: PictureStore,
    model: str,
    is_complete: bool = True,
) -> None:
    if out.has_content and not any(entry.pictures for entry in entries):
        print_note(f"no image was read, so {out.path} stays as it was")
        return
    with contextlib.ExitStack() as claims:
        if out.has_content and not is_complete:
            print_note(f"the run stopped early, so {out.path} stays as it was")
            path = out.path.with_stem(f"{out.path.stem}.incomplete")
            out = claims.enter_context(claim_output(path, REPORT))
        write_page(out, entries, shots, store, model, is_complete)
    typer.echo(printable(f"Wrote {out.path}"), err=True)


def _illustrated(job: Job, entry: Entry, sizes: Sizes, store: PictureStore) -> Entry:
    """`entry` with its pictures in the store, and without its maps, which take much memory."""
    plane, result, span = job.plane, entry.result, None
    size = result.width, result.height
    if isinstance(plane, Plane) and not result.error and plane.size == size:
        with contextlib.suppress(ImageError):
            span = store.add(illustrate(plane, result, sizes))
    result = dataclasses.replace(result, quality_map=None, probability_map=None, judged_map=None)
    return Entry(result, span, entry.problem)


def _with_planes(
    path: str, problem: Problem | None, results: list[Result], reading: Reading
) -> Iterator[tuple[Job, Entry]]:
    """Pair all the results of one file with their planes, so that it is opened once."""
    planes, fingerprint = {}, results[0].fingerprint
    if problem in (None, Problem.INCOMPLETE) and not all(result.error for result in results):
        jobs = find_jobs(path, path, reading.options())
        planes = {frozenset(job.index.items()): job for job in jobs}
        fingerprint = fingerprint or fingerprint_of(path)
    missing = Job(path, ImageError("there is no such plane"))
    for result in results:
        entry = Entry(
            dataclasses.replace(result, fingerprint=result.fingerprint or fingerprint),
            None,
            problem,
        )
        yield planes.get(frozenset(result.index.items()), missing), entry


def _note_problems(files: list[tuple[str, Problem | None]], entries: list[Entry]) -> None:
    counts = Counter(problem for _, problem in files)
    for problem, example in {problem: path for path, problem in files if problem}.items():
        others = f" (and so for {counts[problem] - 1:,} more)" * (counts[problem] > 1)
        print_note(f"{example}: {problem.value}{others}")
    if count := sum(not (e.pictures or e.problem or e.result.error) for e in entries):
        print_note(f"{count:,} images have no picture; give the reading flags that scored them")
