"""How resin cures under some patterns, on each scenario. Lengths are in voxels.

Every angle's light comes evenly, all through the exposure; `frame_order.py` corrects for that.
Each model gives a dose that counts: a point cures when the exposure, over the planned one, times
that dose reaches the resin's gel dose.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import ceil, prod
from typing import Protocol

import numpy as np

from ..arrays import Array, DeviceArray, beside, on_host
from ..arrays.grid import centres, voxels_at
from ..device.base import Backend
from ..device.cpu import CpuBackend
from ..device.depletion import DEPLETION_CELLS
from ..operators.points.base import Field
from ..operators.points.chemistry_cells import block_height, cell_sides, halo_of
from ..operators.points.choice import make_fields, spacing_for, true_spacing
from ..operators.points.lattice import Lattice
from ..operators.points.operator import PointOperator
from ..operators.points.projected import ProjectedField
from ..operators.points.sizes import LARGEST_TABLE, field_sizes, rays_for
from ..operators.printers import Printers
from ..physics.kernel import Kernel
from ..physics.light.pixels import Scenario
from ..physics.resin.chemistry import Columns, cure_rates
from ..physics.resin.oxygen import Oxygen

Rows = Callable[[slice], Array]  # the (row, angle, column) light of some rows
Span = tuple[float, float]
_FINER = 0.9  # than the solver's field
_DIM = 0.65  # of the gel dose. Dimmer resin decides no window under 2.
_SMALL_TABLE = 1 << 25  # bytes; it is made in a second or so


class Doses(Protocol):
    """Between two heights."""

    def at(self, points: Array) -> Array:
        """(scenario, point), where the points lie."""

    def on(self, x: Array, y: Array, z: Array) -> Array:
        """(scenario, z, y, x)."""


@dataclass(frozen=True, eq=False)
class Curing(ABC):
    printers: Printers
    rows: Rows
    oxygen: Oxygen
    gel_dose: float  # that which gels a large volume in the planned time, in the patterns' unit
    host: CpuBackend
    backend: Backend  # for doses and the chemistry

    @abstractmethod
    def between(self, span: Span) -> Doses:
        """They hold until the next call."""

    @property
    def light(self) -> Printers:
        """The optics that its dose is taken from."""
        return self.printers

    @property
    def fields(self) -> list[Field]:
        return _fields(self.light, self.host.workers, self.backend.gpu)

    def lit_places(self, points: Array) -> Array:
        """(point, place, xyz): those whose light makes each point's dose."""
        return points[:, None]

    def release(self) -> None:  # noqa: B027 - only the chemistry holds any
        """Free the working memory."""

    def light_between(self, span: Span) -> "LightDoses":
        operator = PointOperator(self.backend, self.light, self.fields, span)
        patterns = self.backend.xp.asarray(np.ascontiguousarray(self.rows(operator.rows), "f"))
        return LightDoses(self, operator, patterns)


@lru_cache(maxsize=2)  # those of the patterns, and of their frames on a printer's pixels
def _fields(printers: Printers, threads: int, device: Backend | None) -> list[Field]:
    spacing = _FINER * true_spacing(printers)
    if (
        ProjectedField.suits(printers)
        and field_sizes(printers, spacing, threads).tables > _SMALL_TABLE
    ):
        return [ProjectedField(printers, spacing, threads)]
    while (
        spacing < 2 * spacing_for(printers)
        and field_sizes(printers, spacing, threads).packed_tables > LARGEST_TABLE
    ):
        spacing *= 1.1
    rays = rays_for(printers, spacing, threads, seed=1)  # none of them is the solver's
    return make_fields(printers, spacing, threads, rays, device)


def forget_tables() -> None:
    _fields.cache_clear()


def lattice_points(x: Array, y: Array, z: Array) -> Array:
    """(point, xyz), in the order of a (z, y, x) array."""
    return np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1).reshape(-1, 3)


class Linear(Curing):
    """Light adds up, and the resin gels where it has had enough."""

    def between(self, span: Span) -> Doses:
        return self.light_between(span)


@dataclass(frozen=True, eq=False)
class LightDoses:
    """The light itself, over the share of the usual dose that each place needs."""

    curing: Curing
    operator: PointOperator
    patterns: DeviceArray

    def at(self, points: Array) -> Array:
        return self.in_parts(points, np.ones((1, self.patterns.shape[1]), "f"))[0]

    def in_parts(self, points: Array, shares: Array) -> Array:
        """(part, scenario, point), where each part has these (part, angle) shares of the frames."""
        xp, placed = self.curing.backend.xp, self.operator.place(points)
        order, needs = placed.order, xp.asarray(self.curing.oxygen.gel_doses_at(points))
        operator = self.operator.at(placed[order])
        doses = xp.empty((len(shares), len(self.curing.printers.scenarios), len(points)), "f")
        for out, part_shares in zip(doses, xp.asarray(shares[:, :, None]), strict=True):
            out[:, order] = operator.dose(self.patterns * part_shares)
        doses /= needs
        return beside(points, doses)

    def on(self, x: Array, y: Array, z: Array) -> Array:
        plane, oxygen = lattice_points(x, y, z[:1]), self.curing.oxygen
        doses = on_host(self.operator.on_columns(self.patterns, plane, z).transpose(0, 2, 1))
        doses = doses.reshape(-1, len(z), len(y), len(x))
        if oxygen.levels is None:
            return doses
        return doses / oxygen.gel_doses_at(lattice_points(x, y, z)).reshape(doses.shape[1:])


@dataclass(frozen=True, eq=False)
class _ChemistryDoses:
    """Beyond the grid the light is even enough for oxygen to stay where it is."""

    curing: Curing
    lattice: Lattice
    span: Span

    def at(self, points: Array) -> Array:
        doses = self.lattice.at(points)
        far = np.flatnonzero(np.hypot(points[:, 0], points[:, 1]) > self.curing.printers.radius + 2)
        if len(far):
            doses[:, far] = self._light.at(points[far])
        return doses

    def on(self, x: Array, y: Array, z: Array) -> Array:
        return self.lattice.on(x, y, z)

    @cached_property
    def _light(self) -> LightDoses:
        return self.curing.light_between(self.span)


@lru_cache(maxsize=2)
def _light_alone(printers: Printers) -> Printers:
    return replace(printers, kernel=Kernel())


class Chemistry(Curing):
    """Oxygen and polymer, followed in time. The optics' kernel is not used."""

    @property
    def light(self) -> Printers:
        return _light_alone(self.printers)

    @cached_property
    def _width(self) -> float:
        return cell_sides(self.printers, self.oxygen)[0]

    @cached_property
    def _height(self) -> float:
        return cell_sides(self.printers, self.oxygen)[1]

    @cached_property
    def _axis(self) -> Array:
        return (centres(2 * ceil(self.printers.radius / self._width) + 4) * self._width).astype("f")

    @cached_property
    def _block(self) -> dict[Span, Lattice]:
        """The last one. It is made thicker than was asked, since its halo is spent work."""
        return {}

    def between(self, span: Span) -> Doses:
        for (low, high), lattice in self._block.items():
            if low <= span[0] and span[1] <= high:
                return _ChemistryDoses(self, lattice, span)
        self._block.clear()
        spacing, halo = self._height, halo_of(self.oxygen)
        thick = block_height(self.printers, self.oxygen)
        top = max(span[1], min(span[0] + thick, self.printers.slices / 2 + 6))
        ends = np.array([span[0] - halo, top + halo]) / spacing
        layers = np.arange(np.floor(ends[0]) - 1, ends[1] + 2)
        spare = -len(layers) % DEPLETION_CELLS  # they cost nothing
        heights = ((layers[0] + np.arange(len(layers) + spare)) * spacing).astype("f")
        top += spare * spacing
        if self.printers.slices == 1:
            heights = np.zeros(1, "f")
        self._block[span[0], top] = lattice = self._cured(heights)
        return _ChemistryDoses(self, lattice, span)

    def lit_places(self, points: Array) -> Array:
        """A cell's corners. Light that is finer than the cells is smoothed away."""
        sides = self._width, self._width, self._height * (not self.printers.flat)
        corners = points[:, None] + ((np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) * sides)
        is_wet = self.printers.scene.holds_resin(corners.reshape(-1, 3)).reshape(-1, 8, 1)
        return np.where(is_wet, corners, points[:, None]).astype("f")

    def release(self) -> None:
        self._block.clear()
        self._memory.clear()

    def _cured(self, heights: Array) -> Lattice:
        from scipy import ndimage  # slow to import

        printers, axis, oxygen = self.light, self._axis, self.oxygen
        resin = np.hypot(axis[:, None], axis) <= printers.radius
        plane = axis[np.argwhere(resin)[:, ::-1]]
        light = self.light_between((float(heights[0]), float(heights[-1])))
        doses = light.operator.on_columns(light.patterns, plane, heights)
        del light
        spread = oxygen.spread / self._width**2
        # Beyond the wall, a column reads as the nearest one in the resin.
        nearest = ndimage.distance_transform_edt(
            ~resin, return_distances=False, return_indices=True
        )
        backend, xp = self.backend, self.backend.xp
        numbers = xp.asarray((resin.cumsum().reshape(resin.shape) - 1)[tuple(nearest)])
        shape = len(axis), len(printers.scenarios), len(axis), max(4, len(heights))
        values, gel_dose = self._room(shape), np.float32(self.gel_dose)

        followed = self._followed(resin, on_host(doses.max(axis=0).max(axis=1)))
        members, places = xp.asarray(np.flatnonzero(followed[resin])), plane[followed[resin]]

        def start(scenario: Scenario) -> tuple[Columns, Array | float]:
            solid, levels = self._start(places, heights, scenario)
            return Columns.of(followed, solid, backend, self._width / self._height), levels

        unmoved = start(printers.scenarios[0]) if len(places) else None

        def cure(scenario: int) -> None:
            found = xp.maximum(doses[scenario], 0, out=doses[scenario])
            if unmoved:
                own = printers.scenarios[scenario]
                columns, levels = start(own) if own.moves else unmoved
                light = found.take(members, axis=0)
                light /= gel_dose
                rates = cure_rates(columns, light, spread, oxygen.polymer_dose, levels)
                found[members] = xp.multiply(rates, gel_dose, out=light)

            def fill(rows: slice) -> None:
                values[rows, scenario] = found.take(numbers[rows], axis=0)

            backend.in_parts(fill, values)

        backend.each(cure, range(len(printers.scenarios)))
        first = np.array([axis[0], axis[0], heights[0]])
        return Lattice(values, first, (self._width, self._width, self._height), backend)

    def _followed(self, resin: Array, brightest: Array) -> Array:
        """The (y, x) columns near any that may gel. The others keep their light as their dose."""
        from scipy import ndimage

        if self.oxygen.levels is not None:
            return resin
        bright = np.zeros_like(resin)
        bright[resin] = brightest > _DIM * self.gel_dose
        halo = ceil(halo_of(self.oxygen) / self._width)
        return resin & ndimage.maximum_filter(bright, 2 * halo + 1)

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
        self, plane: Array, heights: Array, scenario: Scenario
    ) -> tuple[Array, Array | float]:
        """(column, cell): what is solid, and the oxygen's levels."""
        shape, insert = (len(plane), len(heights)), self.printers.optics.insert
        vial = self.printers.scene.vial
        is_plain = not vial.tube and vial.walls[-1].is_centred_rod and vial.height == np.inf
        if is_plain and insert is None and self.oxygen.levels is None:
            return np.zeros(shape, bool), 1.0
        points = np.c_[plane.repeat(len(heights), axis=0), np.tile(heights, len(plane))]
        moved = scenario.among_inserts(points)
        solid = np.zeros(len(points), bool) if insert is None else voxels_at(insert, moved)
        solid |= False if is_plain else ~vial.holds_resin(scenario.in_vial(points))
        return solid.reshape(shape), self.oxygen.levels_at(points).reshape(shape)
