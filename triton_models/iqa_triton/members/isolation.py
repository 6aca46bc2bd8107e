"""Running a member's work in a child process, so that a crash costs one request and no more."""

import contextlib
import mmap
import os
import pickle
import signal
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, NoReturn

from iqa_core.base.arrays import Tensors
from iqa_core.base.errors import one_line

_SHARED_BYTES = 32 * 2**20  # larger results take the pipe, so that no process holds on to more
_ALIGNMENT = 64
_CPU_LIMIT_S = 45


class CrashError(Exception):
    """The input ends every process that works on it. The message says how."""


class Isolated:
    """A function that runs in a forked child, which is replaced when it dies.

    Args:
        work: From tensors to tensors. A `ValueError` of its own reaches the caller as such, and
            any other exception as a `RuntimeError`.
    """

    def __init__(self, work: Callable[[Tensors], Tensors]) -> None:
        self._work = work
        self._shared = memoryview(mmap.mmap(-1, _SHARED_BYTES))
        self._child: _Child | None = None

    def __call__(self, inputs: Tensors) -> Tensors:
        """Return the work's outputs, which the next call overwrites.

        Raises:
            CrashError: The input killed two children in turn, or ran one out of time.
        """
        for _ in range(2):  # the first may have died of another cause, such as a lack of memory
            self._child = self._child or _Child(self._work, self._shared)
            try:
                outcome = self._child.call(inputs)
            except (OSError, EOFError, pickle.UnpicklingError):
                status, self._child = self._child.reap(), None
                if status == -signal.SIGPROF:
                    raise CrashError(f"it took over {_CPU_LIMIT_S} s") from None
            else:
                if isinstance(outcome, Exception):
                    raise outcome
                return outcome
        raise CrashError(signal.strsignal(-status) if status < 0 else f"exit status {status}")


class _Child:
    def __init__(self, work: Callable[[Tensors], Tensors], shared: memoryview) -> None:
        self._shared = shared
        (requests, self._requests), (self._responses, responses) = _pipe(), _pipe()
        self._pid = os.fork()
        if not self._pid:
            self._requests.close()
            _serve(work, requests, responses, shared)
        requests.close()
        responses.close()

    def call(self, inputs: Tensors) -> Tensors | Exception:
        pickle.dump(inputs, self._requests, protocol=5)
        self._requests.flush()
        spans, message = pickle.load(self._responses)
        outcome: Tensors | Exception = pickle.loads(
            message, buffers=[self._shared[span] for span in spans]
        )
        return outcome

    def reap(self) -> int:
        for pipe in (self._requests, self._responses):
            with contextlib.suppress(OSError):
                pipe.close()
        return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])


def _pipe() -> tuple[BinaryIO, BinaryIO]:
    reading, writing = os.pipe()
    return os.fdopen(reading, "rb"), os.fdopen(writing, "wb")


def _serve(
    work: Callable[[Tensors], Tensors], requests: BinaryIO, responses: BinaryIO, shared: memoryview
) -> NoReturn:
    """Answer requests in the child until the pipe closes, and then exit the process."""
    try:
        with contextlib.suppress(OSError):
            Path("/proc/self/comm").write_text("iqa-decoder")
            Path("/proc/self/oom_score_adj").write_text("1000")  # the cheapest process to lose
        while True:
            inputs = pickle.load(requests)
            signal.setitimer(signal.ITIMER_PROF, _CPU_LIMIT_S)
            pickle.dump(_pack(_attempt(work, inputs), shared), responses, protocol=5)
            responses.flush()
    finally:
        os._exit(0)


def _attempt(work: Callable[[Tensors], Tensors], inputs: Tensors) -> Tensors | Exception:
    try:
        return work(inputs)
    except Exception as error:  # as plain types, since a library's own may not unpickle
        return (ValueError if isinstance(error, ValueError) else RuntimeError)(one_line(error))


def _pack(outcome: Tensors | Exception, shared: memoryview) -> tuple[list[slice], bytes]:
    """Pickle `outcome`, with its arrays in `shared` while there is room, to spare two copies."""
    spans: list[slice] = []

    def is_in_band(buffer: pickle.PickleBuffer) -> bool:
        data = buffer.raw()
        start = -(-spans[-1].stop // _ALIGNMENT) * _ALIGNMENT if spans else 0
        if start + len(data) > len(shared):
            return True
        spans.append(slice(start, start + len(data)))
        shared[spans[-1]] = data
        return False

    return spans, pickle.dumps(outcome, protocol=5, buffer_callback=is_in_band)
