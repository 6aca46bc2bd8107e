"""What `iqa-train evaluate` finds, overall and by distortion, and the files that it writes."""

import csv
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from iqa_core.base.arrays import Array
from iqa_core.base.outputs import OutputFile, OutputKind
from iqa_core.base.text import spreadsheet_text
from iqa_core.bundles.bundle import Bundle
from iqa_training.evaluation import plots
from iqa_training.evaluation.kernels import first_layers
from iqa_training.evaluation.records import align, figures_table, write_json
from iqa_training.evaluation.scoring import Scored, why_unscored
from iqa_training.evaluation.statistics import agreement, bootstrap

FORMAT = 1
_FILES = {"report.json", "scores.csv", "scatter.png", "confusion.png", "kernels.png"}
FOLDER = OutputKind(
    "the folder of an evaluation report",
    lambda folder: {"report.json"} <= {path.name for path in folder.iterdir()} <= _FILES,
    is_folder=True,
)


def summarise(scored: Scored, dataset: str, bundle: Bundle) -> dict[str, Any]:
    """The content of `report.json`."""
    return {
        "format": FORMAT,
        "model": bundle.manifest.identity,
        "dataset": dataset,
        "overall": _figures(scored, np.arange(len(scored.images))),
        "by_distortion": {
            kind: _figures(scored, members) for kind, members in scored.by_distortion().items()
        },
        "confusion": confusion(scored, bundle.manifest.labels),
        "unscored": {result.path: why_unscored(result) for result in scored.unscored},
    }


def as_text(report: dict[str, Any]) -> str:
    """The figures and the confusion matrix, as aligned columns."""
    text = figures_table([("all", report["overall"]), *report["by_distortion"].items()])
    if counts := report["confusion"]:
        lines = [[truth, *map(str, row.values())] for truth, row in counts.items()]
        text += "\n\n" + align([["true \\ diagnosed", *next(iter(counts.values()))], *lines])
    return text


def write(output: OutputFile, report: dict[str, Any], scored: Scored, bundle: Bundle) -> None:
    """Write the report's folder, whole or not at all. `output` is claimed as `FOLDER`."""
    title = f"{report['model']} on {report['dataset']}"
    figures = {"scatter.png": plots.scatter(scored, title)}
    if report["confusion"]:
        figures["confusion.png"] = plots.confusion(report["confusion"], title)
    if layers := first_layers(bundle):
        figures["kernels.png"] = plots.kernels(layers, f"First kernels of {report['model']}")
    with output.replacing() as partial:
        partial.mkdir()
        write_json(partial / "report.json", report)
        _write_scores(partial / "scores.csv", scored)
        for name, figure in figures.items():
            figure.savefig(partial / name, **plots.SAVE_OPTIONS)


def _figures(scored: Scored, members: Array) -> dict[str, Any]:
    scores, qualities = scored.scores[members], scored.qualities[members]
    references = [scored.images[number].reference for number in members]
    return {
        "images": len(members),
        **agreement(scores, qualities),
        "intervals": bootstrap(scores, qualities, references),
    }


def confusion(scored: Scored, labels: tuple[str, ...]) -> dict[str, dict[str, int]]:
    """True distortion -> diagnosis -> images. Shared names come first, to make the diagonal."""
    kinds = list(scored.by_distortion())
    counts = Counter(zip((i.distortion for i in scored.images), scored.diagnoses, strict=True))
    rows = sorted(kinds, key=lambda kind: kind not in labels) if labels else []
    columns = sorted(labels, key=lambda label: (label not in kinds, label))
    return {kind: {label: counts[kind, label] for label in columns} for kind in rows}


def _write_scores(path: Path, scored: Scored) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        table = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        table.writerow(["image", "reference", "distortion", "diagnosis", "quality", "score"])
        for image, diagnosis, quality, score in zip(
            scored.images, scored.diagnoses, scored.qualities, scored.scores, strict=True
        ):
            texts = str(image.path), image.reference, image.distortion, diagnosis
            cells = [text and spreadsheet_text(text) for text in texts]
            table.writerow([*cells, round(float(quality), 3), float(score)])
