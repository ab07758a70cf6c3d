"""How resin cures under some patterns, on each scenario. Lengths are in voxels.

Each model gives a dose that counts: a point cures when the exposure, over the planned one, times
that dose reaches the resin's gel dose.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from math import ceil, prod
from typing import Protocol

import numpy as np

from ..arrays import Array, DeviceArray, centres, voxels_at
from ..backends.base import DEPLETION_CELLS, Backend
from ..backends.cpu import CpuBackend
from ..operators.points.base import Field
from ..operators.points.choice import make_fields, spacing_for
from ..operators.points.lattice import Lattice
from ..operators.points.operator import PointOperator
from ..operators.points.projected import ProjectedField
from ..operators.points.sizes import field_sizes
from ..operators.real_optics import RealOptics
from ..physics.kernel import Kernel
from ..physics.resin.chemistry import Columns, Light, cure_rates
from ..physics.resin.oxygen import Oxygen

Rows = Callable[[slice], Array]  # the (row, angle, column) light of some rows
Span = tuple[float, float]
_FINER = 0.9  # than the solver's field
_SMALL_TABLE = 1 << 25  # bytes; it is made in a second or so
_LARGEST_TABLE = 1 << 30  # bytes; a coarser field is taken beyond it
_SECTORS = 12  # of a turn, within which the frames' order is not followed
_CELLS = 0.5, 1.0  # the chemistry's finest and coarsest, and
_CHEAP_CELLS = 40e6  # how many it may have before they grow
_CELLS_A_BLOCK = 1 << 23
_HALO = 3.0  # sigmas of the oxygen's spread over the planned time


class Doses(Protocol):
    """Between two heights."""

    def at(self, points: Array) -> Array:
        """(scenario, point)."""

    def on(self, x: Array, y: Array, z: Array) -> Array:
        """(scenario, z, y, x)."""


@dataclass(frozen=True)
class Turns:
    """A whole number of them make the planned exposure."""

    count: int
    direction: str

    def sectors(self, angles: int) -> Array:
        """(sector, angle): each frame's share in equal parts of a turn, as they are played."""
        played = np.arange(angles) if self.direction == "cw" else -np.arange(angles) % angles
        edges = np.linspace(0, angles, _SECTORS + 1)[:, None]
        return np.diff((edges - played).clip(0, 1), axis=0).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Curing(ABC):
    real: RealOptics
    rows: Rows
    oxygen: Oxygen
    gel_dose: float  # that which gels a large volume in the planned time, in the patterns' unit
    turns: Turns | None  # None if every angle's light comes evenly, all through the exposure
    host: CpuBackend
    backend: Backend  # for doses and the chemistry

    @abstractmethod
    def between(self, span: Span) -> Doses:
        """They hold until the next call."""

    @property
    def light(self) -> RealOptics:
        """The optics that its dose is taken from."""
        return self.real

    @property
    def fields(self) -> list[Field]:
        return _fields(self.light, self.host.workers)

    def _phases(self, patterns: Array) -> list[Callable[[], DeviceArray]]:
        """What gives the patterns of each part of a turn."""
        xp = self.backend.xp
        whole = xp.asarray(patterns)
        if self.turns is None:
            return [lambda: whole]
        shares = self.turns.sectors(patterns.shape[1])[:, :, None]
        return [partial(xp.multiply, whole, xp.asarray(own)) for own in shares]


@lru_cache(maxsize=1)
def _fields(real: RealOptics, threads: int) -> list[Field]:
    spacing = _FINER * spacing_for(real)
    if ProjectedField.suits(real) and field_sizes(real, spacing, threads).tables > _SMALL_TABLE:
        return [ProjectedField(real, spacing, threads)]
    while (
        spacing < 2 * spacing_for(real)
        and field_sizes(real, spacing, threads).tables > _LARGEST_TABLE
    ):
        spacing *= 1.1
    return make_fields(real, spacing, threads, seed=1)  # so it shares no ray with the solver's


def lattice_points(x: Array, y: Array, z: Array) -> Array:
    """(point, xyz), in the order of a (z, y, x) array."""
    return np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1).reshape(-1, 3)


class Linear(Curing):
    """Light adds up, and the resin gels where it has had enough."""

    def between(self, span: Span) -> Doses:
        operator = PointOperator(self.backend, self.real, self.fields, span)
        patterns = np.ascontiguousarray(self.rows(operator.rows), np.float32)
        return _LinearDoses(self, operator, self._phases(patterns))


@dataclass(frozen=True, eq=False)
class _LinearDoses:
    curing: Linear
    operator: PointOperator
    phases: list[Callable[[], DeviceArray]]

    def at(self, points: Array) -> Array:
        placed = self.operator.place(points)
        order = placed.order
        operator = self.operator.at(placed[order])
        parts = [self.curing.backend.to_host(operator.dose(patterns())) for patterns in self.phases]
        dose = self._counted(parts, self.curing.oxygen.gel_doses_at(points[order]))
        dose[:, order] = dose.copy()
        return dose

    def on(self, x: Array, y: Array, z: Array) -> Array:
        plane, oxygen = lattice_points(x, y, z[:1]), self.curing.oxygen
        parts = [
            self.curing.backend.to_host(self.operator.on_columns(patterns(), plane, z)).transpose(
                0, 2, 1
            )
            for patterns in self.phases
        ]
        needs: Array = np.ones((), np.float32)
        if oxygen.levels is not None:
            needs = oxygen.gel_doses_at(lattice_points(x, y, z)).reshape(len(z), -1)
        return self._counted(parts, needs).reshape(-1, len(z), len(y), len(x))

    def _counted(self, parts: list[Array], needs: Array) -> Array:
        whole, turns = sum(parts[1:], parts[0]) / needs, self.curing.turns
        if turns is None:
            return whole
        gel_dose = np.float32(self.curing.gel_dose)
        needed = turns.count * gel_dose / np.maximum(whole, 1e-3 * gel_dose)  # even turns
        played = np.floor(needed)
        rest = (needed - played) * whole * needs
        for part in parts:
            played += (rest / np.maximum(part, 1e-12)).clip(0, 1) / len(parts)
            rest -= np.maximum(part, 0)
        return gel_dose * turns.count / np.maximum(played, 1e-3)


@lru_cache(maxsize=1)
def _light_alone(real: RealOptics) -> RealOptics:
    return replace(real, kernel=Kernel())


class Chemistry(Curing):
    """Oxygen and polymer, followed in time. The optics' kernel is not used."""

    @property
    def light(self) -> RealOptics:
        return _light_alone(self.real)

    @cached_property
    def _spacing(self) -> float:
        voxels = np.pi * self.real.radius**2 * self.real.slices
        return float(np.clip((voxels / _CHEAP_CELLS) ** (1 / 3), *_CELLS))

    @cached_property
    def _axis(self) -> Array:
        return (centres(2 * ceil(self.real.radius / self._spacing) + 4) * self._spacing).astype("f")

    @cached_property
    def _block(self) -> dict[Span, Lattice]:
        """The last one. It is made thicker than was asked, since its halo is spent work."""
        return {}

    def between(self, span: Span) -> Doses:
        for (low, high), lattice in self._block.items():
            if low <= span[0] and span[1] <= high:
                return lattice
        self._block.clear()
        spacing, halo = self._spacing, _HALO * np.sqrt(2 * self.oxygen.spread)
        cells = _CELLS_A_BLOCK // (4 if self.turns else 1)
        thick = max(2 * halo, cells / len(self._axis) ** 2 * spacing - 2 * halo)
        top = max(span[1], min(span[0] + thick, self.real.slices / 2 + 6))
        ends = np.array([span[0] - halo, top + halo]) / spacing
        layers = np.arange(np.floor(ends[0]) - 1, ends[1] + 2)
        spare = -len(layers) % DEPLETION_CELLS  # they cost nothing
        heights = ((layers[0] + np.arange(len(layers) + spare)) * spacing).astype("f")
        top += spare * spacing
        if self.real.slices == 1:
            heights = np.zeros(1, "f")
        self._block[span[0], top] = lattice = self._cured(heights)
        return lattice

    def _cured(self, heights: Array) -> Lattice:
        from scipy import ndimage  # slow to import

        real, axis, oxygen = self.light, self._axis, self.oxygen
        resin = np.hypot(axis[:, None], axis) <= real.radius
        plane = axis[np.argwhere(resin)[:, ::-1]]
        span = float(heights[0]), float(heights[-1])
        operator = PointOperator(self.backend, real, self.fields, span)
        patterns = np.ascontiguousarray(self.rows(operator.rows), np.float32)
        phases = self._phases(
            patterns * np.float32((_SECTORS if self.turns else 1) / self.gel_dose)
        )
        rates = [operator.on_columns(own(), plane, heights) for own in phases]
        spread = oxygen.spread / self._spacing**2
        # Beyond the wall, a column reads as the nearest one in the resin.
        nearest = ndimage.distance_transform_edt(
            ~resin, return_distances=False, return_indices=True
        )
        backend, xp = self.backend, self.backend.xp
        numbers = xp.asarray((resin.cumsum().reshape(resin.shape) - 1)[tuple(nearest)])
        shape = len(axis), len(real.scenarios), len(axis), max(4, len(heights))
        values, gel_dose = self._room(shape), np.float32(self.gel_dose)

        def cure(_: int, scenario: int) -> None:
            own = [xp.maximum(rate[scenario], 0, out=rate[scenario]) for rate in rates]
            solid, levels = self._start(plane, heights, real.scenarios[scenario].insert_shift)
            columns = Columns.of(resin, solid, backend)
            light = Light(own, self.turns.count if self.turns else 1)
            found = cure_rates(columns, light, spread, oxygen.polymer_dose, levels)

            def fill(rows: slice) -> None:
                values[rows, scenario] = found.take(numbers[rows], axis=0) * gel_dose

            backend.in_parts(fill, values)

        backend.side_by_side(cure, range(len(real.scenarios)))
        return Lattice(values, np.array([axis[0], axis[0], heights[0]]), self._spacing, backend)

    def _room(self, shape: tuple[int, ...]) -> DeviceArray:
        """Each block takes the memory of the one before. Fresh memory is slow to touch."""
        if not self._memory or self._memory[0].size < prod(shape):
            self._memory.clear()
            self._memory.append(self.backend.xp.empty(prod(shape), np.float32))
        return self._memory[0][: prod(shape)].reshape(shape)

    @cached_property
    def _memory(self) -> list[DeviceArray]:
        return []

    def _start(
        self, plane: Array, heights: Array, shift: tuple[float, ...]
    ) -> tuple[Array, Array | float]:
        """(column, cell): what is solid, and the oxygen's levels."""
        shape, insert = (len(plane), len(heights)), self.real.optics.insert
        vial = self.real.scene.vial
        is_plain = not vial.tube and vial.walls[-1].is_centred_rod and vial.height == np.inf
        if is_plain and insert is None and self.oxygen.levels is None:
            return np.zeros(shape, bool), 1.0
        points = np.c_[plane.repeat(len(heights), axis=0), np.tile(heights, len(plane))]
        solid = np.zeros(len(points), bool) if insert is None else voxels_at(insert, points - shift)
        solid |= False if is_plain else ~vial.holds_resin(points)
        return solid.reshape(shape), self.oxygen.levels_at(points).reshape(shape)
