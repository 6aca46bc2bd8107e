"""A gRPC channel to one or more Triton servers, with deadlines and retries."""

import itertools
import json
import math
import os
import random
import re
import threading
import time
from pathlib import Path
from typing import Any

os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # its C core would repeat our errors on stderr

import grpc
from tritonclient.grpc import service_pb2_grpc

from iqa_client._transports.routes import Route, find_routes, join_address, parse_address
from iqa_client._transports.settings import Settings, Tls
from iqa_core.base.errors import ServerError, one_line

_MIN_BACKOFF_S, _MAX_BACKOFF_S = 0.1, 2.0
_DNS_REFRESH_S, _DNS_RETRY_S = 15.0, 1.0
# Triton says UNAVAILABLE for a full queue too, and cancels what it holds when it stops.
_TRANSIENT = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)
# The Python backend's message, under INTERNAL, when a member's process has died.
_DEAD_MEMBER = re.compile(r"Stub process.* is not healthy|Failed to obtain the health mutex")
# gRPC's message when a call was never sent.
_NO_CONNECTION = re.compile(
    r"(failed to connect to all addresses|connections to all backends failing).*"
    r"last error: [A-Z_]+: (ipv[46]:\S+ )?"
)
_CONNECTION_CLOSED = re.compile(r"Socket closed|Connection reset|http1\.x")
_OPTIONS = {
    "grpc.max_send_message_length": -1,
    "grpc.max_receive_message_length": -1,
    "grpc.service_config": json.dumps({"loadBalancingConfig": [{"round_robin": {}}]}),
    "grpc.initial_reconnect_backoff_ms": 100,
    "grpc.max_reconnect_backoff_ms": 2000,
    "grpc.use_local_subchannel_pool": 1,
}


class RefusedError(ServerError):
    """The server understood the request and will not do it; trying again cannot help."""

    def __init__(self, server: str, detail: str) -> None:
        super().__init__(f"{server}: {detail}")
        self.detail = detail


class Channel:
    """Connects at the first call, and follows the addresses of its names. Threads may share it.

    Raises:
        ValueError: An address is malformed, or a TLS file is unusable.
    """

    def __init__(self, settings: Settings) -> None:
        self.name = f"server {','.join(settings.addresses)}"
        self._settings = settings
        self._metadata = (("authorization", f"Bearer {settings.token}"),) if settings.token else ()
        self._endpoints = [parse_address(address) for address in settings.addresses]
        self._credentials = settings.tls and _credentials(settings.tls)
        self._has_answered = self._closed = False
        self._open: dict[Route, tuple[Any, Any]] = {}
        self._resolved_at = -math.inf
        self._lock = threading.Lock()
        self._round_robin = itertools.count()

    def call(self, method: str, request: Any) -> Any:
        """Call a method of Triton's service. One deadline covers every attempt and backoff.

        Raises:
            RefusedError: The request itself is at fault.
            ServerError: No attempt succeeded.
        """
        deadline = time.monotonic() + self._settings.timeout_s
        retries_left, backoff, is_unreachable = self._settings.retries, _MIN_BACKOFF_S, False
        while True:
            failure, is_unreachable, stubs = None, True, self._stubs(is_unreachable)
            for stub in stubs:
                try:
                    response = getattr(stub, method)(
                        request, timeout=deadline - time.monotonic(), metadata=self._metadata
                    )
                except ValueError:  # gRPC's complaint about a closed channel
                    if not self._closed:
                        raise
                except grpc.RpcError as error:
                    failure = self._to_server_error(error)
                    if not _is_transient(error):
                        raise failure from None
                    is_unreachable &= bool(_NO_CONNECTION.search(error.details() or ""))
                else:
                    self._has_answered = True
                    return response
            if self._closed:
                raise ServerError(f"{self.name}: the client was closed")
            failure = failure or ServerError(f"{self.name}: unavailable: no address was found")
            # A wrong address should fail soon; a server that is restarting is waited for.
            retries_left -= not (is_unreachable and self._has_answered)
            if retries_left < 0:
                raise failure
            if time.monotonic() + backoff >= deadline:
                raise ServerError(f"{failure}; {self._deadline_message()}")
            time.sleep(backoff * random.uniform(0.5, 1))
            backoff = min(2 * backoff, _MAX_BACKOFF_S)

    def close(self) -> None:
        """Cancel the calls in flight, and refuse new ones."""
        self._closed = True
        for channel, _ in self._open.values():
            channel.close()

    def _stubs(self, is_unreachable: bool) -> list[Any]:
        """Return a stub for each route, in round-robin order."""
        max_age_s = _DNS_RETRY_S if is_unreachable else _DNS_REFRESH_S
        # While one thread looks the names up, the others go on with the routes that there are.
        if not self._closed and self._lock.acquire(blocking=not self._open):
            try:
                if time.monotonic() - self._resolved_at > max_age_s:
                    self._resolve()
            finally:
                self._lock.release()
        weighted = [stub for route, (_, stub) in self._open.items() for _ in range(route.servers)]
        first = next(self._round_robin) % max(1, len(weighted))
        return list(dict.fromkeys(weighted[first:] + weighted[:first]))

    def _resolve(self) -> None:
        # A channel that is dropped here closes when its last call has ended.
        if routes := find_routes(self._endpoints):  # else the name server may be what failed
            self._open = {route: self._open.get(route) or self._connect(route) for route in routes}
        self._resolved_at = time.monotonic()

    def _connect(self, route: Route) -> tuple[Any, Any]:
        options = _OPTIONS | {"grpc.enable_http_proxy": int(route.proxied)}
        if tls := self._settings.tls:
            options["grpc.ssl_target_name_override"] = tls.server_name or self._endpoints[0][0]
            channel = grpc.secure_channel(route.target, self._credentials, list(options.items()))
        else:
            if not route.proxied:  # a gateway may choose its back end by this name
                options["grpc.default_authority"] = join_address(*self._endpoints[0])
            channel = grpc.insecure_channel(route.target, list(options.items()))
        return channel, service_pb2_grpc.GRPCInferenceServiceStub(channel)

    def _to_server_error(self, error: Any) -> ServerError:
        code, detail = error.code(), " ".join((error.details() or "").split())
        if self._settings.token:  # a proxy may echo what it refused
            detail = detail.replace(self._settings.token, "[token]")
        if code in (grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.NOT_FOUND):
            return RefusedError(self.name, detail)
        if code == grpc.StatusCode.DEADLINE_EXCEEDED:
            return ServerError(f"{self.name}: {self._deadline_message()}")
        if code == grpc.StatusCode.UNAVAILABLE:
            # Something took the connection, and did not speak gRPC.
            is_not_grpc = not self._has_answered and _CONNECTION_CLOSED.search(detail)
            hint = "; is that its gRPC port (usually 8001), and does TLS match?" * bool(is_not_grpc)
            return ServerError(f"{self.name}: unavailable: {_NO_CONNECTION.sub('', detail)}{hint}")
        return ServerError(f"{self.name}: {code.name}: {detail}")

    def _deadline_message(self) -> str:
        return f"no answer within the {self._settings.timeout_s:g} s deadline"


def _is_transient(error: Any) -> bool:
    return error.code() in _TRANSIENT or bool(_DEAD_MEMBER.search(error.details() or ""))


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
