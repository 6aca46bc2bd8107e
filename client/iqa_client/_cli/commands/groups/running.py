"""`iqa-client groups`: getting grouped results, and choosing those to show."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

from iqa_client._cli.inputs import find_work
from iqa_client._cli.options import Filters, Inputs, OutputFormat, Reading
from iqa_client._cli.output.progress import Progress, showing_progress
from iqa_client._cli.output.selection import check_labels, rank
from iqa_client._cli.saved import SavedResults, seal_groups
from iqa_client._groups import Examined, examine_jobs, mark_groups
from iqa_client._result import Result
from iqa_client._scorer import Outputs, Scorer

_Grouped = tuple[list[Result], Sequence[str]]
"""The results, and their model's labels."""


def grouped_images(
    scorer: Scorer,
    inputs: Inputs,
    reading: Reading,
    concurrency: int | None,
    similarity: float,
    filters: Filters,
) -> _Grouped:
    jobs, model = find_work(inputs, reading), scorer.model_info()
    check_labels(filters, model.labels, str(model))
    with showing_progress(inputs.countable) as progress:
        examined = list(
            counted(
                examine_jobs(scorer, jobs, Outputs(), concurrency, progress.count_tiles), progress
            )
        )
        return seal_groups(mark_groups(examined, similarity)), model.labels


def grouped_saved(files: list[str], filters: Filters, is_applied: bool) -> _Grouped:
    """With `is_applied`, only the records of files that are whole and unchanged."""
    saved = SavedResults(files)
    if any(result.best is None for result in saved.records()):
        raise ValueError(f"{files[0]} holds scores without groups; name the images instead")
    if saved.labels:
        check_labels(filters, saved.labels, f"the model of {files[0]}")
    viewed = saved.unchanged if filters.conditions() else saved.records
    return list(saved.applicable() if is_applied else viewed()), saved.labels


def counted(examined: Iterable[Examined], progress: Progress) -> Iterator[Examined]:
    passed, watched = itertools.tee(examined)
    for _ in progress.count(one.result for one in watched):
        yield next(passed)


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
