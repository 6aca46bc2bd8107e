"""The last member: from the stages' outputs to the ensemble's."""

import functools
import json
from typing import Any

import msgspec
import numpy as np

from iqa_core import ensemble as contract
from iqa_core.base.arrays import Tensors
from iqa_core.pipeline.fusion import fuse
from iqa_core.pipeline.result import Record, with_judgement
from iqa_triton.members import metrics
from iqa_triton.members.base import Call, Member, PlaneNotes, Setup, one_by_one
from iqa_triton.settings import NOTES

_NOTHING_TO_JUDGE = {"blank", "too_small"}


def make_member(setup: Setup) -> Member:
    """Return the member that gives the ensemble's tensors, and on request the JSON record."""
    metrics.initialize_series(setup.manifest)
    return one_by_one(functools.partial(_fuse, setup))


def _fuse(setup: Setup, call: Call) -> Tensors:
    manifest = setup.manifest
    rule: Any = call.parameters.get(contract.FUSION_PARAMETER)
    contract.check_rule(rule)
    notes, (width, height) = _notes(call.inputs), call.inputs[contract.SIZE].tolist()
    judgement, warnings = None, notes.warnings
    if not warnings & _NOTHING_TO_JUDGE:
        judgement = fuse(call.inputs, height, width, manifest, rule)
        warnings |= judgement.warnings
    outputs = contract.to_tensors(judgement, manifest)
    if contract.WARNINGS in setup.outputs:
        (count,) = setup.outputs[contract.WARNINGS]  # a stored repository may list fewer codes
        outputs[contract.WARNINGS] = contract.to_flags(warnings)[:count]
    if contract.RECORD in call.requested:
        record = Record(
            path=None,
            index=notes.index,
            names=notes.names,
            width=width,
            height=height,
            warnings=sorted(warnings),
            model=manifest.identity,
        )
        # Over HTTP, Triton's own header comes first and has no line end.
        line = f"\n{json.dumps(with_judgement(record, judgement, manifest).to_dict())}\n"
        outputs[contract.RECORD] = np.frombuffer(line.encode(), np.uint8)
    metrics.count_answer(manifest, judgement)
    return outputs


def _notes(inputs: Tensors) -> PlaneNotes:
    if NOTES not in inputs:  # a repository of format 1
        return PlaneNotes({}, {}, contract.from_flags(inputs[contract.WARNINGS]))
    return msgspec.json.decode(inputs[NOTES].tobytes(), type=PlaneNotes)
