"""Getting the results of A and B, from saved files or by scoring."""

import contextlib
import dataclasses
import os

from iqa_client._cli.commands.compare.pairing import Side
from iqa_client._cli.options import ModelOptions, Reading
from iqa_client._cli.output.progress import showing_progress
from iqa_client._datasets import ShardOptions, find_inputs, names_many
from iqa_client._jobs import jobs_of_input
from iqa_client._saved import holds_results, read_results
from iqa_client._scorer import Outputs
from iqa_client.connection_flags import Connection
from iqa_core.base.text import print_note


def load_sides(
    a: str,
    b: str,
    reading: Reading,
    model_options: ModelOptions,
    concurrency: int | None,
    connection: Connection,
) -> tuple[Side, Side]:
    """Return both sides, or raise `ValueError` before any scoring if their models would differ."""
    sides = {path: Side(path, read_results(path)) for path in (a, b) if holds_results(path)}
    models = {model: path for path, side in sides.items() for model in side.models}
    _check_models(models)
    unscored = [path for path in dict.fromkeys((a, b)) if path not in sides]
    for path in unscored:
        if not names_many(path):
            os.stat(path)
            raise ValueError(f"{path}: is not a folder, a shard or a file of saved results")
    if not unscored:
        if reading != Reading() or model_options != ModelOptions():
            raise ValueError("A and B are saved results, so options for scoring do not apply")
        return sides[a], sides[b]
    for model in models:  # a bare name takes the version that the saved side was scored with
        if model.partition("@")[0] == model_options.model:
            model_options = dataclasses.replace(model_options, model=model)
    with model_options.open(connection) as scorer, showing_progress(unscored) as progress:
        _check_models({str(scorer.model_info()): unscored[0]} | models)
        for path in unscored:
            found = find_inputs([path], ShardOptions(), print_note)
            jobs = (job for f in found for job in jobs_of_input(f, reading.options(), print_note))
            with contextlib.closing(scorer.score_all(jobs, Outputs(), concurrency)) as results:
                sides[path] = Side(path, progress.count(results))
    return sides[a], sides[b]


def _check_models(paths_by_model: dict[str, str]) -> None:
    if len(paths_by_model) > 1:
        listed = " and ".join(f"{model} ({path})" for model, path in paths_by_model.items())
        raise ValueError(
            f"scores of different models do not compare: {listed}; score both with one --model"
        )
