"""The iteration on one slab's working set of points, from one restart to the next."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, DeviceArray
from ...backends.base import Iterate, RaySteps
from ...problem.formulation import PatternBox
from ...problem.surface import Points
from ..pdhg import Pdhg, residuals
from ..tiles import Tiles
from .policies import Multipliers
from .slab import Slab, SlabOperator

_NEAR = 0.025  # a limit with more slack than this is left out until the next restart
_MOST_NEW_LIMITS = 0.15  # of them all: flat patterns are at every limit at once
_IDLE_LIMIT = 0.5  # added to each multiplier's size, against an average one's 1
_PEAK_SHARE = 0.03  # of a multiplier's size, which lets a small conflict grow fast
_FIT_STEP = 0.1  # of a point's weight in the fit
_DARK_PIXEL = 0.1  # added to each pixel's light, against an average one's 1
_LONG_STEP = 3.6  # within a tile, over the plain one; 5 is unstable on a sharp printer
_STEP_BY_AGE = (0, 10, 40), (0.3, 0.5, 1.0)  # its share, or the safeguard would trip
_SMOOTH_DIFFUSION = 1.5  # voxels, by which finer waves are so damped that it can be doubled


@dataclass(frozen=True)
class Aim:
    """What an epoch heads for."""

    margin: float  # where it stands
    highest: float  # it goes no higher than this
    weight: float  # the margin's, against a point of the fit's 1
    threshold: float  # the dose that the fit asks for on the surface
    reserves: Array
    with_fit: bool
    dual_total: float  # the limits' dual steps sum to this
    age: float  # the patterns' steps so far. While they are young, their limits change quickly.
    free: Array  # the rows that may change
    under_tops: float = 0.0


class Epoch:
    def __init__(
        self, slab: Slab, aim: Aim, patterns: DeviceArray, doses: Array, saved: Multipliers,
        shortening: float,
    ) -> None:  # fmt: skip
        """`doses` are the patterns' `Slab.doses`."""
        context, xp = slab.context, slab.xp
        self._slab, program = slab, context.program
        self._chosen = _working_set(slab, aim, doses, saved)
        self.points, self.operator = slab.points[self._chosen], slab.operator(self._chosen)
        start = saved.at(slab.numbers[self._chosen], len(context.points.slopes))
        sizes = xp.asarray(_dual_steps(slab, self.points, start, aim.dual_total))
        steps = _primal_steps(slab, self.operator, patterns, sizes, aim, shortening)
        self.dual = program.dual_map(
            context.backend,
            self.points,
            sizes,
            aim.margin,
            aim.highest,
            aim.weight,
            aim.threshold,
            aim.reserves,
            aim.under_tops,
            slab.shared,
        )
        box = PatternBox(
            context.backend, steps, program.black, program.cap, aim.with_fit * program.pattern_decay
        )
        self._pdhg = Pdhg(Iterate.at(patterns), Iterate.at(xp.asarray(start)), box, self.dual)

    def run(self, count: int) -> Array:
        """Gives the two sums of `pdhg.residuals`."""
        pdhg, ranks = self._pdhg, self._slab.context.ranks
        pdhg.run(self.operator, 0, count)
        sums = self._residuals(pdhg.patterns, pdhg.primal.sizes, count)
        sums += self._residuals(pdhg.multipliers, pdhg.dual.sizes, count)
        return ranks.gather(*sums).sum(axis=0)

    def _residuals(self, iterate: Iterate, sizes: DeviceArray, count: int) -> Array:
        backend = self._slab.context.backend

        def sums(part: slice) -> list[float]:
            squares = residuals(backend.xp, iterate[part], sizes[part], count)
            return [float(backend.to_host(values.sum())) for values in squares]

        return np.reshape(backend.in_parts(sums, sizes), (-1, 2)).sum(axis=0)

    @property
    def patterns(self) -> DeviceArray:
        return self._pdhg.patterns.projected

    def multipliers(self) -> Multipliers:
        """Those of all ranks."""
        ranks = self._slab.context.ranks
        values = self._slab.context.backend.to_host(self._pdhg.multipliers.projected)
        used = values.any(axis=0)
        numbers, values = ranks.join_all(self._slab.numbers[self._chosen][used], values.T[used])
        return Multipliers(numbers, np.ascontiguousarray(values.T))

    def at_threshold(self, threshold: float) -> Array:
        """By the last step's dose, over all ranks."""
        context = self._slab.context
        dose = context.backend.to_host(self._pdhg.dose)
        counts = context.program.at_threshold(self.points, dose, threshold)
        return context.ranks.gather(*counts).sum(axis=0)

    def bound(self) -> float:
        """On the window. It holds only for an epoch with no fit."""
        context, multipliers = self._slab.context, self._pdhg.multipliers.projected
        values, cost = map(
            context.backend.to_host, (multipliers, self.operator.transposed(multipliers))
        )
        cut = context.program.cut(values, self.points.slopes, cost)
        return context.program.window_bound(context.ranks.gather(*cut).sum(axis=0))


def _working_set(slab: Slab, aim: Aim, doses: Array, saved: Multipliers) -> Array:
    """The points of the fit, the limits that press, and those that soon may."""
    worst = np.maximum.reduce(
        [dose + np.float32(r) for dose, r in zip(doses, aim.reserves, strict=True)]
    )
    limits = slab.points[slab.limits]
    slack = -limits.sides * (1 + np.sign(limits.slopes) * np.float32(aim.margin)) - worst
    near = np.flatnonzero(slack < _NEAR)
    most = max(20_000, int(_MOST_NEW_LIMITS * len(slack)))
    if not len(saved.numbers) and len(near) > most:
        near = near[np.linspace(0, len(near) - 1, most).astype(int)]
    pressing = np.zeros(len(slab.context.points.slopes), bool)
    pressing[saved.numbers] = True
    chosen = np.where(slab.points.slopes == 0, aim.with_fit, pressing[slab.numbers])
    chosen[slab.limits[near]] = True
    return np.flatnonzero(chosen)


def _dual_steps(slab: Slab, points: Points, multipliers: Array, total: float) -> Array:
    """Weighted towards the limits that press."""
    ranks, is_limit = slab.context.ranks, points.slopes != 0
    size = np.abs(multipliers) * is_limit
    mass, count = ranks.gather(size.sum(dtype=np.float64), is_limit.sum() * len(size)).sum(axis=0)
    size *= np.float32(count / mass if mass else 0)
    steps = (np.sqrt(size + _IDLE_LIMIT) + _PEAK_SHARE * size) * is_limit
    steps *= np.float32(total / max(ranks.gather(steps.sum(dtype=np.float64)).sum(), 1e-30))
    weights = slab.context.program.scenario_weights.astype("f")[:, None]
    return np.where(is_limit, steps, np.float32(_FIT_STEP) * weights)


def _primal_steps(
    slab: Slab, operator: SlabOperator, patterns: DeviceArray, dual: DeviceArray, aim: Aim,
    shortening: float,
) -> RaySteps:  # fmt: skip
    """For any positive p, the steps p / (Aᵀ S A p) are stable. Each tile's sum gets those."""
    xp, real, backend = slab.xp, slab.context.real, slab.context.backend
    lit = slab.total(patterns > slab.context.program.black)
    per_light, sizes = np.float32(lit / max(slab.total(patterns), 1e-30)), xp.zeros_like(patterns)

    usable = xp.asarray(real.optics.usable.astype("f"))

    def weigh(rows: slice) -> None:
        light = patterns[rows] * per_light + _DARK_PIXEL
        sizes[rows] = xp.sqrt(xp.sqrt(light * xp.sqrt(light))) * usable  # the power 3/8

    backend.in_parts(weigh, sizes)
    loads = operator.transposed(dual * xp.maximum(operator.dose(sizes), 0))
    mean = slab.total(loads) / (len(slab.rows) * np.prod(real.pattern_shape[1:]))
    free, tiles = xp.asarray(aim.free[slab.own_rows, None, None].astype("f")), _tiles(slab)
    blur = real.kernel.finest(0.0, real.kernel.across)
    longest = _LONG_STEP * (1 + min(1.0, blur / _SMOOTH_DIFFUSION)) / shortening
    longer = np.float32(max(0.0, longest * np.interp(aim.age, *_STEP_BY_AGE) - 1))

    def lengthen(rows: slice) -> DeviceArray:
        # A floor under the load, since the fields' interpolation rings a little.
        load = xp.maximum(loads[rows], 0) + np.float32(0.02 * mean + 1e-20)
        safe = sizes[rows] / load * free[rows]
        # A ray that meets few points has no neighbours to cancel its change against.
        sizes[rows] = safe * (1 + longer * load / (load + np.float32(0.5 * mean + 1e-20)))
        return tiles.steps(xp, safe, sizes[rows]).stiffness

    stiffness = backend.in_parts(lengthen, sizes) or [lengthen(slice(0))]  # a rank may have no rows
    return RaySteps(sizes, xp.concatenate(stiffness), tiles.shape)


def _tiles(slab: Slab) -> Tiles:
    """Five pixels wide, and as many views as sweep twice that at the vial's wall."""
    real = slab.context.real
    angles = real.pattern_shape[1]
    sweep = 2 * np.pi * real.radius / angles / real.optics.beams.pitch
    return Tiles((int(np.clip(round(10 / sweep), 1, angles)), 5), 0.0)
