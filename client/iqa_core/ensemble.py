"""The contract of a Triton ensemble: its names and tensors. Both ends use this module."""

import math
import re
from collections.abc import Collection, Mapping
from typing import get_args

import numpy as np

from iqa_core.base.arrays import Array, Tensors
from iqa_core.bundles.manifest import (
    CONTEXT_FEATURES,
    FusionRule,
    Manifest,
    TensorSpec,
    parse_manifest,
)
from iqa_core.pipeline.findings import Finding
from iqa_core.pipeline.fusion import Judgement
from iqa_core.reading.formats.photo.pnm import encode_pnm

IMAGE = "IMAGE"
SCORE, INTERVAL, PROBABILITIES = "SCORE", "INTERVAL", "PROBABILITIES"
QUALITY_MAP, PROBABILITY_MAP, JUDGED_MAP = "QUALITY_MAP", "PROBABILITY_MAP", "JUDGED_MAP"
SIZE, WARNINGS, FINDINGS, EMBEDDING = "SIZE", "WARNINGS", "FINDINGS", "EMBEDDING"
MAPS = (QUALITY_MAP, PROBABILITY_MAP, JUDGED_MAP)
RECORD = "RECORD"
"""The only output of a record ensemble: the command's JSON record, on a line of its own."""

FINDING_COLUMNS = ("label", "left", "top", "width", "height", "area", "score")
FUSION_RULES: tuple[FusionRule, ...] = get_args(FusionRule)
FUSION_PARAMETER = "fusion"
"""A request parameter: with a second input, plain HTTP would need JSON."""
CONCURRENCY_PARAMETER, MIN_CONCURRENCY = "concurrency", 8
"""In an ensemble's config: how many requests a client should keep in flight."""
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
    "nearly_blank",
    "signed_range",
    "tone_mapped",
    "raw_preview",
    "raw_developed",
    "whole_slide",
    "missing_data",
    "missing_metadata",
)
BAD_IMAGE = "bad image: "
"""Starts the message of a request that failed through its image's fault."""

_MASK_MARK = b"\niqa-valid-pixels-1\n"


def check_rule(rule: object) -> None:
    """Raise `ValueError` unless `rule` is None or a fusion rule."""
    if rule not in (None, *FUSION_RULES):
        raise ValueError(f"fusion is one of {', '.join(FUSION_RULES)}, not {rule!r}")


def ensemble_name(model: str, version: int | str | None = None) -> str:
    """`iqa` and `iqa_<name>` follow the plain name; `iqa.v1` stays with one version."""
    name = "iqa" if model == "default" else f"iqa_{model}"
    return f"{name}.v{version}" if version else name


def model_of_ensemble(name: str) -> str | None:
    """The model that an ensemble or its record twin serves; None for any other Triton model."""
    found = re.fullmatch(r"(?:record\.)?iqa(?:_([^.]+))?(?:\.v\d+)?", name)
    return found and (found[1] or "default")


def record_name(ensemble: str) -> str:
    """The twin of `ensemble` that gives `RECORD`. Clients take only `iqa...` for a model."""
    return f"record.{ensemble}"


def member_name(manifest: Manifest, member: str) -> str:
    """The Triton model of one stage, or of preprocessing or fusion."""
    return f"{ensemble_name(manifest.name, manifest.version)}.{member}"


def stated_manifest(parameters: Mapping[str, str], origin: str) -> Manifest:
    """The manifest in an ensemble's config. Raises `ModelError`, naming `origin`."""
    # Repositories of format 2 hold it as `full_manifest`, beside a simplified `manifest`.
    return parse_manifest(parameters.get("full_manifest") or parameters["manifest"], origin)


def context_spec(manifest: Manifest) -> TensorSpec | None:
    """The tensor that becomes `EMBEDDING`, if a stage makes it."""
    specs = (stage.outputs.get(CONTEXT_FEATURES) for stage in manifest.stages)
    return next(filter(None, specs), None)


def output_specs(manifest: Manifest) -> dict[str, TensorSpec]:
    """The outputs of a model's ensemble. docs/triton.md describes them."""
    labels, context = len(manifest.labels), context_spec(manifest)
    outputs: dict[str, TensorSpec | None] = {
        SCORE: _floats(1),
        INTERVAL: _floats(2) if manifest.calibration.spread_gain else None,
        PROBABILITIES: _floats(labels) if labels else None,
        QUALITY_MAP: _floats(-1, -1),
        PROBABILITY_MAP: _floats(-1, -1, labels) if labels else None,
        SIZE: TensorSpec("int32", (2,)),
        WARNINGS: TensorSpec("uint8", (len(WARNING_CODES),)),
        FINDINGS: _floats(-1, len(FINDING_COLUMNS)) if labels else None,
        JUDGED_MAP: TensorSpec("uint8", (-1, -1)),
        EMBEDDING: context and _floats(math.prod(context.shape[1:])),
    }
    return {name: spec for name, spec in outputs.items() if spec}


def to_tensors(judgement: Judgement | None, manifest: Manifest) -> Tensors:
    """Every output but `SIZE` and `WARNINGS`; None stands for an image with nothing to judge."""
    specs = {n: spec for n, spec in output_specs(manifest).items() if n not in (SIZE, WARNINGS)}
    values: dict[str, object]
    if judgement is None:
        values = {name: np.full(np.abs(spec.shape), NO_SCORE) for name, spec in specs.items()}
        values |= {FINDINGS: np.empty((0, len(FINDING_COLUMNS))), JUDGED_MAP: [[0]]}
    else:
        judged = judgement.judged_map
        rows = [
            (manifest.labels.index(found.label), *found.box, found.area, found.score)
            for found in judgement.findings
        ]
        values = {
            SCORE: [judgement.score],
            INTERVAL: judgement.interval,
            PROBABILITIES: judgement.probabilities,
            QUALITY_MAP: judgement.quality_map,
            PROBABILITY_MAP: judgement.probability_map,
            FINDINGS: np.reshape(rows, (-1, len(FINDING_COLUMNS))),
            JUDGED_MAP: np.ones_like(judgement.quality_map) if judged is None else judged,
            EMBEDDING: judgement.embedding,
        }
    return {name: np.asarray(values[name], spec.dtype) for name, spec in specs.items()}


def from_tensors(tensors: Tensors, manifest: Manifest) -> Judgement | None:
    """The reverse of `to_tensors`, from `SCORE` and whichever other outputs were asked for."""
    score, interval = float(tensors[SCORE][0]), tensors.get(INTERVAL)
    if score == NO_SCORE:
        return None
    judged, rows = tensors.get(JUDGED_MAP), tensors.get(FINDINGS, ())
    return Judgement(
        score,
        None if interval is None else (float(interval[0]), float(interval[1])),
        tensors.get(PROBABILITIES),
        tensors.get(QUALITY_MAP),
        tensors.get(PROBABILITY_MAP),
        findings=tuple(_to_finding(row, manifest) for row in rows),
        judged_map=None if judged is None or judged.all() else judged.astype(bool),
        embedding=tensors.get(EMBEDDING),
    )


def to_flags(warnings: Collection[str]) -> Array:
    """The `WARNINGS` tensor."""
    return np.array([code in warnings for code in WARNING_CODES], np.uint8)


def from_flags(flags: Array) -> frozenset[str]:
    """The reverse of `to_flags`. Another release's tensor may be shorter or longer."""
    return frozenset(code for code, flag in zip(WARNING_CODES, flags, strict=False) if flag)


def encode_picture(pixels: Array, valid: Array | None) -> bytes:
    """Decoded pixels as `IMAGE`: a PPM file, and after it a bit for each pixel that holds data."""
    mask = b"" if valid is None else np.packbits(valid).tobytes() + _MASK_MARK
    return encode_pnm(pixels) + mask


def appended_mask(data: bytes, width: int, height: int) -> Array | None:
    """The `valid` that `encode_picture` was given, as [height, width]; None for any other file."""
    end, length = len(data) - len(_MASK_MARK), -(-width * height // 8)
    if not (data.startswith((b"P5", b"P6")) and data.endswith(_MASK_MARK) and end > length):
        return None
    bits = np.unpackbits(np.frombuffer(data[end - length : end], np.uint8), count=width * height)
    return bits.reshape(height, width).view(bool)


def _floats(*shape: int) -> TensorSpec:
    return TensorSpec("float32", shape)


def _to_finding(row: Array, manifest: Manifest) -> Finding:
    label, left, top, width, height = map(int, row[:5])
    area, score = (round(float(value), 3) for value in row[5:])
    return Finding(manifest.labels[label], (left, top, width, height), area, score)
