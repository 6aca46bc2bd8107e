"""Counting requests, scores and findings.

Each member's process counts into files that `iqa-server serve` adds up. Under a stock tritonserver
nothing reads the counts.
"""

from enum import StrEnum

from prometheus_client import Counter, Histogram

from iqa_core.bundles.manifest import Manifest
from iqa_core.pipeline.fusion import Judgement

REQUESTS = "iqa_requests"


class Outcome(StrEnum):
    SCORED = "scored"
    NOTHING_TO_JUDGE = "nothing_to_judge"
    BAD_REQUEST = "bad_request"
    INTERNAL_ERROR = "internal_error"
    OVERLOADED = "overloaded"
    """No member sees these, so the launcher counts them."""


_requests = Counter(REQUESTS, "Requests by outcome", ["model", "outcome"])
_scores = Histogram("iqa_score", "Scores of images", ["model"], buckets=range(10, 101, 10))
_findings = Counter("iqa_findings", "Scored images with a finding", ["model", "label"])


def initialize_series(manifest: Manifest) -> None:
    """Create a model's series: Prometheus misses the first increase of one that was absent."""
    _scores.labels(manifest.identity)
    for outcome in Outcome:
        _requests.labels(manifest.identity, outcome)
    for label in set(manifest.labels) - {"none"}:
        _findings.labels(manifest.identity, label)


def count_request(manifest: Manifest, outcome: Outcome) -> None:
    _requests.labels(manifest.identity, outcome).inc()


def count_answer(manifest: Manifest, judgement: Judgement | None) -> None:
    """Count a request that reached the end of the ensemble."""
    count_request(manifest, Outcome.SCORED if judgement else Outcome.NOTHING_TO_JUDGE)
    if judgement:
        _scores.labels(manifest.identity).observe(judgement.score)
        for label in {finding.label for finding in judgement.findings}:
            _findings.labels(manifest.identity, label).inc()
