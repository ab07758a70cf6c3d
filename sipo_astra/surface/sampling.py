"""Points in the resin, with their depths in the part. Lengths are in voxels from the centre."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from math import ceil
from typing import Self

import numpy as np

from ..arrays import Array, beside, is_on_device, module_of
from ..arrays.grid import centres
from ..arrays.picking import numbers_of, picked
from ..arrays.runs import runs
from ..device.base import Backend
from ..device.cpu import CpuBackend
from ..geometry.features import SURELY_LEVEL, along_crease, is_thick, middles
from ..geometry.shapes import Shape
from ..operators.points.rings.tables import FAR_RING

_PROJECTIONS = 6  # few points still reach the surface after so many
_NEAR_MISS = 0.97  # of the tolerance; a facet's edge makes a point miss by less
_PAST_THE_SURFACE = 0.004  # so that rounding leaves a point on its own side
_ROUNDING = 1e-3  # so that a wall of just the least width is held all over, and not in specks
_SEEDS = 0.8  # of the points' spacing: those this far short of a surface are moved onto it
CELLS_A_LAYER = 1 << 17
_MOST_FAR_POINTS = 1_500_000  # on the lattice. Hardly any of them binds, and a search adds more.
_THIN = 1.1  # tolerances. Under that depth, the limits are a sliver that points would miss.
_OCTANTS = (np.indices((2, 2, 2)).reshape(3, -1).T[[0, 7, 3, 4, 5, 2, 6, 1]] - 1).astype("f")


@dataclass(frozen=True)
class Sample:
    points: Array  # (point, xyz) float32
    depths: Array

    def __getitem__(self, which: Array | slice) -> Self:
        which = numbers_of(which)
        return type(self)(*(picked(array, which) for array in vars(self).values()))

    @classmethod
    def joined(cls, samples: Sequence[Self]) -> Self:
        names = (field.name for field in fields(cls))
        return cls(*(np.concatenate([getattr(one, name) for one in samples]) for name in names))


@dataclass(frozen=True)
class Middles(Sample):
    """Those of thin walls and gaps."""

    rises: Array  # of the depth, along the middle


@dataclass(frozen=True)
class Cells:
    """A layer of cubic cells, split by whether the surfaces of the tolerance can meet them."""

    shell: Sample  # random points in the near cells
    each: int  # how many of those a cell has
    on_limits: Sample  # points on the two surfaces of the tolerance
    middles: Middles  # those of the walls and gaps that lie within the tolerance
    far: Sample  # the centres of the other cells
    depths: Array  # (z, y * x) at every centre
    heights: Array


@dataclass(frozen=True, eq=False)
class Domain:
    """The resin around a part, and how near to its surface the cured one must be.

    Its own points lie with the backend. What it finds for given ones lies where they do.
    """

    shape: Shape
    host: CpuBackend
    backend: Backend
    radius: float
    span: tuple[float, float]  # the heights of the resin. They are equal for an extrusion.
    tolerance: float  # resin further outside than this must stay liquid
    core_depth: float  # and resin deeper inside than this must cure
    step: float  # a cell's edge
    samples: int  # about how many points near the surface a simulation takes
    most_cells: int  # beyond this many, it takes only some of those that are far from it
    obstacles: tuple[Callable[[Array], Array], ...] = ()  # each marks points that have no resin
    parts: tuple[Array, ...] = ()  # where there are several: each one's (low or high, xyz) box
    min_feature: float = np.inf  # a wall or a gap this wide has a limit along its middle
    wall: float = 0.0  # a round vial's radius. Its resin goes on beyond the cells' own.

    @property
    def flat(self) -> bool:
        return self.span[0] == self.span[1]

    @property
    def reach(self) -> float:
        return self.tolerance + 1.5 * self.step

    @cached_property
    def axis(self) -> Array:
        return (centres(2 * ceil(self.radius / self.step)) * self.step).astype("f")

    @cached_property
    def layers(self) -> list[Array]:
        """The heights of the cells' centres, in groups that can be sampled one by one."""
        count = max(1, ceil((self.span[1] - self.span[0]) / self.step - 1e-6))
        heights = (centres(count) * self.step + sum(self.span) / 2).astype("f")
        planes = min(8, max(1, CELLS_A_LAYER // len(self.axis) ** 2))
        # A GPU takes them thicker, unless they are few. A small job has the same points on both.
        planes *= min(self.backend.batch_layers, ceil(count / planes / 4))
        return [heights[run] for run in runs(count, planes)]

    @property
    def cell_count(self) -> int:
        return sum(map(len, self.layers)) * len(self.axis) ** 2

    def holds(self, points: Array) -> Array:
        """Whether there is resin."""
        x, y, z = points.T
        wet = (
            (x * x + y * y <= max(self.radius, self.wall) ** 2)
            & (z >= self.span[0])
            & (z <= self.span[1])
        )
        for obstacle in self.obstacles:
            wet &= ~self.host.serve(obstacle, points)
        return wet

    def jittered(self, points: Array, width: float, random: np.random.Generator) -> Array:
        return self.in_boxes(points, (width, width, 0 if self.flat else width), random)

    def in_boxes(
        self, points: Array, sides: tuple[float, float, float], random: np.random.Generator
    ) -> Array:
        """A random point in a box about each."""
        shares = (self.backend if is_on_device(points) else self.host).uniform(random, points.shape)
        return points + (shares - np.float32(0.5)) * beside(points, np.array(sides, "f"))

    def cells(
        self,
        heights: Array,
        random: np.random.Generator,
        each: int = 8,
        copies: int = 1,
        jitter: float = 1.0,
    ) -> Cells:
        """Less `jitter` leaves smaller gaps between the points, but no longer samples fairly."""
        xp, (columns, plane) = self.backend.xp, self._plane
        lattice = _above(plane, xp.asarray(heights))
        depths = xp.full((len(heights), len(self.axis) ** 2), -self.reach, "f")
        wet_depths, ways = self.shape.depth(lattice, self.reach)
        depths[:, columns] = wet_depths.reshape(len(heights), -1)
        near = np.abs(wet_depths) < self.tolerance + 0.6 * self.step
        inner = picked(lattice, near)
        octants = (xp.arange(each) + xp.asarray(random.integers(0, 4, (len(inner), 1))) * 2) % 8
        offsets = (
            (_OCTANTS + 0.5) * np.float32(self.step / 2) * np.array([1, 1, not self.flat], "f")
        )
        points = inner[:, None] + xp.asarray(offsets).take(octants, axis=0)
        points = self.jittered(points.reshape(-1, 3), jitter * self.step / 2, random)
        wet = self.holds(points)
        points = picked(points, wet)
        shell, inward = self.shape.depth(points, self.reach)
        # Points that begin short of a surface slide into its creases, where the dose is worst.
        thickness = self.step / 2 * (8 / each) ** (1 / 3)
        beyond = np.abs(shell) - np.where(shell > 0, self.core_depth, self.tolerance)
        chosen = np.flatnonzero((beyond > -_SEEDS * thickness) & (beyond < _SEEDS / 2 * thickness))
        seeds = Sample(points, shell)[chosen]
        found = self._projected(seeds, picked(inward, chosen), random, copies)
        if copies > 1:  # few of those land in a shallow crease, unless they come from further off
            chosen = np.flatnonzero((beyond <= -_SEEDS * thickness) & (beyond > -self.step))
            seeds = Sample(points, shell)[chosen]
            found += self._projected(seeds, picked(inward, chosen), random)[1:]
        thin = max(_THIN * self.tolerance, self.step)  # so that the test covers the cell
        thick = is_thick(self.shape, inner, wet_depths[near], picked(ways, near), thin)
        chosen = np.flatnonzero(~thick.repeat(each)[wet])
        features = self._middles(*(picked(array, chosen) for array in (points, shell, inward)))
        far = Sample(lattice, wet_depths)[~near]
        return Cells(
            Sample(points, shell), each, Sample.joined(found), features, far, depths, heights
        )

    @cached_property
    def _plane(self) -> tuple[Array, Array]:
        """The numbers of the cells of a plane that the resin may reach, and their (x, y)."""
        y, x = np.meshgrid(self.axis, self.axis, indexing="ij")
        wet, xp = x * x + y * y <= (self.radius + self.step) ** 2, self.backend.xp
        return xp.asarray(np.flatnonzero(wet)), xp.asarray(np.c_[x[wet], y[wet]])

    def beyond(self, heights: Array, random: np.random.Generator) -> tuple[Sample, Array]:
        """On the wall, and in rings between it and the cells. Also gives their volumes in cells."""
        radii = [self.wall * (1 - 1e-5)] * bool(self.wall)
        while radii and radii[-1] - self._apart(radii[-1]) > self.radius:
            radii.append(radii[-1] - self._apart(radii[-1]))
        points, volumes = [np.zeros((0, 3))], [np.zeros(0)]
        for number, radius in enumerate(radii):
            count = ceil(2 * np.pi * radius / self._apart(radius))
            turns = (np.arange(count) + random.random((len(heights), 1))) * (2 * np.pi / count)
            axes = np.broadcast_arrays(
                radius * np.cos(turns), radius * np.sin(turns), heights[:, None]
            )
            points.append(np.stack(axes, axis=2).reshape(-1, 3))
            area = (self._apart(radius) / self.step) ** 2 * (
                1 if number else 0.5 * (len(radii) > 1)
            )
            volumes.append(np.full(turns.size, area))
        places = self.backend.xp.asarray(np.vstack(points).astype("f"))
        sample = Sample(places, self.shape.depth(places, self.reach)[0])
        kept = self.holds(places) & (sample.depths <= -self.tolerance)
        return sample[kept], beside(places, np.concatenate(volumes))[kept]

    def _apart(self, radius: float) -> float:
        """As the rings beyond the grid are."""
        return max(self.step / 2, radius / FAR_RING)

    @property
    def far_spacing(self) -> float:
        """That of a lattice which fills the cells with the most points that are worth having."""
        return float(np.sqrt(np.pi / 4 * self.cell_count / _MOST_FAR_POINTS) * self.step)

    def judged_middles(self, seeds: Array) -> Middles:
        """Those that these points climb to, and that count for the window."""
        found = self._middles(seeds, *self.shape.depth(seeds, self.reach))
        return found[self.is_judged(found)]

    def _middles(self, seeds: Array, depths: Array, inward: Array) -> Middles:
        thin, rises = middles(self.shape, seeds, depths, inward, _THIN * self.tolerance)
        return Middles(thin, self.shape.depth(thin, self.reach)[0], rises)[self.holds(thin)]

    def _projected(
        self, start: Sample, inward: Array, random: np.random.Generator, copies: int = 1
    ) -> list[Sample]:
        """Each point, moved onto its own side's surface of the tolerance, if it gets there.

        The first sample gets there at once. The others lie near the creases of that surface,
        and each point goes on as this many `copies`.
        """
        points, depths, found, planes = start.points, start.depths, [], inward
        wanted = np.where(depths > 0, self.core_depth, -self.tolerance).astype("f")
        for attempt in range(_PROJECTIONS):
            way = wanted + np.sign(wanted) * _PAST_THE_SURFACE - depths
            move = along_crease(way, inward, planes, self.step)
            points, planes = points + move, inward
            depths, inward = self.shape.depth(points, self.reach)
            there = depths / wanted >= 1
            found.append(Sample(points, depths)[there & self.holds(points)])
            again = np.flatnonzero(~there & (depths / wanted > 0))
            if attempt == 0 and copies > 1:
                again = again[depths[again] / wanted[again] < _NEAR_MISS]
                seeds = picked(points, again).repeat(copies - 1, axis=0)
                seeds = self.jittered(seeds, self.step / 2, random)
                seed_depths, towards = self.shape.depth(seeds, self.reach)
                short = ~self.is_limited(seed_depths)
                found += self._projected(Sample(seeds, seed_depths)[short], towards[short], random)
                again = np.flatnonzero(~there & (depths / wanted > 0))
            points, depths, inward, wanted, planes = (
                picked(a, again) for a in (points, depths, inward, wanted, planes)
            )
        return found

    def is_limited(self, depths: Array) -> Array:
        return (depths >= self.core_depth) | (depths <= -self.tolerance)

    def part_of(self, points: Array) -> Array:
        """The number of the part whose box is nearest to each point."""

        def nearest(points: Array) -> Array:
            gaps = [np.maximum(low - points, points - high).max(axis=1) for low, high in self.parts]
            return np.argmin(gaps, axis=0)

        return self.host.serve(nearest, points)

    def is_wide(self, depths: Array) -> Array:
        """Whether a middle at this depth is that of a feature, and not of a mere detail."""
        return depths >= self.min_feature / 2 - _ROUNDING

    def is_held(self, middles: Middles) -> Array:
        """A taper's limits end half a tolerance before it gets too thin.

        Otherwise a detail would get them in specks, wherever it widens into the part.
        """
        rises = np.maximum(middles.rises - np.float32(self.shape.slope_error), 0)
        return self.is_wide(np.abs(middles.depths) - rises * np.float32(self.tolerance / 2))

    def is_judged(self, middles: Middles) -> Array:
        """Those that lie well within the held ones, so that the solver has points all round them.

        Any rule has places that only just meet it, which one sample finds and another does not.
        """
        ends = np.abs(middles.depths) - middles.rises * np.float32(self.tolerance)
        return self.is_wide(ends) & (middles.rises < SURELY_LEVEL)

    def limited(self, points: Array) -> Sample:
        """Those that lie in the resin, beyond the tolerance."""
        points = picked(points, self.holds(points))
        sample = Sample(points, self.shape.depth(points, self.reach)[0])
        return sample[self.is_limited(sample.depths)]

    def bulk(self, cells: Cells, spacing: float, lifts: Array, every: int = 1) -> Sample:
        """A triangular lattice beyond the tolerance, `lifts` above each plane of cells.

        Far from the surface, it keeps one row and one column in `every`, with infinite depths. A
        plane that would be lifted out of its cells is left out.
        """
        in_cell = np.abs(lifts - 1e-4) < self.step / 2  # a height between two cells goes to one
        across = centres(2 * ceil(self.radius / spacing) + 1) * spacing
        x, y = np.meshgrid(across, across)
        x = x + spacing * (np.arange(len(x)) % 2 / 2 - 0.25)[:, None]
        wet = x * x + y * y <= self.radius**2
        plane, heights = np.stack([x, y], axis=2)[wet].astype("f"), (cells.heights + lifts)[in_cell]
        index = np.rint((plane - self.axis[0]) / self.step).astype(int).clip(0, len(self.axis) - 1)
        xp = self.backend.xp
        depths = cells.depths.take(xp.asarray(np.flatnonzero(in_cell)), axis=0)
        depths = depths.take(xp.asarray(index[:, 1] * len(self.axis) + index[:, 0]), axis=1)
        rows, columns = map(xp.asarray, np.nonzero(wet))
        phases = (np.floor(heights / self.step).astype(int) * (every + 1) // 2 % every)[:, None]
        is_kept = (rows % every == xp.asarray(phases)) & (columns % every == xp.asarray(phases))
        planes, places = np.nonzero(is_kept | (np.abs(depths) < 0.999 * self.reach))
        points = xp.empty((len(places), 3), "f")
        points[:, :2], points[:, 2] = picked(xp.asarray(plane), places), xp.asarray(heights)[planes]
        depths = depths[planes, places]
        depths[(np.abs(depths) >= 0.999 * self.reach) & (every > 1)] *= np.inf
        furthest = np.hypot(
            0.71 * self.step, np.abs(lifts[in_cell]).max(initial=0)
        )  # from a cell's centre
        unsure = np.flatnonzero(np.abs(depths) < self.tolerance + furthest)
        depths[unsure] = self.shape.depth(picked(points, unsure), self.reach)[0]
        return Sample(points, depths)[self.is_limited(depths) & self.holds(points)]


def _above(plane: Array, heights: Array) -> Array:
    """(height * place, xyz)."""
    points = module_of(plane).empty((len(heights), len(plane), 3), "f")
    points[..., :2], points[..., 2] = plane, heights[:, None]
    return points.reshape(-1, 3)
