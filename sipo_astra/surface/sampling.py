"""Points in the resin, with their depths in the part. Lengths are in voxels from the centre."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from ..arrays import Array, centres, picked, runs
from ..geometry.features import along_crease, middles
from ..geometry.shapes import Shape
from ..operators.points.rings.tables import FAR_RING

_PROJECTIONS = 6  # few points still reach the surface after so many
_NEAR_MISS = 0.97  # of the tolerance; a facet's edge makes a point miss by less
_PAST_THE_SURFACE = 0.004  # so that rounding leaves a point on its own side
_SEEDS = 0.8  # of the points' spacing: those this far short of a surface are moved onto it
_CELLS_A_LAYER = 1 << 17
_MOST_FAR_POINTS = 1_500_000  # on the lattice. Hardly any of them binds, and a search adds more.
_THIN = 1.1  # tolerances. Under that depth, the limits are a sliver that points would miss.
_OCTANTS = (np.indices((2, 2, 2)).reshape(3, -1).T[[0, 7, 3, 4, 5, 2, 6, 1]] - 1).astype("f")


@dataclass(frozen=True)
class Sample:
    points: Array  # (point, xyz) float32
    depths: Array

    def __getitem__(self, which: Array | slice) -> "Sample":
        return Sample(picked(self.points, which), picked(self.depths, which))

    @classmethod
    def joined(cls, samples: "list[Sample]") -> "Sample":
        return cls(*(np.concatenate(part) for part in zip(*map(_parts, samples), strict=True)))


def _parts(sample: Sample) -> tuple[Array, Array]:
    return sample.points, sample.depths


@dataclass(frozen=True)
class Cells:
    """A layer of cubic cells, split by whether the surfaces of the tolerance can meet them."""

    shell: Sample  # random points in the near cells
    each: int  # how many of those a cell has
    on_limits: Sample  # points on the two surfaces of the tolerance
    middles: Sample  # those of the walls and gaps that lie within the tolerance
    far: Sample  # the centres of the other cells
    depths: Array  # (z, y, x) at every centre
    heights: Array


@dataclass(frozen=True, eq=False)
class Domain:
    """The resin around a part, and how near to its surface the cured one must be."""

    shape: Shape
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
        return [heights[run] for run in runs(count, min(8, _CELLS_A_LAYER // len(self.axis) ** 2))]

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
            wet &= ~obstacle(points)
        return wet

    def jittered(self, points: Array, width: float, random: np.random.Generator) -> Array:
        widths = np.array([width, width, 0 if self.flat else width], "f")
        return points + (random.random(points.shape, np.float32) - np.float32(0.5)) * widths

    def cells(
        self,
        heights: Array,
        random: np.random.Generator,
        each: int = 8,
        copies: int = 1,
        jitter: float = 1.0,
    ) -> Cells:
        """Less `jitter` leaves smaller gaps between the points, but no longer samples fairly."""
        z, y, x = np.meshgrid(heights, self.axis, self.axis, indexing="ij")
        wet = x * x + y * y <= (self.radius + self.step) ** 2
        lattice, depths = (
            np.stack([x[wet], y[wet], z[wet]], axis=1),
            np.full(z.shape, -self.reach, "f"),
        )
        depths[wet] = wet_depths = self.shape.depth(lattice, self.reach)[0]
        near = np.abs(wet_depths) < self.tolerance + 0.6 * self.step
        octants = (np.arange(each) + random.integers(0, 4, (near.sum(), 1)) * 2) % 8
        offsets = (
            (_OCTANTS[octants] + 0.5)
            * np.float32(self.step / 2)
            * np.array([1, 1, not self.flat], "f")
        )
        points = self.jittered(
            (lattice[near, None] + offsets).reshape(-1, 3), jitter * self.step / 2, random
        )
        points = points[self.holds(points)]
        shell, inward = self.shape.depth(points, self.reach)
        # Points that begin short of a surface slide into its creases, where the dose is worst.
        thickness = self.step / 2 * (8 / each) ** (1 / 3)
        beyond = np.abs(shell) - np.where(shell > 0, self.core_depth, self.tolerance)
        chosen = (beyond > -_SEEDS * thickness) & (beyond < _SEEDS / 2 * thickness)
        on_limits = self.projected(Sample(points, shell)[chosen], inward[chosen], random, copies)
        features = self._middles(points, shell, inward)
        far = Sample(lattice, wet_depths)[~near]
        return Cells(Sample(points, shell), each, on_limits, features, far, depths, heights)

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
        places = np.vstack(points).astype("f")
        sample = Sample(places, self.shape.depth(places, self.reach)[0])
        kept = self.holds(places) & (sample.depths <= -self.tolerance)
        return sample[kept], np.concatenate(volumes)[kept]

    def _apart(self, radius: float) -> float:
        """As the rings beyond the grid are."""
        return max(self.step / 2, radius / FAR_RING)

    @property
    def far_spacing(self) -> float:
        """That of a lattice which fills the cells with the most points that are worth having."""
        return float(np.sqrt(np.pi / 4 * self.cell_count / _MOST_FAR_POINTS) * self.step)

    def held_middles(self, seeds: Array) -> Sample:
        """Those that these points climb to, and that have a limit."""
        found = self._middles(seeds, *self.shape.depth(seeds, self.reach))
        return found[self.is_held(found)]

    def _middles(self, seeds: Array, depths: Array, inward: Array) -> Sample:
        thin = middles(self.shape, seeds, depths, inward, _THIN * self.tolerance)
        thin = thin[self.holds(thin)]
        return Sample(thin, self.shape.depth(thin, self.reach)[0])

    def projected(
        self, start: Sample, inward: Array, random: np.random.Generator, copies: int = 1
    ) -> Sample:
        """Each point, moved onto its own side's surface of the tolerance, if it gets there.

        One that misses is near a crease of that surface, and goes on as this many `copies`.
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
                seeds = self.jittered(
                    points[again].repeat(copies - 1, axis=0), self.step / 2, random
                )
                seed_depths, towards = self.shape.depth(seeds, self.reach)
                short = ~self.is_limited(seed_depths)
                found.append(
                    self.projected(Sample(seeds, seed_depths)[short], towards[short], random)
                )
                again = np.flatnonzero(~there & (depths / wanted > 0))
            points, depths, inward, wanted, planes = (
                a[again] for a in (points, depths, inward, wanted, planes)
            )
        return Sample.joined(found)

    def is_limited(self, depths: Array) -> Array:
        return (depths >= self.core_depth) | (depths <= -self.tolerance)

    def part_of(self, points: Array) -> Array:
        """The number of the part whose box is nearest to each point."""
        gaps = [np.maximum(low - points, points - high).max(axis=1) for low, high in self.parts]
        return np.argmin(gaps, axis=0)

    def is_held(self, middles: Sample) -> Array:
        return np.abs(middles.depths) >= self.min_feature / 2

    def limited(self, points: Array) -> Sample:
        """Those that lie in the resin, beyond the tolerance."""
        points = points[self.holds(points)]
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
        depths = cells.depths[in_cell][:, index[:, 1], index[:, 0]]
        rows, columns = np.nonzero(wet)
        phases = (np.floor(heights / self.step).astype(int) * (every + 1) // 2 % every)[:, None]
        is_kept = (rows % every == phases) & (columns % every == phases)
        planes, places = np.nonzero(is_kept | (np.abs(depths) < 0.999 * self.reach))
        points, depths = np.c_[plane[places], heights[planes].astype("f")], depths[planes, places]
        depths[(np.abs(depths) >= 0.999 * self.reach) & (every > 1)] *= np.inf
        furthest = np.hypot(
            0.71 * self.step, np.abs(lifts[in_cell]).max(initial=0)
        )  # from a cell's centre
        unsure = np.abs(depths) < self.tolerance + furthest
        depths[unsure] = self.shape.depth(points[unsure], self.reach)[0]
        return Sample(points, depths)[self.is_limited(depths) & self.holds(points)]
