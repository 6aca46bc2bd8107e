"""`iqa-client groups`: getting grouped results, and choosing those to show."""

import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from iqa_client._cli.inputs import find_work
from iqa_client._cli.options import Filters, Inputs, Output, OutputFormat, Reading
from iqa_client._cli.output.progress import Progress, showing_progress
from iqa_client._cli.output.selection import check_labels, rank
from iqa_client._groups import Examined, examine_jobs, mark_groups
from iqa_client._result import Result
from iqa_client._saved import read_results
from iqa_client._scorer import Outputs, Scorer

_Grouped = tuple[list[Result], Sequence[str]]
"""The results, and their model's labels."""


def grouped_images(
    scorer: Scorer,
    inputs: Inputs,
    reading: Reading,
    concurrency: int | None,
    similarity: float,
    output: Output,
    filters: Filters,
) -> _Grouped:
    jobs, model = find_work(inputs, reading, output.out), scorer.model_info()
    check_labels(filters, model.labels, str(model))
    check_destination(output.out, [])
    with showing_progress(inputs.countable) as progress:
        examined = list(
            counted(
                examine_jobs(scorer, jobs, Outputs(), concurrency, progress.count_tiles), progress
            )
        )
        return mark_groups(examined, similarity), model.labels


def grouped_saved(files: list[str], output: Output, filters: Filters) -> _Grouped:
    check_destination(output.out, files)
    if len(files) > 1:
        raise ValueError("each file numbers its groups anew, so name one at a time")
    results = list(read_results(files[0]))
    if any(result.best is None for result in results):
        raise ValueError(f"{files[0]} holds scores without groups; name the images instead")
    labels = list({label: None for result in results for label in result.distortions})
    if labels:
        check_labels(filters, labels, f"the model of {files[0]}")
    return results, labels


def counted(examined: Iterable[Examined], progress: Progress) -> Iterator[Examined]:
    passed, watched = itertools.tee(examined)
    for _ in progress.count(one.result for one in watched):
        yield next(passed)


def check_destination(out: Path | None, saved: list[str]) -> None:
    """Raise `ValueError` now, and not when hours of scoring are done."""
    if out and not out.resolve().parent.is_dir():
        raise ValueError(f"{out}: its folder does not exist")
    if out and out.exists() and any(os.path.samefile(out, file) for file in saved):
        raise ValueError(f"{out}: holds the results being read, and will not be overwritten")


def describe_groups(results: list[Result]) -> str:
    count = len({result.group for result in results} - {None})
    beaten = sum(not result.best for result in results)
    return (
        f"Groups: {count:,}. Runners-up: {beaten:,} of {len(results):,} images. "
        "The best is chosen by sharpness and size as well as score."
    )


def to_show(results: list[Result], all_but_best: bool, form: OutputFormat) -> list[Result]:
    """A table has each group together, best first. Other formats keep the order of the input."""
    beaten = [result for result in results if not result.best]
    if all_but_best and form == OutputFormat.PATHS:  # a stack stays if any plane is worth keeping
        kept = {result.path for result in results if result.best}
        return [result for result in beaten if result.path not in kept]
    shown = beaten if all_but_best else results
    if form != OutputFormat.TABLE:
        return shown
    in_groups = [result for result in shown if result.group is not None]
    in_groups.sort(key=lambda result: (result.group, not result.best, -rank(result)))
    return in_groups + [result for result in shown if result.group is None]
