"""Running tritonserver, and leaving nothing of it behind."""

import contextlib
import ctypes
import ipaddress
import os
import re
import secrets
import signal
import socket
import subprocess
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path

from iqa_core.base.errors import ServerError
from iqa_triton.binary import find_triton
from iqa_triton.settings import Endpoint

_DRAIN_S = 10
_KILL_AFTER_S = _DRAIN_S + 10
_POLL_SECONDS = 5
_ADMINISTRATION = "shared-memory,trace,logging"
_OLD_SERVER_WARNING = (
    "warning: this is Triton 2.51, from NVIDIA's wheel, which lacks later security fixes; "
    "on a network that you do not trust, use the container image"
)
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_READY_LINE = "Started Metrics Service"  # the last thing that it starts, after every model loaded
_ERROR_LINE = re.compile(r"^E\d{4} [^\]]*\] \"?(.*?)\"?$")


def check_ports(endpoint: Endpoint) -> None:
    """Triton would find out only after loading every model."""
    with contextlib.ExitStack() as sockets:
        for name, port in endpoint.ports.items():
            family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
            try:
                sockets.enter_context(socket.create_server((endpoint.host, port), family=family))
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
                place = f"{endpoint.host}:{port}"
                raise ServerError(f"cannot listen on {place} (--{name}-port): {cause}") from error


def run_triton(
    repository: Path,
    endpoint: Endpoint,
    *,
    watch: bool,
    verbose: bool,
    on_ready: Callable[[], None],
) -> None:
    """Returns after SIGINT, SIGTERM or SIGHUP; raises if the server stops by itself."""
    triton, memory_prefix = find_triton(), f"iqa-{uuid.uuid4().hex[:12]}-"
    flags = [
        f"--model-repository={repository.resolve()}",
        f"--backend-config=python,shm-region-prefix-name={memory_prefix}",
        "--disable-auto-complete-config",
        f"--exit-timeout-secs={_DRAIN_S}",
        *(
            ["--model-control-mode=poll", f"--repository-poll-secs={_POLL_SECONDS}"]
            if watch
            else []
        ),
        # Else any caller could map the server's memory or change its logging.
        f"--http-restricted-api={_ADMINISTRATION}:admin={secrets.token_hex()}",
        f"--grpc-restricted-protocol={_ADMINISTRATION}:admin={secrets.token_hex()}",
        *_endpoint_flags(endpoint),
    ]
    if triton.from_wheel and not _is_loopback(endpoint.host):
        print(_OLD_SERVER_WARNING, file=sys.stderr)
    stop_asked: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: stop_asked.append(number))
    prctl = ctypes.CDLL(None).prctl
    prctl(_PR_SET_CHILD_SUBREAPER, 1)  # so that the backend's processes can be waited for too
    server = subprocess.Popen(
        [*triton.command, *flags],
        # Bytecode written into the repository would look like a new version of a model.
        env=triton.environment | {"PYTHONDONTWRITEBYTECODE": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        start_new_session=True,
        preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),  # should we be killed outright
    )
    log = _Log(verbose, on_ready)
    reader = threading.Thread(target=log.follow, args=[server.stdout], daemon=True)
    reader.start()
    try:
        while not stop_asked and server.poll() is None:
            time.sleep(0.05)
    finally:
        _stop(server, drain=log.ready)
        reader.join(2)
        for region in Path("/dev/shm").glob(f"{memory_prefix}*"):
            region.unlink(missing_ok=True)
    if not stop_asked:
        raise ServerError(f"tritonserver stopped with status {server.returncode}: {log.cause}")


def _endpoint_flags(endpoint: Endpoint) -> list[str]:
    flags = [] if "http" in endpoint.ports else ["--allow-http=false"]
    for name, port in endpoint.ports.items():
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


def _is_loopback(host: str) -> bool:
    addresses = (record[4][0] for record in socket.getaddrinfo(host, None))
    return all(ipaddress.ip_address(address).is_loopback for address in addresses)


class _Log:
    def __init__(self, verbose: bool, on_ready: Callable[[], None]) -> None:
        self.ready = False
        self._verbose, self._on_ready = verbose, on_ready
        self._errors: deque[str] = deque(maxlen=20)
        self._last = "it wrote nothing"

    @property
    def cause(self) -> str:
        return self._errors[-1 if self.ready else 0] if self._errors else self._last

    def follow(self, lines: Iterable[str]) -> None:
        for line in lines:
            self._last = line.strip() or self._last
            # With no GPU, Triton reports the missing driver at every load, and works all the same.
            of_driver = "CUDA driver" in line or "CudaDriverHelper" in line
            error = None if of_driver else _ERROR_LINE.match(line)
            if error:
                self._errors.append(error[1])
            if self._verbose or (error and self.ready):
                with contextlib.suppress(OSError):  # stop reading, and the server would block
                    sys.stderr.write(line)
            if _READY_LINE in line and not self.ready:
                self.ready = True
                self._on_ready()


def _stop(server: "subprocess.Popen[str]", drain: bool) -> None:
    if drain:
        server.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            server.wait(_KILL_AFTER_S)
    with contextlib.suppress(ProcessLookupError):
        os.killpg(server.pid, signal.SIGKILL)
    server.wait()
    with contextlib.suppress(ChildProcessError):
        while True:
            os.waitpid(-server.pid, 0)
