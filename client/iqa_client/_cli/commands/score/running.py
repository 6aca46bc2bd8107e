"""`iqa-client score`: from images, or from saved results, to the output."""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iqa_client._cli.best_planes import best_planes, in_focus
from iqa_client._cli.inputs import jobs_of_source, named_paths
from iqa_client._cli.options import Filters, Inputs, ModelOptions, OutputFormat, Reading, Shards
from iqa_client._cli.output.progress import showing_progress
from iqa_client._cli.output.selection import admits, check_labels
from iqa_client._cli.output.sidecars import with_sidecars
from iqa_client._cli.output.verdict import Verdict
from iqa_client._cli.output.writing import Destination
from iqa_client._cli.resume import resuming
from iqa_client._cli.saved import SavedResults
from iqa_client._cli.sidecar_flags import Sidecars
from iqa_client._datasets import Input, KeptShards, find_inputs
from iqa_client._jobs import Job
from iqa_client._result import Result
from iqa_client._scorer import Outputs
from iqa_client.connection_flags import Connection
from iqa_core.base.outputs import OutputKind, claim_output
from iqa_core.base.text import print_note
from iqa_core.commands.running import Status
from iqa_core.presentation.rows import columns


@dataclass(frozen=True)
class Scoring:
    """What decides a record."""

    reading: Reading
    shards: Shards
    model_options: ModelOptions
    measures: bool
    best: bool
    best_over: str | None

    @property
    def picks_planes(self) -> bool:
        return self.best or self.best_over is not None

    def settings(self) -> dict[str, Any]:
        """Return the options that were given, by flag. The model is in the records themselves."""
        flags = {
            "--measures": self.measures,
            "--best": self.best,
            "--best-over": self.best_over,
            "--fusion": self.model_options.fusion,
            "--image-column": self.shards.image_column,
            "--key-column": self.shards.key_column,
            "--max-bytes": self.shards.max_bytes,
        }
        return self.reading.settings() | {flag: value for flag, value in flags.items() if value}

    def jobs_of(self, source: Input) -> Iterator[Job]:
        jobs = jobs_of_source(source, self.reading.options())
        return in_focus(jobs, self.best_over) if self.picks_planes else jobs

    def pick(self, results: Iterable[Result]) -> Iterable[Result]:
        return best_planes(results, self.best_over) if self.picks_planes else results


@dataclass(frozen=True)
class Delivery:
    """What becomes of the records."""

    destination: Destination
    filters: Filters
    sidecars: Sidecars
    keep_into: Path | None
    verdict: Verdict

    def watch(self, results: Iterable[Result]) -> Iterable[Result]:
        """Count each of this run's results and write its sidecar, whether or not it is shown."""
        return with_sidecars(self.verdict.watch(results), self.sidecars, self.verdict)

    def admits(self, result: Result) -> bool:
        return admits(self.filters, result)

    def write(self, results: Iterable[Result], column_names: list[str]) -> None:
        self.destination.write(results, self.filters, column_names, self.verdict)

    @contextlib.contextmanager
    def keeping(
        self, named: list[str], shards: Shards, resume: bool
    ) -> Iterator[KeptShards | None]:
        """Check and lock the folder of `--keep-into`, if that was given."""
        if not (folder := self.keep_into):
            yield None
            return
        kept = KeptShards(folder, named, shards.options(), print_note, resume)
        folder.parent.mkdir(parents=True, exist_ok=True)
        with claim_output(folder, OutputKind("empty", lambda _: resume, is_folder=True), named):
            yield kept
        if kept.failed:
            self.verdict.status = max(self.verdict.status, Status.UNREADABLE)


def score_images(
    inputs: Inputs,
    scoring: Scoring,
    delivery: Delivery,
    connection: Connection,
    concurrency: int | None,
    resume: bool,
) -> None:
    """Score what `inputs` names, and with `-o` keep a journal from which a run can resume."""
    sources = find_inputs(named_paths(inputs), scoring.shards.options(), print_note)
    file, model_options = delivery.destination.file, scoring.model_options
    file = None if file and file.is_stream else file
    if file:
        sources = (source for source in sources if not file.is_same_as(source.path))
    if file and resume:
        model_options = dataclasses.replace(
            model_options, model=resuming.model_to_resume(file.path, model_options.model)
        )
    with contextlib.ExitStack() as stack:
        scorer = stack.enter_context(model_options.open(connection))
        progress = stack.enter_context(showing_progress(inputs.countable, with_archives=True))
        model = scorer.model_info()
        check_labels(delivery.filters, model.labels, str(model))
        column_names = columns(model.labels, scoring.measures)

        def score(jobs: Iterator[Job]) -> Iterator[Result]:
            workers = concurrency
            if len(inputs.countable or []) == 1 and not workers:  # one image may have all cores
                first = list(itertools.islice(jobs, 2))
                jobs, workers = itertools.chain(first, jobs), 1 if len(first) == 1 else None
            outputs = Outputs(measures=scoring.measures)
            return scorer.score_all(jobs, outputs, workers, progress.count_tiles)

        session = None
        if file:
            run = resuming.Run(
                file=file,
                format=delivery.destination.format,
                columns=column_names,
                model=str(model),
                inputs=inputs,
                settings=_settings(scoring, delivery),
                keeps_all=_keeps_all(scoring, delivery),
            )
            session = stack.enter_context(resuming.start(run, resume))
        is_resumed = session is not None and session.has_same_settings
        kept = stack.enter_context(delivery.keeping(inputs.paths or [], scoring.shards, is_resumed))
        sources = kept.track(sources) if kept else sources
        results: Iterable[Result]
        if session:
            results = session.recording.results(sources, scoring.jobs_of, score)
        else:
            results = score(job for source in sources for job in scoring.jobs_of(source))
        results = delivery.watch(scoring.pick(progress.count(results)))
        if kept:
            is_unchanged = session.recording.is_replayed if session else lambda path: False
            results = kept.watch(results, delivery.admits, is_unchanged)
        if session and not session.is_staged:  # the journal is the output
            for _ in results:
                pass
            return
        # A list names only the files that this run has looked at.
        if session and delivery.destination.format != OutputFormat.PATHS:
            results = itertools.chain(results, scoring.pick(session.recording.others()))
        delivery.write(results, column_names)


def show_saved(files: list[str], scoring: Scoring, delivery: Delivery) -> None:
    """Filter, sort and convert results that were scored before, or apply them to their files."""
    flags = [
        *scoring.settings(),
        *["--model"] * (scoring.model_options.model != ModelOptions().model),
    ]
    if delivery.keep_into:  # it reads the shards again, as they were read for scoring
        flags = [f for f in flags if f not in ("--image-column", "--key-column", "--max-bytes")]
    if flags:
        raise ValueError(f"{flags[0]} needs the images, and {files[0]} holds saved results")
    saved = SavedResults(files)
    if saved.labels:
        check_labels(delivery.filters, saved.labels, f"the model of {files[0]}")
    results: Iterable[Result]
    if delivery.sidecars.xmp or delivery.destination.format == OutputFormat.PATHS:
        if delivery.keep_into:
            raise ValueError("--keep-into takes rows, and --xmp and lists take files; choose one")
        results = saved.applicable(with_absent=not delivery.sidecars.xmp)
    elif delivery.keep_into or delivery.filters.conditions() or delivery.verdict.is_gate:
        results = saved.unchanged(scoring.shards.options() if delivery.keep_into else None)
    else:
        results = saved.records()
    shards = saved.shards() if delivery.keep_into else {}
    with delivery.keeping(list(shards), scoring.shards, resume=False) as kept:
        results = delivery.watch(results)
        results = kept.watch(results, delivery.admits, counts=shards) if kept else results
        delivery.write(results, saved.columns)


def _settings(scoring: Scoring, delivery: Delivery) -> dict[str, Any]:
    keep_into = {"--keep-into": os.path.realpath(delivery.keep_into)} if delivery.keep_into else {}
    return scoring.settings() | delivery.filters.conditions() | keep_into


def _keeps_all(scoring: Scoring, delivery: Delivery) -> Callable[[Iterable[Result]], bool] | None:
    def keeps_all(results: Iterable[Result]) -> bool:
        total = itertools.count()
        counted = (result for result, _ in zip(results, total, strict=False))
        return sum(map(delivery.admits, scoring.pick(counted))) == next(total)

    selects = delivery.filters.conditions() or delivery.filters.sort or scoring.picks_planes
    return keeps_all if selects else None
