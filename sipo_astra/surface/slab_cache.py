"""The slabs in hand, and the fit's patterns and doses as last measured. All are slow to make."""

from collections.abc import Iterator

from ..arrays import DeviceArray, on_host
from ..arrays.runs import runs
from .program import Points
from .slab import Slab, SurfaceProblem, of_all_ranks
from .state import SliceDoses

MOST_ROUNDING = 1e-3  # of a dose: some hundred times that of float32


class SlabCache:
    """It keeps the whole volume's slab, and the last other one."""

    def __init__(self, problem: SurfaceProblem) -> None:
        self.problem = problem
        self._slabs: dict[range, Slab] = {}
        self._measured: tuple[Slab, DeviceArray, DeviceArray] | None = None
        self._worst: tuple[Points, SliceDoses] | None = None

    def __getitem__(self, slices: range) -> Slab:
        if slices not in self._slabs:
            whole, self._measured = range(self.problem.printers.slices), None
            self._slabs = {key: slab for key, slab in self._slabs.items() if key == whole}
            self.problem.backend.defragment()
            self._slabs[slices] = Slab(self.problem, slices)
        return self._slabs[slices]

    def every(self) -> Iterator[Slab]:
        for block in runs(self.problem.printers.slices, self.problem.capacity):
            yield self[range(block.start, block.stop)]

    def take(self, slab: Slab, field: str) -> tuple[DeviceArray, DeviceArray]:
        """The patterns of `field`, which are about to change, and their `Slab.doses`."""
        measured, self._measured = self._measured, None
        if measured and measured[0] is slab and field == "patterns":
            return measured[1:]
        return (patterns := slab.load(field)), slab.doses(patterns)

    def fitted(self, slab: Slab) -> tuple[DeviceArray, DeviceArray]:
        """The same for the fit's patterns, which stay as they are."""
        self._measured = slab, *self.take(slab, "patterns")
        return self._measured[1:]

    def measure(self, slab: Slab, patterns: DeviceArray, extremes: SliceDoses) -> None:
        """For the fit's patterns."""
        doses = slab.doses(patterns)
        slab.note_extremes(doses, patterns, extremes)
        self._measured, self._worst = (slab, patterns, doses), None

    def measure_all(self, extremes: SliceDoses) -> None:
        for slab in self.every():
            self.measure(slab, slab.load("patterns"), extremes)

    def worst_limits(self) -> tuple[Points, SliceDoses]:
        """Those that rounding may make the fit's worst, and its doses. They outlast the slabs."""
        if self._worst is None:
            printers, found = self.problem.printers, []
            doses = SliceDoses.unknown(printers.slices, printers.rows)
            for slab in self.every():
                patterns, against = self.fitted(slab)
                slab.note_extremes(against, patterns, doses)
                worst = slab.worst_limits(against, MOST_ROUNDING)
                found.append(on_host(of_all_ranks(self.problem.ranks, worst)))
            self._worst = Points.joined(found), doses
        return self._worst

    def add_points(self, points: Points) -> None:
        self.clear()
        self._worst = None
        self.problem = self.problem.with_points(points)

    def clear(self) -> None:
        self._slabs, self._measured = {}, None
