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
_EXCEPTION_VARIABLES = ("no_grpc_proxy", "no_proxy", "NO_PROXY")

Place = tuple[str, int]


@dataclass(frozen=True)
class Route:
    """One gRPC target."""

    target: str
    proxied: bool
    servers: int = 1
    """How many addresses it spreads its calls over."""


def parse_address(address: str) -> Place:
    """The host and port of `HOST[:PORT]`. Raises `ValueError` for anything else."""
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.netloc == address and parts.port != 0 and "@" not in address:
            return parts.hostname, parts.port or _DEFAULT_PORT
    except ValueError:
        pass
    raise ValueError(f"a server address is HOST:PORT, not '{address}'")


def is_loopback(host: str) -> bool:
    """Whether `host` is this machine by its spelling alone. What a name resolves to may change."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def join_address(host: str, port: int) -> str:
    """The reverse of `parse_address`."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def find_routes(places: Sequence[Place]) -> list[Route]:
    """One route for all that are reached directly, and one for each name behind the proxy.

    A name with no address is left out, so that it does not take the others with it.
    """
    routes: list[Route] = []
    direct: set[Place] = set()
    for host, port in places:
        addresses = _look_up(host, port)
        if _takes_proxy(host, addresses):  # the proxy may know a name that we do not
            routes.append(Route(f"dns:///{join_address(host, port)}", proxied=True))
        else:
            direct |= {(address, port) for address in addresses}
    return (
        [Route(_numeric_target(sorted(direct)), False, len(direct)), *routes] if direct else routes
    )


def _look_up(host: str, port: int) -> list[str]:
    try:
        return [str(found[4][0]) for found in socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM)]
    except (OSError, UnicodeError):
        return []


def _takes_proxy(host: str, addresses: list[str]) -> bool:
    if not _first_set(_PROXY_VARIABLES):
        return False
    numbers = [ipaddress.ip_address(address) for address in addresses]
    if numbers and all(number.is_loopback or number.is_unspecified for number in numbers):
        return False
    for entry in _first_set(_EXCEPTION_VARIABLES).lower().replace(",", " ").split():
        try:
            network = ipaddress.ip_network(entry, strict=False)
        except ValueError:
            if entry == "*" or f".{host}".endswith(f".{entry.lstrip('*.')}"):
                return False
        else:
            if any(number in network for number in numbers):
                return False
    return True


def _first_set(variables: Sequence[str]) -> str:
    return next((os.environ[name] for name in variables if name in os.environ), "")


def _numeric_target(places: list[Place]) -> str:
    """gRPC takes a list only of one family; IPv4 addresses can be written as IPv6."""
    if not any(":" in ip for ip, _ in places):
        return "ipv4:" + ",".join(join_address(*place) for place in places)
    as_ipv6 = ((ip if ":" in ip else f"::ffff:{ip}", port) for ip, port in places)
    return "ipv6:" + ",".join(join_address(*place) for place in as_ipv6)
