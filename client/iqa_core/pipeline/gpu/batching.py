"""Dynamic batching: calls from many threads share the calls of one graph."""

import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from iqa_core.base.arrays import Array, Graph, Tensors
from iqa_core.base.errors import ImageError
from iqa_core.pipeline.gpu.layouts import Layout

_BUFFERS = 2  # one is packed while the other runs


class BatchedGraph:
    """A `Graph` that packs the calls waiting at any moment into one batch.

    No call waits for others to arrive: batches fill while the one before them runs. When memory
    runs out, the batch size is halved for good and the calls are repeated.

    Args:
        load: Returns the graph for a layout. It is first called by the first call.
        layout: The largest batch.

    Raises:
        ImageError: When called, if the smallest batch does not fit. The next call tries again.
    """

    def __init__(self, load: Callable[[Layout], Graph], layout: Layout) -> None:
        self._load = load
        self._batcher = _Batcher(load, layout)
        self._lock = threading.Lock()

    def __call__(self, inputs: Tensors) -> Tensors:
        while True:
            batcher = self._batcher
            with contextlib.suppress(MemoryError):
                return batcher.layout.run_in_parts(batcher.run, inputs)
            smaller = batcher.layout.halved()
            with self._lock:
                if self._batcher is batcher:  # else another caller has replaced it
                    self._batcher = _Batcher(self._load, smaller or batcher.layout)
            if smaller is None:
                raise ImageError("the GPU is out of memory")

    def submit(self, calls: Sequence[Tensors]) -> list[Callable[[], Tensors]]:
        """Queue several calls at once from one thread. Each function returned waits for one."""
        batcher = self._batcher
        fits = [batcher.layout.fits(inputs) for inputs in calls]
        futures = iter(batcher.enqueue(list(itertools.compress(calls, fits))))
        return [
            functools.partial(self._wait, next(futures) if is_queued else None, inputs)
            for inputs, is_queued in zip(calls, fits, strict=True)
        ]

    def _wait(self, future: Future[Tensors] | None, inputs: Tensors) -> Tensors:
        with contextlib.suppress(MemoryError):
            if future:
                return future.result()
        return self(inputs)


class _Batcher:
    """The queue and the graph for one layout."""

    def __init__(self, load: Callable[[Layout], Graph], layout: Layout) -> None:
        self.layout, self._load = layout, load
        self._graph: Graph | None = None
        self._is_out_of_memory = False
        self._queue: list[tuple[Array, Future[Tensors]]] = []
        self._queue_lock, self._graph_lock = threading.Lock(), threading.Lock()
        self._buffers = [layout.new_inputs() for _ in range(_BUFFERS)]
        self._workers = ThreadPoolExecutor(_BUFFERS, "iqa-batch")

    def run(self, inputs: Tensors) -> Tensors:
        """Queue inputs that fit in one batch, and wait for their outputs."""
        return self.enqueue([inputs])[0].result()

    def enqueue(self, calls: Sequence[Tensors]) -> list[Future[Tensors]]:
        queued = [(inputs[self.layout.name], Future[Tensors]()) for inputs in calls]
        with self._queue_lock:
            self._queue += queued
        for _ in queued:  # one task each is enough, as a task always takes the oldest call
            self._workers.submit(self._run_batch)
        return [future for _, future in queued]

    def _run_batch(self) -> None:
        with self._queue_lock:
            slots = self.layout.place([values.shape for values, _ in self._queue])
            calls = [(*self._queue[position], slot) for position, slot in slots.items()]
            self._queue = [call for n, call in enumerate(self._queue) if n not in slots]
        if not calls:
            return
        batch = self._buffers.pop()
        try:
            self.layout.pack(batch, [(values, slot) for values, _, slot in calls])
            outputs = self._infer(batch).items()
            results = [{n: self.layout.unpack(v, slot) for n, v in outputs} for *_, slot in calls]
        except Exception as error:
            for _, future, _ in calls:
                future.set_exception(error)
        else:
            for (_, future, _), result in zip(calls, results, strict=True):
                future.set_result(result)
        finally:
            self._buffers.append(batch)

    def _infer(self, batch: Tensors) -> Tensors:
        with self._graph_lock:
            if not self._is_out_of_memory:
                try:
                    self._graph = self._graph or self._load(self.layout)
                    return self._graph(batch)
                except MemoryError:  # not passed on: its traceback would keep the graph's memory
                    self._graph, self._is_out_of_memory = None, True
            raise MemoryError
