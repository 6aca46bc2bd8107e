"""The contract of a Triton ensemble: its names and tensors. Both ends use this module."""

from typing import get_args

import numpy as np

from iqa_core.base.arrays import Tensors
from iqa_core.bundles.manifest import FusionRule, Manifest, TensorSpec
from iqa_core.pipeline.fusion import Judgement

IMAGE = "IMAGE"
SCORE, INTERVAL, PROBABILITIES = "SCORE", "INTERVAL", "PROBABILITIES"
QUALITY_MAP, PROBABILITY_MAP = "QUALITY_MAP", "PROBABILITY_MAP"
SIZE, WARNINGS = "SIZE", "WARNINGS"
MAPS = (QUALITY_MAP, PROBABILITY_MAP)

FUSION_RULES: tuple[FusionRule, ...] = get_args(FusionRule)
FUSION_PARAMETER = "fusion"
"""A request parameter: with a second input, plain HTTP would need JSON."""
NO_SCORE = -1.0
"""JSON has no NaN, and this falls under any threshold."""
WARNING_CODES = (  # positions in `WARNINGS`: add to the end only
    "blank",
    "too_small",
    "truncated",
    "rescaled_intensity",
    "non_finite",
    "bad_icc_profile",
    "first_plane_only",
)
BAD_IMAGE = "bad image: "
"""Starts the message of a request that failed through its image's fault."""


def check_rule(rule: object) -> None:
    if rule not in (None, *FUSION_RULES):
        raise ValueError(f"fusion is one of {', '.join(FUSION_RULES)}, not {rule!r}")


def ensemble_name(model: str, version: int | str | None = None) -> str:
    """`iqa` and `iqa_<name>` follow the newest version; `iqa.v1` stays with one."""
    name = "iqa" if model == "default" else f"iqa_{model}"
    return f"{name}.v{version}" if version else name


def member_name(manifest: Manifest, member: str) -> str:
    return f"{ensemble_name(manifest.name, manifest.version)}.{member}"


def output_specs(manifest: Manifest) -> dict[str, TensorSpec]:
    labels = len(manifest.labels)
    shapes = {
        SCORE: (1,),
        INTERVAL: (2,) if manifest.calibration.spread_gain else None,
        PROBABILITIES: (labels,) if labels else None,
        QUALITY_MAP: (-1, -1),
        PROBABILITY_MAP: (-1, -1, labels) if labels else None,
    }
    return {name: TensorSpec("float32", shape) for name, shape in shapes.items() if shape} | {
        SIZE: TensorSpec("int32", (2,)),
        WARNINGS: TensorSpec("uint8", (len(WARNING_CODES),)),
    }


def to_tensors(judgement: Judgement | None, manifest: Manifest) -> Tensors:
    """The float outputs."""
    specs = {name: s for name, s in output_specs(manifest).items() if s.dtype == "float32"}
    if judgement is None:
        return {name: np.full(np.abs(s.shape), NO_SCORE, np.float32) for name, s in specs.items()}
    values = {
        SCORE: [judgement.score],
        INTERVAL: judgement.interval,
        PROBABILITIES: judgement.probabilities,
        QUALITY_MAP: judgement.quality_map,
        PROBABILITY_MAP: judgement.probability_map,
    }
    return {name: np.asarray(values[name], np.float32) for name in specs}


def from_tensors(tensors: Tensors) -> Judgement | None:
    score, interval = float(tensors[SCORE][0]), tensors.get(INTERVAL)
    if score == NO_SCORE:
        return None
    return Judgement(
        score,
        None if interval is None else (float(interval[0]), float(interval[1])),
        tensors.get(PROBABILITIES),
        tensors.get(QUALITY_MAP),
        tensors.get(PROBABILITY_MAP),
    )
