"""The `surface` formulation: the widest exposure window, and then the best fit to the surface.

Doses are in units of the gel threshold. For every scenario, and every point at a depth d:

    maximise m    f ≥ 1 + m    where d ≥ τ
                  f ≤ 1 - m    where d ≤ -τ         black ≤ g ≤ cap

The middle of a thin wall has a floor too, and that of a narrow gap a ceiling. The window is
(1 + m) / (1 - m). A limit is scaled to a protected point's own dose, and to the oxygen that a point
starts with. So each is |s| + s m, with a slope s above 0 for a floor, and under 0 for a ceiling.

Where regions want different doses, 1 + m is a set share of the softest one's. So each core has its
own floor, f ≥ r (1 + m), and a top, f ≤ q r (1 + m), where q is the spread allowed.

The fit is a sum of squares over points near the surface: by how much the dose falls short of a ramp
through the threshold inside the part, or passes it outside. It takes no part in the bound.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np

from ..arrays import Array, beside, on_host
from ..arrays.grid import voxels_at
from ..arrays.picking import greatest_in_boxes, numbers_of, picked
from ..device.steps import Levels, PointLimits
from ..operators.points.choice import has_noisy_tables
from ..operators.printers import Printers
from ..physics.resin.oxygen import Oxygen
from .borders import on_borders
from .grading import Grading
from .row_edges import on_row_edges
from .sampling import Domain, Sample

_FIT_SHELL = 0.65  # tolerances. Points further from the surface hardly ever cure wrongly.
_CLEARANCE = 0.3  # tolerances. The surface is asked for the dose of this depth, to keep thin walls.
_UNDER_BLUR = 0.5  # of the clearance and the aim: under a wide blur, both cost more of the fit
LEAST_RAMP_MARGIN = 0.14  # a narrow window still needs a steep dose at the surface
BULK_SPACING = 0.6  # cells. Even a sharp pixel's dose cannot dip much within that.
# Voxels. Limits that are closer pull as one heavy limit, which makes the long steps unstable.
SAME_PLACE = 0.25
_JITTER = 0.4  # more leaves wider gaps between the points, and less lines them up with the rays
_CREASE_COPIES = 4  # the dose is worst in creases, where few points land
_RESERVE = 0.04  # speckle dips this far between the points, and a sharp lens has it to spare
_CORNER_WEIGHT = 0.06  # in the fit, of a sharp lens with its axis off: an unlikely printer
_MOST_FILLED, _MOST_FILLED_SHARE = 3_000_000, 0.6  # points, or of a job's first ones if more
WIDEST_MARGIN = 0.95  # a window of 39, which stands for no limit


def most_filled(points: float) -> int:
    """How many may be added to a thinned lattice. The memory plan allows for them."""
    return max(_MOST_FILLED, int(_MOST_FILLED_SHARE * points))


def window_of(margin: float) -> float:
    return (1 + margin) / (1 - margin)


def margin_of(window: float) -> float:
    return (window - 1) / (window + 1)


@dataclass(frozen=True)
class Points:
    """Limits, which have a slope, and points of the fit, which have a depth."""

    places: Array  # (point, xyz)
    slopes: Array  # 0 for the fit
    # In tolerances. A limit has 0; or -1 if it is a top, a ceiling that rises with m; or infinity,
    # on its own side, if it stands for a square of the lattice.
    depths: Array

    @property
    def sides(self) -> Array:
        """1 where the dose should be high, and -1 where low."""
        is_high = (self.depths > 0) | ((self.depths == 0) & (self.slopes > 0))
        return is_high * np.float32(2) - 1

    @property
    def are_tops(self) -> Array:
        return (self.slopes > 0) & (self.depths < 0)

    def __getitem__(self, which: Array | slice) -> "Points":
        which = numbers_of(which)
        return Points(*(picked(array, which) for array in vars(self).values()))

    @classmethod
    def none(cls) -> "Points":
        return cls(np.zeros((0, 3), "f"), np.zeros(0, "f"), np.zeros(0, "f"))

    @classmethod
    def joined(cls, parts: Iterable["Points"]) -> "Points":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))


@dataclass(frozen=True)
class Objective:
    """An epoch's: the margin times its weight, less the fit's sum of squares."""

    margin: float  # where it stands
    highest: float = np.inf  # it goes no higher than this
    weight: float = 1.0
    with_fit: bool = False
    threshold: float = 1.0  # the dose that the fit wants on the surface
    reserve_share: float = 0.0  # of `SurfaceProgram.reserves`, which is kept
    under_tops: float = 0.0  # the share by which cores must stay under their tops
    every: int = 1  # one point in so many is taken, and stands for the others

    @property
    def start(self) -> float:
        return min(self.margin, self.highest)

    def dual_levels(self, xp: ModuleType) -> Levels:
        """The backend minimises levels, so the first of them is the margin's negative."""
        top = min(self.highest, WIDEST_MARGIN)
        rows = [[-min(self.margin, top), 0, 0]], [[0, 0, 0]], [self.weight, 0, 0], [-top, 0, 0]
        return Levels(*(xp.asarray(np.array(row, "f")) for row in rows))


@dataclass(frozen=True, eq=False)
class SurfaceProgram:
    domain: Domain
    cap: float
    black: float
    printers: Printers
    oxygen: Oxygen
    protected: Array | None = None  # (z, y, x) voxels
    protected_dose: float = 1.0
    grading: Grading | None = None

    @cached_property
    def scenario_weights(self) -> Array:
        """In the fit, each lens counts alike, however many scenarios have it."""
        scenarios = self.printers.scenarios
        lenses = [(s.blur_across, s.blur_along) for s in scenarios]
        # Where a blurred lens has its axis off, the sharp one's is off for the window's sake alone.
        kinds = [
            (lens, bool(s.axis_offset) and lens == lenses[0] and len(set(lenses)) > 1)
            for lens, s in zip(lenses, scenarios, strict=True)
        ]
        weights = np.array([(_CORNER_WEIGHT if k[1] else 1) / kinds.count(k) for k in kinds])
        return weights * 3 / weights.sum()

    @property
    def _has_speckle(self) -> bool:
        """Whether a pixel's dose is finer than the cells, so that it can dip between them."""
        return self.printers.sharpest[0] < self.domain.step / 2

    @cached_property
    def has_noisy_tables(self) -> bool:
        return has_noisy_tables(self.printers)

    @cached_property
    def reserves(self) -> Array:
        """What a scenario with speckle keeps beyond the margin in the fit, unless all have it."""
        scenarios, finest = self.printers.scenarios, self.domain.step / 2
        lenses = np.array([self.printers.sigma_across(scenario) for scenario in scenarios])
        sigmas = np.hypot(lenses, [scenario.axis_offset / 2 for scenario in scenarios])
        # An axis that is off smears the speckle. A dip goes with its height and its curvature.
        shares = np.where(sigmas < finest, 1, (sigmas.min() / sigmas) ** 3 * (lenses < finest))
        return (_RESERVE * shares * (sigmas.min() < finest <= sigmas.max())).astype("f")

    @cached_property
    def distinct_reserves(self) -> Array:
        return np.unique(self.reserves)

    @property
    def window_first(self) -> float:
        """How far the fit gives way to the window. Under a wide blur, that costs more of it."""
        return 1.0 if self._has_speckle else _UNDER_BLUR

    # The limits.

    def points(self, layer: int) -> Points:
        """Those of one of the domain's layers. They are the same on every run."""
        domain, random = self.domain, np.random.default_rng([1, layer])
        cells = domain.cells(domain.layers[layer], random, copies=_CREASE_COPIES, jitter=_JITTER)
        # Speckle dips between the lattice's planes, most of all in the core of a thin wall.
        beyond = (cells.shell.depths >= domain.core_depth) & self._has_speckle
        spacing, lifts = BULK_SPACING * domain.step, self._lifts(cells.heights)
        bulk = [domain.bulk(cells, spacing, lift, self.thinning) for lift in lifts]
        held = cells.middles[domain.is_held(cells.middles)]
        held = held[greatest_in_boxes(held.points, np.abs(held.depths), SAME_PLACE)]
        limits = Sample.joined([cells.on_limits, cells.shell[beyond], *bulk, held])
        if self.printers.has_sharp_rows:
            edges = on_row_edges(domain, self.printers, cells.on_limits, SAME_PLACE)
            limits = Sample.joined([limits, edges])
        if domain.obstacles or not domain.wall:  # a round vial's wall has points of its own
            apart = spacing * self.thinning
            borders = [on_borders(domain, cells.heights + lift, apart) for lift in lifts]
            limits = Sample.joined([limits, *borders])
        fit = cells.shell[np.abs(cells.shell.depths) < _FIT_SHELL * domain.tolerance]
        # Unlike the limits, these must sample fairly, or a flat face finds the gap between them.
        spread = domain.jittered(fit.points, (1 - _JITTER) * domain.step / 2, random)
        fit = Sample(spread, domain.shape.depth(spread, domain.reach)[0])[domain.holds(spread)]
        heights = (cells.heights + lifts[len(lifts) // 2]).clip(*domain.span)
        far = domain.beyond(heights, np.random.default_rng([6, layer]))[0]
        parts = [self.limits(Sample.joined([limits, far]))]
        if self.grading:
            cores = self._in_cores(self.grading, on_host(Sample.joined(bulk)), random)
            parts.append(beside(spread, cores))
        if self.protected is not None:
            fit = fit[~voxels_at(self.protected, fit.points)]
            centres = beside(spread, self._protected_centres(cells.heights))
            slopes = -np.float32(self.protected_dose) * self.oxygen.gel_doses_at(centres)
            parts.append(Points(centres, slopes, 0 * slopes))
        depths = fit.depths / np.float32(domain.tolerance)
        return Points.joined([*parts, Points(fit.points, 0 * depths, depths)])

    @cached_property
    def thinning(self) -> int:
        """Of the lattice far from the surface, along x and y. A core's doses need all of it."""
        planes = len(self._lifts(np.zeros(1)))
        times = self.domain.far_spacing * planes**0.5 / (BULK_SPACING * self.domain.step)
        return 1 if self.grading else max(1, round(times))

    def points_a_slice(self, target: Array) -> int:
        """About how many `points` and `filled_in` give, for a part with these voxels."""
        domain, solid = self.domain, target > 0
        faces = sum(np.count_nonzero(np.diff(solid, axis=axis)) for axis in range(3))
        lattice = len(self._lifts(np.zeros(1))) / BULK_SPACING**2
        near = faces * (8 + 2 * domain.reach * lattice) / domain.step**2
        far = domain.cell_count * lattice / self.thinning**2 * (1 + 2 * bool(self.grading))
        filled = min(most_filled(near + far), far * (self.thinning**2 - 1))
        return int((near + far + filled) / len(solid))

    def _lifts(self, heights: Array) -> list[Array]:
        """From the cells' planes to the lattice's.

        Speckle is strongest in the middle of a row, unless the light leaves its row.
        """
        printers, step = self.printers, self.domain.step
        if self.domain.flat or not self._has_speckle or (printers.rows_are_slices and step > 1):
            return [0 * heights]
        if printers.rows_are_slices and not self.has_noisy_tables:
            return [(printers.row_heights[0] - heights + 0.5) % 1 - 0.5]
        return [0 * heights + lift * step for lift in (-1 / 3, 0, 1 / 3)]

    def _in_cores(self, grading: Grading, bulk: Sample, random: np.random.Generator) -> Points:
        """On the lattice, and more densely on the cores' edges, where the dose changes most."""
        lattice = bulk.points[bulk.depths > 0]
        depths = grading.into_core(lattice)
        near = self.domain.jittered(
            lattice[np.abs(depths) < 0.5**0.5].repeat(2, axis=0), 1.0, random
        )
        places = np.vstack([lattice[depths >= 0], grading.onto_edge(near)])
        return self.core_limits(places)

    def core_limits(self, places: Array) -> Points:
        """A floor and a top at each of these that lies in a core."""
        assert self.grading
        places = places[self.domain.holds(places) & (self.grading.into_core(places) >= 0)]
        slopes = self.grading.floors(places) * self.oxygen.gel_doses_at(places)
        tops = Points(places, slopes * np.float32(self.grading.spread), 0 * slopes - 1)
        return Points.joined([Points(places, slopes, 0 * slopes), tops])

    def limits_near(
        self, places: Array, each: int, width: float, random: np.random.Generator
    ) -> Points:
        """Some in a box of `width` cells about each place, unless they fall within the tolerance.

        The neighbour of a thin feature's middle is moved onto that middle.
        None is moved onto the tolerance's surfaces, which also bound slivers too thin to print.
        """
        domain = self.domain
        near = domain.jittered(places.repeat(each, axis=0), width * domain.step, random)
        middles = np.flatnonzero(~domain.is_limited(domain.shape.depth(places, domain.reach)[0]))
        # Middles lie close together, and finding one is slow. One in each half box will do.
        middles = middles[greatest_in_boxes(places[middles], -middles, width * domain.step / 2)]
        held = domain.judged_middles(near.reshape(-1, each, 3)[middles].reshape(-1, 3))
        return self.limits(Sample.joined([domain.limited(near), held]))

    def limits(self, sample: Sample, every: bool = False) -> Points:
        """A protected point has no floor. With `every` it stays, with a slope of 0."""
        slopes = np.sign(sample.depths)
        if self.protected is not None:
            protected = voxels_at(self.protected, sample.points)
            slopes[protected] = np.minimum(slopes[protected], 0) * min(1.0, self.protected_dose)
        slopes *= self.oxygen.gel_doses_at(sample.points)
        marks = np.where(np.isinf(sample.depths), sample.depths, 0 * slopes)
        return Points(sample.points, slopes, marks)[slice(None) if every else slopes != 0]

    def filled_in(self, places: Array) -> Points:
        """The rest of the lattice, in the squares that these places stand for."""
        rows, columns = np.indices((self.thinning,) * 2).reshape(2, -1) - self.thinning // 2
        offsets = np.c_[columns + rows % 2 / 2, rows, 0 * rows][(rows != 0) | (columns != 0)]
        offsets = beside(places, (offsets * BULK_SPACING * self.domain.step).astype("f"))
        return self.limits(self.domain.limited((places[:, None] + offsets).reshape(-1, 3)))

    def in_squares(self, places: Array, random: np.random.Generator) -> Array:
        """A random point in the square that each of these stands for."""
        side = self.thinning * BULK_SPACING * self.domain.step
        return self.domain.in_boxes(places, (side, side, 0), random)

    def moved(self, places: Array, slopes: Array) -> Array:
        """The share by which each limit asks for another dose than the job does."""
        wanted = self.oxygen.gel_doses_at(places)
        shares = np.abs(np.abs(slopes) / wanted - 1)
        if self.protected is not None:
            misses = np.abs(np.abs(slopes) / wanted / self.protected_dose - 1)
            shares = np.where(voxels_at(self.protected, places), np.minimum(shares, misses), shares)
        if self.grading:
            ratios = np.abs(slopes) / wanted / np.maximum(self.grading.floors(places), 1e-6)
            misses = np.minimum(np.abs(ratios - 1), np.abs(ratios / self.grading.spread - 1))
            shares = np.where(
                self.grading.into_core(places) >= 0, np.minimum(shares, misses), shares
            )
        return np.where(shares < 1e-5, 0, shares)

    def _protected_centres(self, heights: Array) -> Array:
        """A protected voxel keeps its ceiling even within the tolerance."""
        assert self.protected is not None
        middle, half = (np.array(self.protected.shape) - 1) / 2, self.domain.step / 2
        z = np.arange(len(self.protected)) - middle[0]
        members = np.flatnonzero((z >= heights[0] - half) & (z < heights[-1] + half))
        found = np.argwhere(self.protected[members]) + np.array(
            [members[0] if len(members) else 0, 0, 0]
        )
        centres = (found - middle)[:, ::-1].astype("f")
        return centres[self.domain.holds(centres)]

    # The dual proximal map.

    def dual_limits(self, xp: ModuleType, points: Points, objective: Objective) -> PointLimits:
        is_fit = points.slopes == 0
        depths = np.where(is_fit, points.depths, 0)
        ramp = max(objective.start, LEAST_RAMP_MARGIN)
        wanted = objective.threshold + ramp * (
            depths + _CLEARANCE * self.window_first * np.sign(depths)
        )
        wanted *= self.oxygen.gel_doses_at(points.places)
        at_no_margin = np.abs(points.slopes) * (1 - objective.under_tops * points.are_tops)
        doses = np.where(is_fit, wanted, at_no_margin)
        weights = 1 / (objective.every * self.scenario_weights)
        arrays = (
            doses,
            points.slopes,
            points.sides,
            weights,
            objective.reserve_share * self.reserves,
        )
        return PointLimits(*(xp.asarray(array.astype("f")) for array in arrays))

    # The objective of any patterns.

    def scale(self, least: float, most: float, peak: float) -> float:
        """What puts the threshold in the middle of the window, as far as the box allows."""
        wanted = min(2 / max(least + most, 1e-30), self.cap / max(peak, 1e-30))
        return max(wanted, 1.0) if self.black else wanted

    def unit(self, least: float, top: float) -> float:
        """What takes doses to the softest region's own, given their greatest at a top."""
        assert self.grading
        return self.grading.least / max(np.sqrt(abs(least * (top or least))), 1e-6)

    def window(self, least: float, most: float, peak: float) -> float:
        """For the least dose at a floor, the greatest at a ceiling, and the brightest pixel."""
        scale = self.scale(least, most, peak)
        return window_of(
            float(np.clip(min(scale * least - 1, 1 - scale * most), -1, WIDEST_MARGIN))
        )

    # The bound of any multipliers.

    def cut(self, multipliers: Array, slopes: Array, cost: Array) -> Array:
        """The two sides of `-m Σ z s ≤ Σ z |s| - min <cost, g>`, where cost = Aᵀ z. They add up."""
        summed = multipliers.sum(axis=0, dtype=np.float64)
        spent = self.black * cost.sum(dtype=np.float64)
        spent += (self.cap - self.black) * self.shortfall(cost)
        return np.array([-summed @ slopes, summed @ np.abs(slopes) - spent])

    def shortfall(self, cost: Array) -> float:
        """The sum of the negative costs, over the pixels that may be lit."""
        return float(
            np.minimum(cost, 0).sum(axis=0, dtype=np.float64)[self.printers.optics.usable].sum()
        )

    @staticmethod
    def window_bound(cut: Array) -> float:
        weight, room = cut
        limits = max(room, 0) < WIDEST_MARGIN * weight
        return window_of(max(float(room / weight), -1.0)) if limits else np.inf
