"""The verdict on a plane, as data. `iqa_client.Result` adds the ways of showing it."""

import dataclasses
import itertools
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from iqa_core.bundles.manifest import Manifest
from iqa_core.pipeline.findings import Finding
from iqa_core.pipeline.fusion import Judgement

RECORD_KEYS = (
    "path",
    "index",
    "width",
    "height",
    "score",
    "interval",
    "distortion",
    "distortions",
    "warnings",
    "error",
    "model",
    "findings",
)
"""The keys that every record has."""

MEASURE_KEYS = ("focus", "noise", "clipped_low", "clipped_high")

_Kind = TypeVar("_Kind", bound="Record")


@dataclass(frozen=True, kw_only=True)
class Record:
    """The verdict on one image, or on one plane of a stack. docs/results.md has the details."""

    path: str | None
    """As given; None for an image that was passed in memory."""
    index: dict[str, int] = field(default_factory=dict)
    """The plane's position in a stack, such as `{"Z": 9}`."""
    names: dict[str, str] = field(default_factory=dict)
    """What the file calls the plane, such as `{"channel": "DAPI"}`."""
    width: int | None = None
    height: int | None = None
    score: float | None = None
    """0 to 100, higher is better. None if there is nothing to judge, or an error."""
    interval: tuple[float, float] | None = None
    """Meant to hold people's mean rating 9 times in 10."""
    distortion: str | None = None
    """The likeliest label."""
    distortions: dict[str, float] = field(default_factory=dict)
    """Each label's probability."""
    findings: list[Finding] = field(default_factory=list)
    """What is wrong and where, worst first. Boxes are in pixels of `width` x `height`."""
    measures: dict[str, float | None] | None = None
    """Focus, noise and clipping. None unless asked for; empty after an error."""
    group: int | None = None
    """Shared by shots of one scene. None for a picture that stands alone, or without grouping."""
    best: bool | None = None
    """Whether this is the one to keep of its group. None without grouping."""
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    model: str
    """`name@version`."""

    embedding: NDArray[np.float32] | None = field(default=None, repr=False, compare=False)
    """The context network's features. Set only while grouping."""
    judged_map: NDArray[np.bool_] | None = field(default=None, repr=False, compare=False)
    """[rows, columns]: False for plain borders and missing pixels. None if all was judged."""
    quality_map: NDArray[np.float32] | None = field(default=None, repr=False, compare=False)
    """[rows, columns] of scores, one for each cell."""
    probability_map: NDArray[np.float32] | None = field(default=None, repr=False, compare=False)
    """[rows, columns, labels], with the labels in the order of `distortions`."""
    cell_size: float | None = field(default=None, repr=False)
    """A cell's side in image pixels. Cells start at the top left; the last ones may overhang."""

    @property
    def distortion_map(self) -> NDArray[np.intp] | None:
        """[rows, columns]: the position in `distortions` of each cell's likeliest label."""
        return None if self.probability_map is None else self.probability_map.argmax(axis=-1)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON record that `iqa-client score` writes.

        Returns:
            Plain lists, numbers and text, without the maps. `names`, `measures`, `group` and
            `best` are there only where they apply.
        """
        record = {key: getattr(self, key) for key in RECORD_KEYS}
        record["interval"] = self.interval and list(self.interval)
        record["findings"] = [
            {"label": f.label, "box": list(f.box), "area": f.area, "score": f.score}
            for f in self.findings
        ]
        if self.names:
            record["names"] = self.names
        if self.measures is not None:
            record["measures"] = self.measures or None
        if self.best is not None:
            record |= {"group": self.group, "best": self.best}
        return record


@dataclass(frozen=True)
class ModelInfo:
    """A model that a client can use. `labels` is empty if it has no classifier."""

    name: str
    version: int
    labels: tuple[str, ...]
    description: str

    def __str__(self) -> str:
        """As in `Result.model`."""
        return f"{self.name}@{self.version}"


def with_judgement(
    record: _Kind,
    judgement: Judgement | None,
    manifest: Manifest,
    reduction: float = 1,
    cell_size: int | None = None,
) -> _Kind:
    """Fill a record in with what the pipeline found.

    Args:
        record: Says which image it is: `path`, `index`, `width`, `height`, `warnings`, `model`.
        judgement: None if there was nothing to judge.
        manifest: Of the model that judged.
        reduction: How many of the image's pixels, along a side, made one that was judged.
        cell_size: The side of a cell of the maps, if it is not the model's, as with a slide.

    Returns:
        A copy, with numbers rounded as they are written out, and boxes in the image's pixels.
    """
    if judgement is None:
        return record
    assert record.width
    assert record.height
    probabilities = [] if judgement.probabilities is None else judgement.probabilities.tolist()
    distortions = dict(zip(manifest.labels, _round_keeping_sum(probabilities), strict=True))
    interval, size = judgement.interval, (record.width, record.height)
    return dataclasses.replace(
        record,
        score=round(judgement.score, 3),
        interval=interval and (round(interval[0], 3), round(interval[1], 3)),
        distortion=max(distortions, key=distortions.__getitem__, default=None),
        distortions=distortions,
        findings=[_in_image(finding, size, reduction) for finding in judgement.findings],
        warnings=sorted({*record.warnings, *judgement.warnings}),
        judged_map=judgement.judged_map,
        quality_map=judgement.quality_map,
        probability_map=judgement.probability_map,
        cell_size=cell_size or manifest.grid.cell * reduction,
    )


def _in_image(finding: Finding, size: tuple[int, int], reduction: float) -> Finding:
    def enlarge(at: int, side: int) -> int:
        return side if at >= round(side / reduction) else round(at * reduction)

    left, top, width, height = finding.box
    right, bottom = enlarge(left + width, size[0]), enlarge(top + height, size[1])
    left, top = enlarge(left, size[0]), enlarge(top, size[1])
    box = (left, top, right - left, bottom - top)
    return Finding(finding.label, box, round(finding.area, 6), round(finding.score, 3))


def _round_keeping_sum(probabilities: list[float]) -> list[float]:
    totals = [round(total, 5) for total in itertools.accumulate(probabilities, initial=0.0)]
    return [round(after - before, 5) for before, after in itertools.pairwise(totals)]
