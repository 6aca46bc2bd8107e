"""`iqa-client score`: from jobs to output, with `--resume`."""

import itertools
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from iqa_client._cli import formats
from iqa_client._cli.journal import Journal
from iqa_client._cli.options import OutputFormat
from iqa_client._cli.progress import Progress
from iqa_client._cli.selection import Selection, Verdict, best_planes
from iqa_client._client import Client, Job
from iqa_core.base.files import replacing
from iqa_core.pipeline.result import Result


@dataclass(frozen=True)
class Output:
    form: OutputFormat
    file: Path | None
    resume: bool
    null_ended: bool
    best_only: bool
    selection: Selection


def score_and_write(
    client: Client,
    jobs: Iterator[Job],
    concurrency: int | None,
    output: Output,
    verdict: Verdict,
    progress: Progress,
) -> None:
    model = client.model_info()
    identity = str(model)
    if unknown := set(output.selection.distortions) - set(model.labels):
        labels = ", ".join(model.labels) or "none at all"
        raise ValueError(f"{identity} has no label '{unknown.pop()}'; its labels are: {labels}")
    form = _make_format(output, model.labels)

    def scored(jobs: Iterator[Job]) -> Iterator[Result]:
        return progress.count(client._score_jobs(jobs, False, concurrency))

    def journalled(journal: Journal) -> Iterator[Result]:
        earlier = progress.count(journal.earlier()) if output.resume else []
        return itertools.chain(earlier, journal.record(scored(journal.not_done(jobs))))

    def shown(results: Iterable[Result]) -> Iterable[Result]:
        watched = verdict.watch(best_planes(results) if output.best_only else results)
        return output.selection.apply(watched, whole_files=output.form == OutputFormat.PATHS)

    file = output.file
    keeps_everything = output.selection == Selection() and not output.best_only
    if file is None:
        form.write(shown(scored(jobs)), sys.stdout)
    elif file.exists() and not file.is_file():  # a pipe or a device
        _write_file(form, shown(scored(jobs)), file)
    elif keeps_everything and isinstance(form, formats.Csv | formats.JsonLines):
        for _ in shown(journalled(Journal(file, form, identity))):
            pass
    else:  # such an output means something only when whole, so results wait beside it
        journal = Journal(file.with_name(f"{file.name}.partial"), formats.JsonLines(), identity)
        for _ in journalled(journal):
            pass
        with replacing(file) as partial:
            _write_file(
                form, shown(Journal(journal.path, formats.JsonLines(), identity).earlier()), partial
            )
        journal.path.unlink()


def _write_file(form: formats.Format, results: Iterable[Result], path: Path) -> None:
    with path.open("w", encoding="utf-8", errors="surrogateescape", newline="") as stream:
        form.write(results, stream)


def _make_format(output: Output, labels: Sequence[str]) -> formats.Format:
    for_terminal = output.file is None and sys.stdout.isatty()
    return {
        OutputFormat.TABLE: formats.Table(),
        OutputFormat.JSONL: formats.JsonLines(),
        OutputFormat.JSON: formats.Json(),
        OutputFormat.CSV: formats.Csv(labels, for_terminal),
        OutputFormat.PATHS: formats.Paths("\0" if output.null_ended else "\n", for_terminal),
    }[output.form]
