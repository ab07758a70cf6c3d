"""Work that is repeated as a CUDA graph, since a small step runs faster than Python launches it."""

from collections.abc import Callable
from typing import Any

from .fft import PlannedFft


class Graphs:
    """A graph reuses its temporary arrays, so they have a pool that nothing else draws on."""

    def __init__(self, cupy: Any, fft: PlannedFft) -> None:
        self._cuda, self._fft, self.pool = cupy.cuda, fft, cupy.cuda.MemoryPool()
        self._stream = cupy.cuda.Stream(non_blocking=True)

    def repeated(self, work: Callable[[], object]) -> Callable[[], object]:
        """The first call makes the plans and the arrays that are kept, and the second the graph."""
        graphs: list[Any] = []

        def call() -> None:
            if len(graphs) < 2:
                with self._fft.keeping_plans():
                    graphs.append(self._captured(work) if graphs else work())
            if len(graphs) == 2:
                graphs[1].launch()

        return call

    def _captured(self, work: Callable[[], object]) -> Any:
        with self._stream, self._cuda.using_allocator(self.pool.malloc):
            self._stream.begin_capture()
            try:
                work()
            finally:
                graph = self._stream.end_capture()
        return graph
