"""Threads for kernels that release the GIL.

Numba's own `parallel=True` triples the time to compile, and its OpenMP threads neither survive
a fork nor share cores kindly with MPI ranks.
"""

import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Any
from weakref import finalize

from threadpoolctl import ThreadpoolController


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def one_blas_thread() -> AbstractContextManager[object]:
    """BLAS's own threads would fight ours for the cores."""
    if all(library.num_threads == 1 for library in _blas().lib_controllers):
        return nullcontext()  # setting a limit takes longer than a small job's kernel
    return _blas().limit(limits=1)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def dealt(costs: Sequence[float], workers: int) -> list[list[int]]:
    """Each worker's items. The dearest that is left goes to the worker who has least."""
    shares, loads = [list[int]() for _ in range(workers)], [0.0] * workers
    for number in sorted(range(len(costs)), key=lambda number: -costs[number]):
        worker = loads.index(min(loads))
        shares[worker].append(number)
        loads[worker] += costs[number]
    return shares


class ThreadPool:
    """The caller and `size - 1` helpers. An executor's futures would double the hand-over time."""

    def __init__(self, size: int) -> None:
        self.size, self._in_use = size, Lock()
        self._inboxes: list[SimpleQueue[Any]] = [SimpleQueue() for _ in range(size - 1)]
        for inbox in self._inboxes:
            Thread(target=_serve, args=(inbox,), daemon=True).start()
            finalize(self, inbox.put, None)

    def run(self, kernel: Callable[..., object], calls: Sequence[tuple[Any, ...]]) -> None:
        """Call the kernel with each of at most `size` argument tuples, side by side.

        A kernel that calls this in its turn finds the helpers busy, and does the work itself.
        """
        if not self._in_use.acquire(blocking=False):
            for arguments in calls:
                kernel(*arguments)
            return
        done: SimpleQueue[Exception | None] = SimpleQueue()
        for inbox, arguments in zip(self._inboxes, calls[1:], strict=False):
            inbox.put((kernel, arguments, done))
        try:
            kernel(*calls[0])
        finally:
            errors = [done.get() for _ in calls[1:]]
            self._in_use.release()
        for error in filter(None, errors):
            raise error


def _serve(inbox: SimpleQueue[Any]) -> None:
    while task := inbox.get():
        try:
            task[0](*task[1])
            task[2].put(None)
        except Exception as error:
            task[2].put(error)
        del task  # an idle helper must not keep arrays alive
