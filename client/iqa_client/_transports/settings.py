"""Where to score, and how to reach a server."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field

from iqa_client._transports.routes import is_loopback, parse_address
from iqa_core.base.devices import Device, parse_device


@dataclass(frozen=True, kw_only=True)
class Tls:
    """How to encrypt the connection to a server. `Tls()` trusts the public authorities.

    Raises:
        ValueError: Only one of `cert` and `key` is given.
    """

    ca: str | os.PathLike[str] | None = None
    """A PEM file with the authority to trust in place of the public ones."""
    cert: str | os.PathLike[str] | None = None
    """A PEM file with your certificate, for mutual TLS."""
    key: str | os.PathLike[str] | None = None
    """A PEM file with that certificate's key."""
    server_name: str | None = None
    """The name on the server's certificate, if it is not the first address's host."""

    def __post_init__(self) -> None:
        if (self.cert is None) != (self.key is None):
            raise ValueError("mutual TLS needs both a certificate and its key")


@dataclass(frozen=True)
class Settings:
    """The connection arguments of `Client`. Raises `ValueError` for an unusable one."""

    addresses: tuple[str, ...]
    timeout_s: float
    retries: int
    tls: Tls | None
    token: str | None = field(repr=False)

    def __post_init__(self) -> None:
        if not self.addresses:
            raise ValueError("no server address was given")
        if not (math.isfinite(self.timeout_s) and self.timeout_s > 0):
            raise ValueError(f"the timeout must be finite and above 0, not {self.timeout_s}")
        if self.retries < 0:
            raise ValueError(f"retries cannot be {self.retries}")
        # gRPC's own complaint about a bad header would quote it.
        if self.token is not None and not (self.token.isascii() and self.token.isprintable()):
            raise ValueError("the token must be printable ASCII on one line")


Target = Settings | Device
"""Where to score: on a server, or on a device of this machine."""


def find_target(
    server: str | Sequence[str] | None,
    device: str,
    timeout_s: float,
    retries: int,
    tls: Tls | None,
    token: str | None,
    allow_insecure_token: bool,
) -> Target:
    """Return where to score: on `server`, which may list several, or else on `device`.

    Raises:
        ValueError: An argument is unusable, or does not go with the others.
    """
    local = parse_device(device)
    if server is None:
        if tls:
            raise ValueError("TLS is for a server, and none is named")
        return local
    if local != Device.AUTO:
        raise ValueError(f"device {local} is for scoring in this process; a server has its own")
    listed = server.split(",") if isinstance(server, str) else server
    addresses = tuple(address.strip() for address in listed if address.strip())
    if token and not (tls or allow_insecure_token):
        for address in addresses:
            if not is_loopback(parse_address(address)[0]):
                raise ValueError(
                    f"the token would go to {address} unencrypted. Use TLS or, if something else "
                    "encrypts the connection, --allow-insecure-token (allow_insecure_token=True)"
                )
    return Settings(addresses, timeout_s, retries, tls, token)
