"""Comparing a running server with the pipeline in this process."""

import hashlib
import itertools
import statistics
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from iqa_client import Client, ModelError, Result
from iqa_core.bundles.bundle import MANIFEST_FILE, Bundle, find_bundle
from iqa_core.pipeline.gpu.float_graph import to_float
from iqa_core.presentation.wording import place

_TIMED_S = 3
_PROBABILITY_PER_POINT = 0.1  # how far a label's probability may be off, for a point of tolerance


@dataclass(frozen=True)
class Agreement:
    """How near a server's results are to those of one form of the graphs."""

    reference: str
    compared: int
    mean_difference: float
    largest_difference: float
    worst_place: str
    largest_probability_difference: float
    differing_diagnoses: int

    def is_within(self, tolerance: float) -> bool:
        """Return whether scores are within `tolerance`, and probabilities a tenth of that."""
        return (
            self.largest_difference <= tolerance
            and self.largest_probability_difference <= tolerance * _PROBABILITY_PER_POINT
        )


@dataclass(frozen=True)
class Parity:
    """The outcome of `compare`."""

    agreement: Agreement
    served_per_s: float
    local_per_s: float


def compare(
    served: Client, model: str, paths: Sequence[str], tolerance: float
) -> tuple[Parity | None, list[Result]]:
    """Score `paths` on the server and here.

    A GPU runs the graphs with no 8-bit arithmetic, whose rounding it cannot repeat. So a server
    that is not within `tolerance` of the shipped graphs is compared with their float form too.

    Returns:
        The nearer comparison, if any image has a score; and the results of the images that could
        not be read.

    Raises:
        ModelError: The server's model is not `model`.
    """
    with Client(model=model, device="cpu") as local:
        served_model, local_model = served.model_info(), local.model_info()
        if served_model != local_model:
            raise ModelError(
                f"the server's {served_model} is not this process's {local_model}; "
                "give its bundle to --model"
            )
        served_results = list(served.score_many(paths, maps=False))
        agreement, failed = _agreement(served_results, local, paths, "the shipped graphs")
        if agreement is None:
            return None, failed
        if not agreement.is_within(tolerance):
            agreement = _closer_agreement(agreement, served_results, find_bundle(model), paths)
        readable = (
            list(dict.fromkeys(str(a.path) for a in served_results if a.score is not None)) or paths
        )
        return Parity(agreement, _rate(served, readable), _rate(local, readable)), failed


def _closer_agreement(
    shipped: Agreement, served_results: list[Result], bundle: Bundle, paths: Sequence[str]
) -> Agreement:
    with (
        tempfile.TemporaryDirectory(prefix="iqa-") as folder,
        Client(model=_write_fp32_bundle(bundle, Path(folder)), device="cpu") as reference,
    ):
        in_fp32, _ = _agreement(served_results, reference, paths, "the graphs in fp32")
    return min(shipped, in_fp32 or shipped, key=lambda found: found.largest_difference)


def _write_fp32_bundle(bundle: Bundle, folder: Path) -> Path:
    stages = []
    for stage in bundle.manifest.stages:
        graph = to_float(bundle.graph(stage)).SerializeToString()
        (folder / bundle.stored_file(stage).name).write_bytes(graph)
        stages.append(replace(stage, sha256=hashlib.sha256(graph).hexdigest(), weights=None))
    manifest = replace(bundle.manifest, stages=tuple(stages))
    (folder / MANIFEST_FILE).write_text(manifest.to_json(), "utf-8")
    return folder


def _agreement(
    served_results: list[Result], local: Client, paths: Sequence[str], reference: str
) -> tuple[Agreement | None, list[Result]]:
    pairs, failed = [], []
    for a, b in zip(served_results, local.score_many(paths, maps=False), strict=True):
        if a.error or b.error:
            failed.append(a if a.error else b)
        elif a.score is not None or b.score is not None:
            pairs.append((a, b))
    if not pairs:
        return None, failed
    differences = [_difference(a, b) for a, b in pairs]
    shifts = (abs(p - b.distortions.get(k, 0)) for a, b in pairs for k, p in a.distortions.items())
    agreement = Agreement(
        reference=reference,
        compared=len(pairs),
        mean_difference=statistics.fmean(differences),
        largest_difference=max(differences),
        worst_place=place(pairs[differences.index(max(differences))][0]),
        largest_probability_difference=max(shifts, default=0),
        differing_diagnoses=sum(a.distortion != b.distortion for a, b in pairs),
    )
    return agreement, failed


def _difference(a: Result, b: Result) -> float:
    if a.score is None or b.score is None:  # on one side only, it is as far off as can be
        return 100
    return abs(a.score - b.score)


def _rate(client: Client, paths: Sequence[str]) -> float:
    """Return images a second over `_TIMED_S`, counting those still in flight at the end."""
    start = time.perf_counter()
    endless = itertools.cycle(paths)
    in_time = itertools.takewhile(lambda _: time.perf_counter() - start < _TIMED_S, endless)
    return sum(1 for _ in client.score_many(in_time, maps=False)) / (time.perf_counter() - start)
