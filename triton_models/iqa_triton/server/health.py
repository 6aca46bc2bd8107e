"""A container's health check."""

import contextlib
import http.client

from iqa_core.base.errors import ServerError, one_line

_TIMEOUT_S = 5


def check_health(host: str, http_port: int, metrics_port: int) -> None:
    """Raise `ServerError` unless the server is up and says that every model is ready."""
    try:
        try:
            status = _get(host, http_port, "/v2/health/ready")
        except ConnectionRefusedError:  # with TLS there is no HTTP; the metrics port opens last
            status = _get(host, metrics_port, "/metrics")
    except (OSError, http.client.HTTPException) as error:
        raise ServerError(f"server {host}: no answer: {one_line(error)}") from error
    if status != http.HTTPStatus.OK:
        raise ServerError(f"server {host}: not ready (HTTP {status})")


def _get(host: str, port: int, path: str) -> int:
    """Return the HTTP status. urllib is not used, as it would send even this to a proxy."""
    with contextlib.closing(http.client.HTTPConnection(host, port, _TIMEOUT_S)) as connection:
        connection.request("GET", path)
        return connection.getresponse().status
