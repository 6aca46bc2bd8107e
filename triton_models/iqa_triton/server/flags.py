"""tritonserver's command line."""

import ipaddress
import secrets
import socket
from collections.abc import Callable
from pathlib import Path

from iqa_triton.repository.writing import largest_request
from iqa_triton.server.binary import Triton
from iqa_triton.settings import Endpoint

DRAIN_S = 10
_POLL_S = 5
_CONNECTION_AGE_S = 120
_ADMINISTRATION = "shared-memory,trace,logging"
_HTTP_LIMIT_FLAG = "--http-max-input-size"
_DEFAULT_HTTP_LIMIT = 64 * 2**20
_HTTP_HEADER_BYTES = 2**16
_OLD_SERVER_WARNING = (
    "warning: this is Triton 2.51, from NVIDIA's wheel, which lacks later security fixes; "
    "on a network that you do not trust, use the container image"
)


def server_flags(
    triton: Triton, repository: Path, endpoint: Endpoint, watch: bool, report: Callable[[str], None]
) -> list[str]:
    """Return the flags that serve `repository` at `endpoint`.

    Args:
        watch: Whether to load new versions as they appear.
        report: Gets a line for each thing that this release of Triton cannot do.
    """
    if triton.from_wheel and not _is_loopback(endpoint.host):
        report(_OLD_SERVER_WARNING)
    return [
        f"--model-repository={repository.resolve()}",
        "--disable-auto-complete-config",
        f"--exit-timeout-secs={DRAIN_S}",
        *(["--model-control-mode=poll", f"--repository-poll-secs={_POLL_S}"] if watch else []),
        # Else any caller could map the server's memory or change its logging.
        f"--http-restricted-api={_ADMINISTRATION}:admin={secrets.token_hex()}",
        f"--grpc-restricted-protocol={_ADMINISTRATION}:admin={secrets.token_hex()}",
        # gRPC clients look a name up again, and so find new servers, only when they reconnect.
        f"--grpc-max-connection-age={_CONNECTION_AGE_S * 1000}",
        *_endpoint_flags(endpoint),
        *(
            _http_limit(triton, largest_request(repository), report)
            if "http" in endpoint.ports
            else []
        ),
    ]


def _endpoint_flags(endpoint: Endpoint) -> list[str]:
    flags = [] if "http" in endpoint.ports else ["--allow-http=false"]
    for name, port in endpoint.ports.items():
        if name == "metrics":  # the launcher serves that port
            continue
        host = f"[{endpoint.host}]" if name != "http" and ":" in endpoint.host else endpoint.host
        flags += [f"--{name}-address={host}", f"--{name}-port={port}"]
    if endpoint.tls_cert:
        flags += [
            "--grpc-use-ssl=true",
            f"--grpc-server-cert={endpoint.tls_cert}",
            f"--grpc-server-key={endpoint.tls_key}",
        ]
    if endpoint.tls_client_ca:
        flags += ["--grpc-use-ssl-mutual=true", f"--grpc-root-cert={endpoint.tls_client_ca}"]
    return flags


def _http_limit(triton: Triton, max_bytes: int, report: Callable[[str], None]) -> list[str]:
    """Return flags that raise Triton's own HTTP limit (from release 25.06) to the models'."""
    if max_bytes <= _DEFAULT_HTTP_LIMIT:
        return []
    if triton.offers(_HTTP_LIMIT_FLAG):
        return [f"{_HTTP_LIMIT_FLAG}={max_bytes + _HTTP_HEADER_BYTES}"]
    report(
        f"note: this Triton has no {_HTTP_LIMIT_FLAG}, so its own limit on HTTP requests, if it "
        "has one, is not raised to --max-bytes; gRPC is not affected"
    )
    return []


def _is_loopback(host: str) -> bool:
    addresses = (record[4][0] for record in socket.getaddrinfo(host, None))
    return all(ipaddress.ip_address(address).is_loopback for address in addresses)
