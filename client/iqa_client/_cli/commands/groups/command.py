"""The options of `iqa-client groups`."""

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
    all_but_best: Annotated[
        bool, typer.Option("--all-but-best", help="Show only the runners-up of each group.")
    ] = False,
    output: shared.Output,
    filters: shared.Filters,
    sidecars: Sidecars,
    reading: shared.Reading,
    judge: shared.Judge,
    jobs: shared.Jobs = None,
    connection: Connection,
) -> None:
    """Gather copies and shots of one scene, and mark the best of each. No image is changed.

    The records are those of `score`, with `group` and `best`. A RAW and its JPEG are one shot.
    PATH may instead be a file that this command saved, to list or to write sidecars from.
    """
    from iqa_client._cli.commands.groups.running import (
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

    with open_destination(output, inputs) as destination:
        if saved := saved_results_among(inputs):
            if similarity != SIMILARITY or reading != shared.Reading() or judge != shared.Judge():
                raise ValueError(f"{saved[0]} holds saved results; to regroup, name the images")
            is_applied = all_but_best or sidecars.xmp or output.format == shared.OutputFormat.PATHS
            results, labels = grouped_saved(saved, filters, is_applied)
        else:
            with judge.open(connection) as scorer:
                results, labels = grouped_images(scorer, inputs, reading, jobs, similarity, filters)
        verdict = Verdict()
        if results and output.format == shared.OutputFormat.TABLE:
            verdict.notes.append(describe_groups(results))
        results = list(with_sidecars(verdict.watch(results), sidecars, verdict))
        shown = to_show(results, all_but_best, output.format)
        destination.write(shown, filters, columns(labels, groups=True), verdict)
    verdict.finish(output.out)
