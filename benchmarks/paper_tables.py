"""The tables of docs/papers.md: shipped bundles on the LIVE references that they were tested on."""

import argparse
import tempfile
from pathlib import Path

from timing import row

from iqa_client import Client
from iqa_core.bundles.bundle import find_bundle
from iqa_training.datasets import Dataset, open_dataset
from iqa_training.datasets.splits import split_by_reference
from iqa_training.evaluation.report import confusion
from iqa_training.evaluation.scoring import score_dataset
from iqa_training.evaluation.statistics import agreement
from iqa_training.export.stride import with_stride
from iqa_training.papers.catalogue import PAPERS

DISTORTIONS = ("jpeg2000", "jpeg", "noise", "blur")
STRIDES = (16, 64, 96, 128)


def held_out(live: Dataset, name: str) -> Dataset:
    """Each shipped bundle is the first split of seed 0."""
    options = PAPERS[name].options()
    return live.with_references(
        split_by_reference(live, (options.validation, options.test), 0).test
    )


def measure(title: str, model: str | Path, dataset: Dataset, fusion: str | None = None) -> None:
    with Client(model=model, fusion=fusion) as client:
        scored = score_dataset(client, dataset)
    groups = [*map(scored.by_distortion().get, DISTORTIONS), slice(None)]
    figures = [agreement(scored.scores[group], scored.qualities[group]) for group in groups]
    row(title, len(scored.scores), *(f"{f['srocc']:.3f} / {f['plcc']:.3f}" for f in figures))
    if not fusion and (counts := confusion(scored, find_bundle(model).manifest.labels)):
        print(counts, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("live", type=Path, help="the folder that live/rebuild.py wrote")
    parser.add_argument("models", nargs="*", default=[*PAPERS, "fan2018@1"])
    arguments = parser.parse_args()
    live = open_dataset(arguments.live)
    row("SROCC / PLCC", "images", *DISTORTIONS, "all")
    for model in arguments.models:
        dataset = held_out(live, model.partition("@")[0])
        measure(model, model, dataset)
        if model == "fan2018":
            for rule in ("likeliest", "worst"):
                measure(f"{model}, {rule}", model, dataset, rule)
        for stride in STRIDES if model == "kang2014" else ():
            with tempfile.TemporaryDirectory() as scratch:
                bundle = with_stride(find_bundle(model), stride, Path(scratch, "bundle"))
                measure(f"{model}, stride {stride}", bundle.folder, dataset)


if __name__ == "__main__":
    main()
