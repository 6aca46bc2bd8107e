"""The metrics port: the members' counts, and Triton's own metrics with its ensembles' corrected.

Triton labels all that it measures of an ensemble as version 1, counts each failure there and again
under the real version, and gives every failure the reason OTHER.
"""

import contextlib
import http.client
import socket
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from prometheus_client import CollectorRegistry, Metric, start_http_server
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.parser import text_string_to_metric_families

from iqa_core.ensemble import model_of_ensemble
from iqa_triton.members.metrics import REQUESTS, Outcome

FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
_FAILURES = "nv_inference_request_failure"
_TIMEOUT_S = 5


class Exporter:
    """Collects from one run of Triton, whose members count into `folder`."""

    def __init__(self, folder: Path) -> None:
        with socket.create_server(("127.0.0.1", 0)) as unused:
            self.triton_port: int = unused.getsockname()[1]
        self._members = MultiProcessCollector(None, str(folder))  # type: ignore[no-untyped-call]
        self._overloaded: Counter[str] = Counter()
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def serving(self, host: str, port: int) -> Iterator[None]:
        registry = CollectorRegistry()
        registry.register(self)
        server, _ = start_http_server(port, host, registry)
        with server:
            try:
                yield
            finally:
                server.shutdown()

    def collect(self) -> list[Metric]:
        # A member counts a failure before Triton does. So with Triton read first, a failure in
        # between is never taken for overload.
        triton = list(text_string_to_metric_families(self._scrape_triton()))
        members = list(self._members.collect())  # type: ignore[no-untyped-call]
        failures = _ensemble_failures(family for family in triton if family.name == _FAILURES)
        for family in members:
            if family.name == REQUESTS:
                self._add_overload(family, failures)
        return [*members, *map(_without_ensemble_versions, triton)]

    def _add_overload(self, requests: Metric, failures: Counter[str]) -> None:
        """Count the failures that no member saw as overload: Triton rejected those requests."""
        for sample in requests.samples:
            if sample.labels["outcome"] in (Outcome.BAD_REQUEST, Outcome.INTERNAL_ERROR):
                failures[sample.labels["model"]] -= int(sample.value)
        with self._lock:
            self._overloaded |= failures  # the larger of each: a counter never falls
            requests.samples = [
                sample._replace(value=self._overloaded[sample.labels["model"]])
                if sample.labels["outcome"] == Outcome.OVERLOADED
                else sample
                for sample in requests.samples
            ]

    def _scrape_triton(self) -> str:
        connection = http.client.HTTPConnection("127.0.0.1", self.triton_port, _TIMEOUT_S)
        with contextlib.closing(connection):
            connection.request("GET", "/metrics")
            return connection.getresponse().read().decode()


def _ensemble_failures(families: Iterable[Metric]) -> Counter[str]:
    """Return the failed requests to ensembles, by `name@version`."""
    counts: Counter[tuple[str, str]] = Counter()
    for sample in (sample for family in families for sample in family.samples):
        if model := model_of_ensemble(sample.labels["model"]):
            counts[model, sample.labels["version"]] += int(sample.value)
    failures: Counter[str] = Counter()
    for (model, version), count in counts.items():
        if version == "1":
            count -= sum(n for (m, v), n in counts.items() if m == model and v != version)
            count //= 2
        failures[f"{model}@{version}"] = count
    return failures


def _without_ensemble_versions(family: Metric) -> Metric:
    """Return `family` with each ensemble summed over its versions, and its failures halved."""
    # As a counter, the library would add `_total` to a name that dashboards know without it.
    is_counter = family.type == "counter"
    merged = Metric(family.name, family.documentation, "unknown" if is_counter else family.type)
    totals: dict[tuple[str, tuple[tuple[str, str], ...]], float] = {}
    for name, labels, value, *_ in family.samples:
        if model_of_ensemble(labels.get("model", "")):
            labels = {key: text for key, text in labels.items() if key != "version"}
            value = value / 2 if family.name == _FAILURES else value
        series = family.name if is_counter else name, tuple(labels.items())
        totals[series] = totals.get(series, 0) + value
    for (name, pairs), total in totals.items():
        merged.add_sample(name, dict(pairs), total)
    return merged
