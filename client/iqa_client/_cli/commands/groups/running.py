"""`iqa-client groups`: getting grouped results, and choosing those to show."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from iqa_client._cli.commands.groups.resuming import ResumingExaminer
from iqa_client._cli.inputs import find_work
from iqa_client._cli.options import Filters, Inputs, ModelOptions, OutputFormat, Reading
from iqa_client._cli.output.progress import showing_progress
from iqa_client._cli.output.selection import check_labels, rank
from iqa_client._cli.resume.checkpoint import open_checkpoint
from iqa_client._cli.resume.resuming import model_to_resume
from iqa_client._cli.saved import SavedResults, seal_groups
from iqa_client._groups import Examined, mark_groups
from iqa_client._result import Result
from iqa_client._scorer import Outputs
from iqa_client.connection_flags import Connection
from iqa_core.base.outputs import OutputFile

_Grouped = tuple[list[Result], Sequence[str]]
"""The results, and their model's labels."""


@dataclass(frozen=True)
class Grouping:
    """What decides the records."""

    reading: Reading
    model_options: ModelOptions
    similarity: float
    copies_only: bool


@contextlib.contextmanager
def grouped_images(
    inputs: Inputs,
    grouping: Grouping,
    filters: Filters,
    connection: Connection,
    concurrency: int | None,
    out: OutputFile | None,
    resume: bool,
) -> Iterator[_Grouped]:
    """Score and group the images. Their scores are kept beside `out` until the block succeeds."""
    jobs, model_options = find_work(inputs, grouping.reading), grouping.model_options
    if out and resume:
        model_options = dataclasses.replace(
            model_options, model=model_to_resume(out.path, model_options.model)
        )
    settings = grouping.reading.settings() | (
        {"--fusion": model_options.fusion} if model_options.fusion else {}
    )
    with model_options.open(connection) as scorer:
        model = scorer.model_info()
        check_labels(filters, model.labels, str(model))
        with open_checkpoint(out, str(model), settings, resume) as checkpoint:
            examiner, examined = ResumingExaminer(scorer, checkpoint), list[Examined]()
            with showing_progress(inputs.countable) as progress:

                def results() -> Iterator[Result]:
                    for one in examiner.examine_all(
                        jobs, Outputs(), concurrency, progress.count_tiles
                    ):
                        examined.append(one)
                        yield one.result

                for _ in progress.count(results()):
                    pass
                marked = mark_groups(examined, grouping.similarity, grouping.copies_only)
            yield seal_groups(marked), model.labels


def grouped_saved(files: list[str], filters: Filters, is_applied: bool) -> _Grouped:
    """Read saved groups; with `is_applied`, only of the files that are whole and unchanged."""
    saved = SavedResults(files)
    if any(result.best is None for result in saved.records()):
        raise ValueError(f"{files[0]} holds scores without groups; name the images instead")
    if saved.labels:
        check_labels(filters, saved.labels, f"the model of {files[0]}")
    viewed = saved.unchanged if filters.conditions() else saved.records
    return list(saved.applicable() if is_applied else viewed()), saved.labels


def describe_groups(results: list[Result]) -> str:
    count = len({result.group for result in results} - {None})
    runners_up = sum(not result.best for result in results)
    return (
        f"Groups: {count:,}. Runners-up: {runners_up:,} of {len(results):,} images. "
        "Among copies the original is best, whatever it scores."
    )


def to_show(results: list[Result], all_but_best: bool, form: OutputFormat) -> list[Result]:
    """Return the results to show: in a table by group, best first, and else in input order."""
    runners_up = [result for result in results if not result.best]
    if all_but_best and form == OutputFormat.PATHS:  # saved groups may hold planes of stacks
        kept = {result.path for result in results if result.best}
        return [result for result in runners_up if result.path not in kept]
    shown = runners_up if all_but_best else results
    if form != OutputFormat.TABLE:
        return shown
    in_groups = [result for result in shown if result.group is not None]
    in_groups.sort(key=lambda result: (result.group, not result.best, -rank(result)))
    return in_groups + [result for result in shown if result.group is None]
