"""Running tritonserver: restarting it when a member dies, and leaving nothing of it behind."""

import contextlib
import ctypes
import os
import re
import resource
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from iqa_core.base.devices import Device
from iqa_core.base.errors import ServerError
from iqa_triton.members import pids
from iqa_triton.repository.writing import largest_request
from iqa_triton.server.binary import find_triton
from iqa_triton.server.exporter import FOLDER_VARIABLE, Exporter
from iqa_triton.server.flags import DRAIN_S, server_flags
from iqa_triton.settings import DEVICE_VARIABLE, LOG_PREFIX, Endpoint

_KILL_AFTER_S = DRAIN_S + 10
_POLL_S = 0.25  # Triton starts to fail a dead member's requests after a second
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_DEFAULT_STACK_BYTES = 8 * 2**20
_FAULTS = (signal.SIGSEGV, signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL)
_READY_LINE = "Started Metrics Service"  # the last thing that it starts, after every model loaded
_ERROR_LINE = re.compile(r"^E\d{4} [^\]]*\] \"?(.*?)\"?$")


def check_ports(endpoint: Endpoint) -> None:
    """Raise `ServerError` if a port is taken. Triton would find out only after loading."""
    with contextlib.ExitStack() as sockets:
        for name, port in endpoint.ports.items():
            family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
            try:
                sockets.enter_context(socket.create_server((endpoint.host, port), family=family))
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
                address = f"{endpoint.host}:{port}"
                raise ServerError(f"cannot listen on {address} (--{name}-port): {cause}") from error


def run_triton(
    repository: Path,
    endpoint: Endpoint,
    *,
    device: Device,
    device_description: str,
    watch: bool,
    verbose: bool,
    report: Callable[[str], None],
) -> None:
    """Serve `repository` until SIGINT, SIGTERM or SIGHUP.

    When a member's process dies, the whole server is started again: the member may have died
    holding a lock that it shares with Triton, and closed ports tell every probe and client.
    So it is when Triton crashes, but not when someone kills it.

    Args:
        device: For the Python members.
        device_description: For the line that says that the server is ready.
        watch: Load new versions as they appear.
        verbose: Pass on Triton's whole log, and not only its errors.
        report: Gets lines for the operator, such as "Ready: ..." after each start.

    Raises:
        ServerError: Triton cannot start, or ended without a crash.
    """
    addresses = ", ".join(f"{name} {endpoint.host}:{port}" for name, port in endpoint.ports.items())
    with tempfile.TemporaryDirectory(prefix="iqa-run-") as scratch:
        triton = find_triton(Path(scratch))
        command = [*triton.command, *server_flags(triton, repository, endpoint, watch, report)]
        # Bytecode would look like a new version in a repository whose folders do not bar it.
        environment = triton.environment | ({"PYTHONDONTWRITEBYTECODE": "1"} if watch else {})
        environment |= {DEVICE_VARIABLE: device}
        if "http" in endpoint.ports:
            _raise_stack_limit(largest_request(repository))
        stop_signals: list[int] = []
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda number, _: stop_signals.append(number))
        while not stop_signals:
            log, dead = _Log(verbose), None
            with contextlib.ExitStack() as run:
                server, members, exporter = run.enter_context(_running(command, environment, log))
                is_serving = False
                while not (stop_signals or dead) and server.poll() is None:
                    if log.ready and not is_serving:
                        run.enter_context(exporter.serving(endpoint.host, endpoint.metrics_port))
                        is_serving = True
                        with contextlib.suppress(OSError):  # nobody may be reading any more
                            report(f"Ready: {addresses}; device: {device_description}")
                    dead = pids.find_dead(members)
                    time.sleep(0 if dead else _POLL_S)
                if stop_signals and log.ready:
                    _drain(server)
            if -server.returncode in _FAULTS and not stop_signals:
                dead = "tritonserver"
            if dead and log.ready:
                with contextlib.suppress(OSError):  # nobody may be reading any more
                    report(f"warning: the process of {dead} died; restarting Triton")
            elif not stop_signals:
                how = f"as {dead} died" if dead else f"with status {server.returncode}"
                raise ServerError(f"tritonserver stopped {how}: {log.cause}")


def _raise_stack_limit(max_bytes: int) -> None:
    """Raise the stack limit, which Triton's threads inherit, to hold two copies of a request.

    Its HTTP library parses a body that is labelled as a form, as curl labels any, on the stack.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_STACK)
    needed = max(soft, _DEFAULT_STACK_BYTES + 2 * max_bytes)
    is_capped = hard != resource.RLIM_INFINITY
    resource.setrlimit(resource.RLIMIT_STACK, (min(needed, hard) if is_capped else needed, hard))


class _Log:
    def __init__(self, verbose: bool) -> None:
        self.ready = False
        self._verbose = verbose
        self._errors: deque[str] = deque(maxlen=20)
        self._last = "it wrote nothing"

    @property
    def cause(self) -> str:
        return self._errors[-1 if self.ready else 0] if self._errors else self._last

    def follow(self, lines: Iterable[str]) -> None:
        for line in lines:
            self._last = line.strip() or self._last
            # With no GPU, Triton reports the missing driver at every load, and works all the same.
            is_about_driver = "CUDA driver" in line or "CudaDriverHelper" in line
            error = None if is_about_driver else _ERROR_LINE.match(line)
            if error:
                self._errors.append(error[1])
            with contextlib.suppress(OSError):  # stop reading, and the server would block
                if self._verbose or (error and self.ready) or line.startswith(LOG_PREFIX):
                    sys.stderr.write(line)
            self.ready |= _READY_LINE in line


@contextlib.contextmanager
def _running(
    command: list[str], environment: dict[str, str], log: _Log
) -> Iterator[tuple["subprocess.Popen[str]", Path, Exporter]]:
    """Start the server, and afterwards kill all that it started.

    Yields:
        Its process, the folder of its members' process ids, and its metrics.
    """
    memory_prefix = f"iqa-{uuid.uuid4().hex[:12]}-"
    prctl = ctypes.CDLL(None).prctl
    prctl(_PR_SET_CHILD_SUBREAPER, 1)  # so that the backend's processes can be waited for too
    with (
        tempfile.TemporaryDirectory(prefix="iqa-pids-") as members,
        tempfile.TemporaryDirectory(prefix="iqa-metrics-") as counts,
    ):
        exporter = Exporter(Path(counts))
        flags = [
            f"--backend-config=python,shm-region-prefix-name={memory_prefix}",
            "--metrics-address=127.0.0.1",
            f"--metrics-port={exporter.triton_port}",
        ]
        server = subprocess.Popen(
            [*command, *flags],
            env=environment | {pids.FOLDER_VARIABLE: members, FOLDER_VARIABLE: counts},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,
            preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),  # should we be killed
        )
        reader = threading.Thread(target=log.follow, args=[server.stdout], daemon=True)
        reader.start()
        try:
            yield server, Path(members), exporter
        finally:
            _kill_group(server)
            reader.join(2)
            for region in Path("/dev/shm").glob(f"{memory_prefix}*"):
                region.unlink(missing_ok=True)


def _drain(server: "subprocess.Popen[str]") -> None:
    server.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):
        server.wait(_KILL_AFTER_S)


def _kill_group(server: "subprocess.Popen[str]") -> None:
    with contextlib.suppress(ProcessLookupError):
        os.killpg(server.pid, signal.SIGKILL)
    server.wait()
    with contextlib.suppress(ChildProcessError):
        while True:
            os.waitpid(-server.pid, 0)
