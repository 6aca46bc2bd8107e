"""From the addresses that a user gives to gRPC's targets: looked up, and proxied or not."""

import ipaddress
import os
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import urlsplit

_DEFAULT_PORT = 8001
# The variables that gRPC itself reads, in its order.
_PROXY_VARIABLES = ("grpc_proxy", "https_proxy", "http_proxy")
_NO_PROXY_VARIABLES = ("no_grpc_proxy", "no_proxy", "NO_PROXY")

HostPort = tuple[str, int]


@dataclass(frozen=True)
class Route:
    """One gRPC target."""

    target: str
    proxied: bool
    servers: int = 1
    """How many addresses it spreads its calls over."""


def parse_address(address: str) -> HostPort:
    """Return the host and port of `HOST[:PORT]`. Raises `ValueError` for anything else."""
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.netloc == address and parts.port != 0 and "@" not in address:
            return parts.hostname, parts.port or _DEFAULT_PORT
    except ValueError:
        pass
    raise ValueError(f"a server address is HOST:PORT, not '{address}'")


def is_loopback(host: str) -> bool:
    """Return whether `host` is loopback, without DNS, whose answer may change."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def join_address(host: str, port: int) -> str:
    """Return `HOST:PORT`, with an IPv6 host in brackets."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def find_routes(endpoints: Sequence[HostPort]) -> list[Route]:
    """Return one route for all direct endpoints, and one for each name behind the proxy.

    A name with no address is left out, so that it does not take the others with it.
    """
    routes: list[Route] = []
    direct: set[HostPort] = set()
    for host, port in endpoints:
        addresses = _resolve(host, port)
        if _uses_proxy(host, addresses):  # the proxy may know a name that we do not
            routes.append(Route(f"dns:///{join_address(host, port)}", proxied=True))
        else:
            direct |= {(address, port) for address in addresses}
    return (
        [Route(_numeric_target(sorted(direct)), False, len(direct)), *routes] if direct else routes
    )


def _resolve(host: str, port: int) -> list[str]:
    try:
        return [str(found[4][0]) for found in socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM)]
    except (OSError, UnicodeError):
        return []


def _uses_proxy(host: str, addresses: list[str]) -> bool:
    if not _first_set(_PROXY_VARIABLES):
        return False
    ips = [ipaddress.ip_address(address) for address in addresses]
    if ips and all(ip.is_loopback or ip.is_unspecified for ip in ips):
        return False
    for entry in _first_set(_NO_PROXY_VARIABLES).lower().replace(",", " ").split():
        try:
            network = ipaddress.ip_network(entry, strict=False)
        except ValueError:
            if entry == "*" or f".{host}".endswith(f".{entry.lstrip('*.')}"):
                return False
        else:
            if any(ip in network for ip in ips):
                return False
    return True


def _first_set(variables: Sequence[str]) -> str:
    return next((os.environ[name] for name in variables if name in os.environ), "")


def _numeric_target(endpoints: list[HostPort]) -> str:
    """Return a gRPC target that lists `endpoints`. A list has one family, so IPv4 may be mapped."""
    if not any(":" in ip for ip, _ in endpoints):
        return "ipv4:" + ",".join(join_address(*endpoint) for endpoint in endpoints)
    as_ipv6 = ((ip if ":" in ip else f"::ffff:{ip}", port) for ip, port in endpoints)
    return "ipv6:" + ",".join(join_address(*endpoint) for endpoint in as_ipv6)
