"""Work off the main thread, in which the newest task replaces any other.

napari's own workers share a pool that is waited for at exit, so one read that is stuck on a
network drive would keep the process alive.
"""

import atexit
import logging
import threading
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from qtpy import QtCore
from qtpy.QtCore import QObject, Qt

from iqa_client import IqaError

Signal: Any = vars(QtCore)["Signal"]
"""qtpy hides it from type checkers, and PyQt's stub for it is wrong."""

_Item = TypeVar("_Item")
_EXIT_WAIT_S = 5
_logger = logging.getLogger(__name__)
_workers: "weakref.WeakSet[Worker]" = weakref.WeakSet()


@dataclass(frozen=True, eq=False)
class _Task:
    produce: Callable[[], Iterable[Any]]
    on_item: Callable[[Any], None]
    on_end: Callable[[str | None], None]


class Worker(QObject):
    """Callbacks run on the main thread, and never once their task is replaced or cancelled."""

    _produced = Signal(object, object)
    _ended = Signal(object, object)

    def __init__(self) -> None:
        super().__init__()  # no parent, which could delete it while its thread still emits
        self._lock = threading.Lock()
        self._current: _Task | None = None
        self._pending: _Task | None = None
        self._thread: threading.Thread | None = None
        self._produced.connect(self._deliver, Qt.ConnectionType.QueuedConnection)
        self._ended.connect(self._finish, Qt.ConnectionType.QueuedConnection)
        _workers.add(self)

    def start(
        self,
        produce: Callable[[], Iterable[_Item]],
        on_item: Callable[[_Item], None],
        on_end: Callable[[str | None], None],
    ) -> None:
        """Pass each item of `produce()` to `on_item`, then None or what went wrong to `on_end`."""
        with self._lock:
            self._current = self._pending = _Task(produce, on_item, on_end)
            if self._thread is None:
                self._thread = threading.Thread(target=self._serve, name="iqa", daemon=True)
                self._thread.start()

    def cancel(self) -> None:
        with self._lock:
            self._current = self._pending = None

    def _serve(self) -> None:
        while True:
            with self._lock:
                task, self._pending = self._pending, None
                if task is None:
                    self._thread = None
                    return
            problem = self._run(task)
            if task is self._current:
                self._ended.emit(task, problem)

    def _run(self, task: _Task) -> str | None:
        try:
            for item in task.produce():
                if task is not self._current:
                    break
                self._produced.emit(task, item)
        except (IqaError, ValueError) as error:  # the client's two ways to refuse
            return str(error)
        except Exception as error:
            _logger.debug("A task failed", exc_info=True)
            return f"{type(error).__name__}: {error}"
        return None

    def _deliver(self, task: _Task, item: object) -> None:
        if task is self._current:
            task.on_item(item)

    def _finish(self, task: _Task, problem: str | None) -> None:
        if task is self._current:
            self._current = None
            task.on_end(problem)


@atexit.register
def _join_workers() -> None:
    """Python aborts if it ends while a thread is inside ONNX Runtime."""
    workers = list(_workers)
    for worker in workers:
        worker.cancel()
    for worker in workers:
        if thread := worker._thread:
            thread.join(_EXIT_WAIT_S)
