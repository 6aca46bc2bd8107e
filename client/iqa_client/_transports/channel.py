"""A gRPC channel to one or more Triton servers, with deadlines and retries."""

import json
import os
import random
import re
import socket
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # its C core would repeat our errors on stderr

import grpc
from tritonclient.grpc import service_pb2_grpc

from iqa_client._transports.settings import Settings, Tls
from iqa_core.base.errors import ServerError, one_line

_DEFAULT_PORT = 8001
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 2.0
# Triton says UNAVAILABLE for a full queue too, and cancels what it holds when it stops.
_TRANSIENT = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)
_PREAMBLE = re.compile(r".*last error: [A-Z_]+: (ipv[46]:\S+ )?")
_OPTIONS = {
    "grpc.max_send_message_length": -1,
    "grpc.max_receive_message_length": -1,
    "grpc.service_config": json.dumps({"loadBalancingConfig": [{"round_robin": {}}]}),
    "grpc.initial_reconnect_backoff_ms": 100,
    "grpc.max_reconnect_backoff_ms": 2000,
    "grpc.dns_min_time_between_resolutions_ms": 2000,
    "grpc.use_local_subchannel_pool": 1,
}


class RefusedError(ServerError):
    """The server understood the request and will not do it; trying again cannot help."""

    def __init__(self, server: str, detail: str) -> None:
        super().__init__(f"{server}: {detail}")
        self.detail = detail


class Channel:
    def __init__(self, settings: Settings) -> None:
        self.name = f"server {','.join(settings.addresses)}"
        self._settings = settings
        self._metadata = (("authorization", f"Bearer {settings.token}"),) if settings.token else ()
        self._has_answered = self._closed = False
        places = [_host_and_port(address) for address in settings.addresses]
        options = dict(_OPTIONS)
        if settings.tls:
            options["grpc.ssl_target_name_override"] = settings.tls.server_name or places[0][0]
            credentials = _credentials(settings.tls)
            self._channel = grpc.secure_channel(_target(places), credentials, list(options.items()))
        else:
            self._channel = grpc.insecure_channel(_target(places), list(options.items()))
        self._stub = service_pb2_grpc.GRPCInferenceServiceStub(self._channel)

    def call(self, method: str, request: Any) -> Any:
        """One deadline covers every attempt and the pauses between them."""
        deadline = time.monotonic() + self._settings.timeout_s
        retries_left, pause = self._settings.retries, _FIRST_PAUSE_S
        while not self._closed:
            try:
                # A wrong address should fail at once; a server that is restarting is waited for.
                response = getattr(self._stub, method)(
                    request,
                    timeout=deadline - time.monotonic(),
                    metadata=self._metadata,
                    wait_for_ready=self._has_answered,
                )
            except grpc.RpcError as error:
                in_time = time.monotonic() + pause < deadline
                if not (error.code() in _TRANSIENT and retries_left and in_time):
                    raise self._explain(error) from None
            else:
                self._has_answered = True
                return response
            time.sleep(pause * random.uniform(0.5, 1))
            retries_left, pause = retries_left - 1, min(2 * pause, _LONGEST_PAUSE_S)
        raise ServerError(f"{self.name}: the client was closed")

    def close(self) -> None:
        self._closed = True
        self._channel.close()

    def _explain(self, error: Any) -> ServerError:
        code, detail = error.code(), " ".join((error.details() or "").split())
        if self._settings.token:  # a proxy may echo what it refused
            detail = detail.replace(self._settings.token, "[token]")
        if code in (grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.NOT_FOUND):
            return RefusedError(self.name, detail)
        if code == grpc.StatusCode.DEADLINE_EXCEEDED:
            return ServerError(
                f"{self.name}: no answer within the {self._settings.timeout_s:g} s deadline"
            )
        if code == grpc.StatusCode.UNAVAILABLE:
            return ServerError(f"{self.name}: unavailable: {_PREAMBLE.sub('', detail)}")
        return ServerError(f"{self.name}: {code.name}: {detail}")


def _host_and_port(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.netloc == address and parts.port != 0 and "@" not in address:
            return parts.hostname, parts.port or _DEFAULT_PORT
    except ValueError:
        pass
    raise ValueError(f"a server address is HOST:PORT, not '{address}'")


def _target(places: list[tuple[str, int]]) -> str:
    if len(places) == 1:  # gRPC looks the name up again as its addresses come and go
        host, port = places[0]
        return f"dns:///[{host}]:{port}" if ":" in host else f"dns:///{host}:{port}"
    # gRPC takes a list only of numeric addresses of one family; IPv4 ones can be written as IPv6.
    found: dict[tuple[str, int], None] = {}
    for host, port in places:
        try:
            records = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        except OSError:  # one name that is gone must not take the others with it
            continue
        found |= {(str(record[4][0]), port): None for record in records}
    if not found:
        raise ServerError(f"server {places[0][0]}: none of the names given has an address")
    if not any(":" in ip for ip, _ in found):
        return "ipv4:" + ",".join(f"{ip}:{port}" for ip, port in found)
    return "ipv6:" + ",".join(
        f"[{ip if ':' in ip else '::ffff:' + ip}]:{port}" for ip, port in found
    )


def _credentials(tls: Tls) -> Any:
    def read(path: str | os.PathLike[str] | None) -> bytes | None:
        try:
            pem = None if path is None else Path(path).read_bytes()
        except OSError as error:
            raise ValueError(f"{path}: {one_line(error)}") from error
        if pem is not None and b"-----BEGIN" not in pem:
            raise ValueError(f"{path}: not a PEM file")
        return pem

    return grpc.ssl_channel_credentials(read(tls.ca), read(tls.key), read(tls.cert))
