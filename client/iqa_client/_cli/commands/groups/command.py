"""The options of `iqa-client groups`."""

from contextlib import ExitStack
from typing import Annotated

import typer

from iqa_client._cli import options as shared
from iqa_client._cli.sidecar_flags import Sidecars
from iqa_client._similarity import SIMILARITY
from iqa_client.connection_flags import Connection


def groups(
    *,
    inputs: shared.Inputs,
    similarity: shared.Similarity = SIMILARITY,
    copies: Annotated[
        bool, typer.Option("--copies", help="Group only copies of one capture, and no other shots.")
    ] = False,
    all_but_best: Annotated[
        bool, typer.Option("--all-but-best", help="Show only the runners-up of each group.")
    ] = False,
    output: shared.Output,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the interrupted run that was writing -o.")
    ] = False,
    filters: shared.Filters,
    sidecars: Sidecars,
    reading: shared.Reading,
    model_options: shared.ModelOptions,
    jobs: shared.Jobs = None,
    connection: Connection,
) -> None:
    """Gather copies and shots of one scene, and mark the best of each. No image is changed.

    The records are those of `score`, with `group` and `best`. Brackets, edits and images whose
    content differs stand alone, and a RAW and its JPEG are one shot.
    PATH may instead be a file that this command saved, to list or to write sidecars from.
    """
    from iqa_client._cli.commands.groups.running import (
        Grouping,
        describe_groups,
        grouped_images,
        grouped_saved,
        to_show,
    )
    from iqa_client._cli.inputs import saved_results_among
    from iqa_client._cli.output.sidecars import with_sidecars
    from iqa_client._cli.output.verdict import Verdict
    from iqa_client._cli.output.writing import open_destination
    from iqa_core.presentation.rows import columns

    if resume and not output.out:
        raise ValueError("--resume needs -o FILE")
    grouping = Grouping(reading, model_options, similarity, copies)
    with open_destination(output, inputs) as destination, ExitStack() as stack:
        if saved := saved_results_among(inputs):
            if resume or grouping != Grouping(
                shared.Reading(), shared.ModelOptions(), SIMILARITY, False
            ):
                raise ValueError(f"{saved[0]} holds saved results; to regroup, name the images")
            is_applied = all_but_best or sidecars.xmp or output.format == shared.OutputFormat.PATHS
            results, labels = grouped_saved(saved, filters, is_applied)
        else:
            results, labels = stack.enter_context(
                grouped_images(
                    inputs, grouping, filters, connection, jobs, destination.file, resume
                )
            )
        verdict = Verdict()
        if results and output.format == shared.OutputFormat.TABLE:
            verdict.notes.append(describe_groups(results))
        results = list(with_sidecars(verdict.watch(results), sidecars, verdict))
        shown = to_show(results, all_but_best, output.format)
        destination.write(shown, filters, columns(labels, groups=True), verdict)
    verdict.finish(output.out)
