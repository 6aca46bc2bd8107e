"""`iqa-client score`: from images, or from saved results, to the output."""

import dataclasses
import itertools
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iqa_client._cli.best_planes import best_planes, in_focus
from iqa_client._cli.inputs import find_work
from iqa_client._cli.options import Filters, Inputs, Judge, Output, Reading
from iqa_client._cli.output.progress import showing_progress
from iqa_client._cli.output.selection import admits, check_labels
from iqa_client._cli.output.sidecars import with_sidecars
from iqa_client._cli.output.verdict import Verdict
from iqa_client._cli.output.writing import write_results
from iqa_client._cli.resume import resuming
from iqa_client._cli.sidecar_flags import Sidecars
from iqa_client._jobs import Job
from iqa_client._result import Result
from iqa_client._saved import read_results
from iqa_client._scorer import Outputs
from iqa_client.connection_flags import Connection
from iqa_core.presentation.rows import columns


@dataclass(frozen=True)
class Scoring:
    """What decides a record."""

    reading: Reading
    judge: Judge
    measures: bool
    best: bool
    best_over: str | None

    @property
    def picks_planes(self) -> bool:
        return self.best or self.best_over is not None

    def settings(self) -> dict[str, Any]:
        """Those that were given, by their flags. The model is in the records themselves."""
        given = {
            "--range": self.reading.intensity_range,
            "--resize": self.reading.resize,
            "--axes": self.reading.axes,
            "--fusion": self.judge.fusion,
            "--measures": self.measures,
            "--best": self.best,
            "--best-over": self.best_over,
        }
        return {flag: value for flag, value in given.items() if value}

    def pick(self, results: Iterable[Result]) -> Iterable[Result]:
        return best_planes(results, self.best_over) if self.picks_planes else results


@dataclass(frozen=True)
class Delivery:
    """What becomes of the records."""

    output: Output
    filters: Filters
    sidecars: Sidecars
    verdict: Verdict

    def watch(self, results: Iterable[Result]) -> Iterable[Result]:
        """What is done with each of this run's results, whether or not it is shown."""
        return with_sidecars(self.verdict.watch(results), self.sidecars, self.verdict)

    def write(self, results: Iterable[Result], names: list[str]) -> None:
        write_results(results, self.output, self.filters, names, self.verdict)


def score_images(
    inputs: Inputs,
    scoring: Scoring,
    delivery: Delivery,
    connection: Connection,
    concurrency: int | None,
    resume: bool,
) -> None:
    """Score what `inputs` names, and with `-o` keep a journal from which a run can go on."""
    file, judge = delivery.output.out, scoring.judge
    jobs = find_work(inputs, scoring.reading, file)
    if scoring.picks_planes:
        jobs = in_focus(jobs, scoring.best_over)
    if len(inputs.countable or []) == 1 and not concurrency:  # one picture may have all the cores
        first = list(itertools.islice(jobs, 2))
        jobs, concurrency = itertools.chain(first, jobs), 1 if len(first) == 1 else None
    if file and resume:
        judge = dataclasses.replace(judge, model=resuming.model_to_resume(file, judge.model))
    with judge.open(connection) as scorer, showing_progress(inputs.countable) as progress:
        model = scorer.model_info()
        check_labels(delivery.filters, model.labels, str(model))
        names = columns(model.labels, scoring.measures)

        def score(jobs: Iterator[Job]) -> Iterator[Result]:
            outputs = Outputs(measures=scoring.measures)
            return scorer.score_all(jobs, outputs, concurrency, progress.count_tiles)

        def judged(results: Iterable[Result]) -> Iterable[Result]:
            return delivery.watch(scoring.pick(progress.count(results)))

        if file is None or (file.exists() and not file.is_file()):  # a pipe or a device
            delivery.write(judged(score(jobs)), names)
            return
        run = _describe_run(file, names, str(model), inputs, scoring, delivery)
        recording, waits = resuming.start(run, resume)
        with recording.running():
            results = judged(recording.results(jobs, score))
            if waits:
                delivery.write(itertools.chain(results, scoring.pick(recording.others())), names)
            else:
                for _ in results:
                    pass
        if waits:
            resuming.waiting_room(file).unlink()


def show_saved(files: list[str], scoring: Scoring, delivery: Delivery) -> None:
    """Filter, sort and convert results that were scored before. No image is opened."""
    out = delivery.output.out
    if out and out.exists() and any(os.path.samefile(out, file) for file in files):
        raise ValueError(f"{out}: holds the results being read, and will not be overwritten")
    flags = [*scoring.settings(), *["--model"] * (scoring.judge.model != Judge().model)]
    if flags:
        raise ValueError(f"{flags[0]} needs the images, and {files[0]} holds saved results")

    def results() -> Iterator[Result]:
        return itertools.chain.from_iterable(map(read_results, files))

    # A first pass finds the columns, and any damage before a list of paths is begun.
    labels: dict[str, float] = {}
    measures = groups = False
    for result in results():
        labels |= result.distortions
        measures, groups = (
            measures or result.measures is not None,
            groups or result.best is not None,
        )
    if labels:
        check_labels(delivery.filters, list(labels), f"the model of {files[0]}")
    delivery.write(delivery.watch(results()), columns(list(labels), measures, groups))


def _describe_run(
    file: Path, names: list[str], model: str, inputs: Inputs, scoring: Scoring, delivery: Delivery
) -> resuming.Run:
    filters = delivery.filters

    def keeps(results: list[Result]) -> bool:
        return sum(admits(filters, result) for result in scoring.pick(results)) == len(results)

    selects = filters.conditions() or filters.sort or scoring.picks_planes
    settings = scoring.settings() | filters.conditions()
    form = delivery.output.format
    return resuming.Run(file, form, names, model, inputs, settings, keeps if selects else None)
