"""The slabs in hand, and the doses last measured. Both are slow to make."""

from collections.abc import Iterator

from ..arrays import Array, DeviceArray, runs
from .program import Points
from .slab import Slab, SurfaceProblem
from .state import SliceDoses


class SlabCache:
    """It keeps the whole volume's slab, and the last other one."""

    def __init__(self, problem: SurfaceProblem) -> None:
        self.problem = problem
        self._slabs: dict[range, Slab] = {}
        self._measured: tuple[Slab, str, Array] | None = None

    def __getitem__(self, slices: range) -> Slab:
        if slices not in self._slabs:
            whole, self._measured = range(self.problem.printers.slices), None
            self._slabs = {key: slab for key, slab in self._slabs.items() if key == whole}
            self._slabs[slices] = Slab(self.problem, slices)
        return self._slabs[slices]

    def every(self) -> Iterator[Slab]:
        for block in runs(self.problem.printers.slices, self.problem.capacity):
            yield self[range(block.start, block.stop)]

    def take_doses(self, slab: Slab, field: str, patterns: DeviceArray) -> Array:
        """The `Slab.doses` of these patterns of `field`, which are about to change."""
        measured, self._measured = self._measured, None
        return measured[2] if measured and measured[:2] == (slab, field) else slab.doses(patterns)

    def doses(self, slab: Slab, patterns: DeviceArray) -> Array:
        """The `Slab.doses` of the fit's patterns."""
        self._measured = slab, "patterns", self.take_doses(slab, "patterns", patterns)
        return self._measured[2]

    def measure(self, slab: Slab, patterns: DeviceArray, extremes: SliceDoses) -> None:
        """For the fit's patterns."""
        doses = slab.doses(patterns)
        slab.note_extremes(doses, patterns, extremes)
        self._measured = slab, "patterns", doses

    def measure_all(self, extremes: SliceDoses) -> None:
        for slab in self.every():
            self.measure(slab, slab.load("patterns"), extremes)

    def add_points(self, points: Points) -> None:
        self.clear()
        self.problem = self.problem.with_points(points)

    def clear(self) -> None:
        self._slabs, self._measured = {}, None
