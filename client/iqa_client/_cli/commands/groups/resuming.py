"""Keeping each image's score and features in a checkpoint, so that `groups` can resume."""

import base64
import io

import numpy as np

from iqa_client._cli.resume.checkpoint import Checkpoint
from iqa_client._groups import Examined, Examiner
from iqa_client._jobs import Job
from iqa_client._scorer import Outputs, Scorer, TileProgress
from iqa_core.base.arrays import Array

_FORMAT = 1


class ResumingExaminer(Examiner):
    """Takes from the checkpoint what it holds of unchanged files, and adds the rest to it."""

    def __init__(self, scorer: Scorer, checkpoint: Checkpoint) -> None:
        super().__init__(scorer)
        self._checkpoint = checkpoint

    def examine(
        self, job: Job, outputs: Outputs, alone: bool, progress: TileProgress | None = None
    ) -> Examined:
        result, features = self._checkpoint.get(job) or (None, {})
        if result and features.get("format") == _FORMAT:
            signature, layout = (_decode(features[name]) for name in ("signature", "layout"))
            return self.restore(job, result, signature, layout)
        examined = super().examine(job, outputs, alone, progress)
        arrays = {"signature": _encode(examined.signature), "layout": _encode(examined.layout)}
        self._checkpoint.add(examined.result, {"format": _FORMAT, **arrays})
        return examined


def _encode(array: Array | None) -> str | None:
    if array is None:
        return None
    buffer = io.BytesIO()
    np.save(buffer, array)
    return base64.b64encode(buffer.getvalue()).decode()


def _decode(text: str | None) -> Array | None:
    return None if text is None else np.asarray(np.load(io.BytesIO(base64.b64decode(text))))
