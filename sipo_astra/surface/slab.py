"""The points between two heights, with the pattern rows that light them, dealt out among ranks."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, DeviceArray, beside, on_host
from ..arrays.picking import greatest
from ..device.base import Backend
from ..device.communicator import Communicator
from ..operators.points.base import Field
from ..operators.points.operator import Placed, PointOperator
from ..operators.printers import Printers
from ..pdhg.halo import Halo
from ..pdhg.layer_store import LayerStore
from .program import Points, SurfaceProgram
from .state import SliceDoses

# The fit's, those of the slab that gives the bound, and those that have printed best.
FIELDS = "patterns", "working_patterns", "best_patterns"


@dataclass(frozen=True, eq=False)
class SurfaceProblem:
    printers: Printers
    program: SurfaceProgram
    fields: list[Field]
    points: Points  # with the backend, by the slice that they lie in. Every rank has them all.
    starts: Array  # (slice + 1,) where each slice's begin
    backend: Backend
    store: LayerStore
    capacity: int  # the most slices in a slab
    slab_bytes: int  # that such a slab takes on a GPU

    @property
    def ranks(self) -> Communicator:
        return self.store.communicator

    @property
    def reach(self) -> int:
        """How many slices away a row gives dose, as far as a slab has room for them."""
        printers, more = self.printers, max(field.reach for field in self.fields)
        room = more if self.capacity >= printers.slices else self.capacity // 6 - printers.row_reach
        return printers.row_reach + max(0, min(more, room))

    @property
    def has_quick(self) -> bool:
        """Whether an operator has a `quick` one, where all rows are free."""
        return any(field.is_faint or field.quick is not field for field in self.fields)

    @cached_property
    def fit_counts(self) -> Array:
        """Each slice's points of the fit."""
        numbers = np.flatnonzero(self.points.slopes == 0)
        return np.diff(on_host(np.searchsorted(numbers, beside(numbers, self.starts))))

    def with_points(self, more: Points) -> "SurfaceProblem":
        """Each slice's new points come after its old ones."""
        more, starts = by_slice(beside(self.points.slopes, more), self.printers.slices)
        points = Points.joined(
            own[ends[z] : ends[z + 1]]
            for z in range(self.printers.slices)
            for own, ends in ((self.points, self.starts), (more, starts))
        )
        return replace(self, points=points, starts=self.starts + starts)


def by_slice(points: Points, count: int) -> tuple[Points, Array]:
    """Sorted by the slice that they lie in; and where each slice's begin."""
    slices = layer_of(points.places, count)
    order = np.argsort(slices, kind="stable")
    starts = np.searchsorted(slices[order], beside(slices, np.arange(count + 1, dtype=np.int16)))
    return points[order], on_host(starts)


def of_all_ranks(ranks: Communicator, held: Points) -> Points:
    return Points(*ranks.join_all(*vars(held).values()))


def layer_of(places: Array, count: int) -> Array:
    return (places[:, 2] + count / 2).astype(np.int16).clip(0, count - 1)


def _narrow(numbers: Array) -> Array:
    """A slab has tens of millions of them."""
    return numbers.astype(np.int32) if greatest(numbers) < 1 << 31 else numbers


class _Limits(NamedTuple):
    against: Array  # what takes a dose to the units of `Slab.doses`
    kinds: Array  # 0 for a ceiling, 1 for a floor and 2 for a top
    bins: Array  # its kind and its slice, as one number


class Slab:
    """Each rank has the points of a run of slices, and a run of the rows."""

    def __init__(self, problem: SurfaceProblem, slices: range, dtype: type = np.float32) -> None:
        self.problem, self.slices, self.xp = problem, slices, problem.backend.xp
        ranks, middle = problem.ranks, problem.printers.slices / 2
        edges = np.linspace(slices.start, slices.stop, ranks.size + 1).round().astype(int)
        low, high = edges[ranks.rank : ranks.rank + 2]
        self.span = span = low - middle, high - middle
        self._operator = PointOperator(
            problem.backend, problem.printers, problem.fields, span, dtype
        )
        self._own_points = slice(*problem.starts[[low, high]].tolist())
        self._needs = ranks.gather(self._operator.rows.start, self._operator.rows.stop).astype(int)
        self.rows = np.arange(self._needs[:, 0].min(), self._needs[:, 1].max())
        self.shares = np.array_split(self.rows, ranks.size)
        self.own_rows = self.shares[ranks.rank]

    @cached_property
    def _sorted(self) -> tuple[Placed, Array, Points]:
        points = self.problem.points[self._own_points]
        placed = self._operator.place(points.places)
        order, both = placed.order, list[Any]([placed, points])
        placed, points = self.problem.backend.each(itemgetter(order), both)
        return placed, _narrow(order + self._own_points.start), points

    @property
    def numbers(self) -> Array:
        """Those of this rank's points, in the order in which the operator reads them."""
        return self._sorted[1]

    @property
    def points(self) -> Points:
        return self._sorted[2]

    def operator(self, chosen: Array) -> "SlabOperator":
        """For some of this rank's points."""
        return SlabOperator(self, self._operator.at(self._sorted[0][chosen]))

    @cached_property
    def limits(self) -> Array:
        return _narrow(np.flatnonzero(self.points.slopes))

    @cached_property
    def _at_limits(self) -> PointOperator:
        """No `SlabOperator`: that points back here, and the cycle would keep a finished slab."""
        return self._operator.at(self._sorted[0][self.limits])

    def doses(self, patterns: DeviceArray) -> Array:
        """(reserve, limit): the worst on the scenarios that keep each of the `distinct_reserves`.

        It is in units of each limit's own threshold, and negative at a floor. So the greater is
        always the worse.
        """
        backend, program = self.problem.backend, self.problem.program
        dose, xp = SlabOperator(self, self._at_limits).dose(patterns), self.xp
        groups = [np.flatnonzero(program.reserves == kept) for kept in program.distinct_reserves]
        worst = xp.empty((len(groups), dose.shape[1]), dose.dtype)
        against = self._described.against

        def note(part: slice) -> None:
            signed = dose[:, part] * against[part]
            for row, group in enumerate(groups):
                worst[row, part] = reduce(xp.maximum, (signed[k] for k in group.tolist()))

        backend.in_parts(note, dose.T)
        return worst

    def near_limits(self, doses: Array, margin: float, share: float, slack: float) -> Array:
        """Those whose `doses`, with this share of their reserves, have less slack than that."""
        least = self.xp.asarray(np.array([1 - margin, -1 - margin, 1 + margin], "f") - slack)
        kinds, is_near = self._described.kinds, self.xp.empty(len(self.limits), bool)
        reserves = np.float32(share) * self.problem.program.distinct_reserves

        def note(part: slice) -> None:
            worst = reduce(np.maximum, map(np.add, doses[:, part], reserves))
            is_near[part] = worst > least.take(kinds[part])

        self.problem.backend.in_parts(note, is_near)
        return self.limits[np.flatnonzero(is_near)]

    def doses_at(self, limits: Points, patterns: DeviceArray) -> tuple[Points, Array]:
        """(scenario, limit) in the same units, for those within `span`. They come back sorted."""
        given, limits = limits.slopes, beside(patterns, limits)
        heights = limits.places[:, 2]
        limits = limits[(heights >= self.span[0]) & (heights <= self.span[1])]
        placed = self._operator.place(limits.places)
        order = placed.order
        dose = SlabOperator(self, self._operator.at(placed[order])).dose(patterns)
        limits = limits[order]
        return beside(given, limits), beside(given, dose * (-limits.sides / np.abs(limits.slopes)))

    def note_extremes(self, against: Array, patterns: DeviceArray, doses: SliceDoses) -> None:
        """Bring this slab's part of `doses` up to date, on every rank."""
        problem, count = self.problem, self.problem.printers.slices
        tops = self.xp.full(3 * count, -np.inf, against.dtype)
        np.maximum.at(tops, self._described.bins, reduce(np.maximum, against))
        tops = problem.ranks.gather(*on_host(tops)).max(axis=0).reshape(3, count)
        span = slice(self.slices.start, self.slices.stop)
        doses.most[span], doses.least[span] = tops[0, span].clip(0), -tops[1, span]
        doses.top[span] = tops[2, span].clip(0)
        peaks = on_host(patterns.max(axis=(1, 2))).astype(np.float64)
        doses.peak[self.rows] = problem.ranks.join(peaks, [len(share) for share in self.shares])

    def worst_limits(self, against: Array, slack: float) -> Points:
        """Of each kind, this rank's within the `slack` of its worst. `against` are its `doses`."""
        worst, kinds = reduce(np.maximum, against), self._described.kinds
        tops = self.xp.full(3, -np.inf, worst.dtype)
        np.maximum.at(tops, kinds, worst)
        return self.points[self.limits[worst >= tops[kinds] - slack]]

    @cached_property
    def _described(self) -> _Limits:
        count = self.problem.printers.slices

        def describe(part: slice) -> _Limits:
            limits = self.points[self.limits[part]]
            sides = limits.sides
            kinds = (sides > 0) + limits.are_tops * np.uint8(2)
            bins = layer_of(limits.places, count).astype(np.uint16) + kinds * np.uint16(count)
            return _Limits(-sides / np.abs(limits.slopes), kinds, bins)

        parts = self.problem.backend.in_parts(describe, self.limits) or [describe(slice(0))]
        return _Limits(*map(np.concatenate, zip(*parts, strict=True)))

    def load(self, field: str) -> DeviceArray:
        return self.xp.asarray(self.problem.store.load(field, self.shares))

    def save(self, field: str, patterns: DeviceArray) -> None:
        self.problem.store.save(field, self.shares, patterns)

    def total(self, values: DeviceArray) -> float:
        return float(self.problem.ranks.gather(float(values.sum(dtype=np.float64))).sum())

    def shared(self, rows: DeviceArray) -> DeviceArray:
        """Every rank's rows, of which each has as many."""
        return self.problem.ranks.join(rows, [len(rows)] * self.problem.ranks.size)

    @cached_property
    def halo(self) -> Halo:
        starts = self.rows[0] + np.cumsum([0] + [len(share) for share in self.shares])
        return Halo(self.problem.ranks, self.problem.backend, starts, self._needs)


class SlabOperator:
    """Takes this rank's own rows, and exchanges those that light another rank's points."""

    def __init__(self, slab: Slab, operator: PointOperator) -> None:
        self._slab, self._operator = slab, operator
        self._rows = operator.new_patterns() if slab.problem.ranks.size > 1 else None

    def quick(self, points: Points, free: Array) -> "SlabOperator | None":
        """A rough likeness that takes less time, for steps on the `free` rows, at these points.

        Beside rows that are held, faint light is all that those steps can change, so it stays.
        """
        quick = self._operator.quick(points.places, keeps_faint=not free.all())
        return SlabOperator(self._slab, quick) if quick else None

    def dose(self, patterns: DeviceArray, out: DeviceArray | None = None) -> DeviceArray:
        if self._rows is None:
            return self._operator.dose(patterns, out)
        self._slab.halo.gather(patterns, self._rows)
        return self._operator.dose(self._rows, out)

    def transposed(self, values: DeviceArray, out: DeviceArray | None = None) -> DeviceArray:
        if self._rows is None:
            return self._operator.transposed(values, out)
        rows = self._operator.transposed(values, self._rows)
        if out is None:
            out = self._slab.xp.empty((len(self._slab.own_rows), *rows.shape[1:]), rows.dtype)
        self._slab.halo.add_back(rows, out)
        return out
