"""The iteration on one slab's working set of points, from one restart to the next."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..arrays import Array, DeviceArray, on_host
from ..device.steps import Iterate, RaySteps
from ..pdhg.dual_map import DualMap, LimitKernels
from ..pdhg.formulation import PatternBox
from ..pdhg.iteration import CorrectedOperator, LinearOperator, Pdhg, RepeatedOperator, residuals
from ..pdhg.restarts import CHECK_EVERY
from ..pdhg.tiles import Tiles, views_to_sweep
from ..pdhg.weights import pixel_weights
from .program import Objective, Points
from .slab import Slab, SlabOperator
from .state import SETTLED, Multipliers

_NEAR = 0.015  # a limit with more slack than this is left out until the next restart
_FIRST_LIMITS = 0.15  # of them all. Flat patterns are near every limit, and a sample will do.
_MISSED = 0.002  # of the dose. A limit that is missed by this much gets twice the dual step.
_FOR_MISSED = 0.3  # of the dual steps' sum, is the most that they gain; more roughens the fit
_FIT_STEP = 0.1  # the dual step at a point of the fit, over its weight; longer ones slow the rest
_TILE = 5  # pixels. Smaller tiles leave more of the change to the short steps of their sums.
_LONG_STEP = 3.6  # within a tile, over the plain one; 5 is unstable on a sharp printer
_PEAK = 1.4  # times the mean load beside it, from which a ray loses its long step
_RINGING = 0.02  # of the mean load: the fields' interpolation can take this much off a pixel's
_FEW_POINTS = 0.5  # of the mean load: a ray with less has few neighbours to cancel its change


@dataclass(frozen=True)
class SlabAim:
    """What an epoch heads for."""

    slices: range
    counted_slices: int  # those that count as work
    free: Array  # the rows that may change
    objective: Objective
    dual_total: float  # the limits' dual steps sum to this
    shortening: float  # of the long steps, by the safeguard
    age: float = np.inf  # the patterns' steps so far. Young ones need shorter steps.
    is_exact: bool = False  # whether there are quick fields, and the steps do without them


class SlabEpoch:
    def __init__(
        self, slab: Slab, aim: SlabAim, patterns: DeviceArray, doses: Array, saved: Multipliers
    ) -> None:
        """`doses` are the patterns' `Slab.doses`."""
        problem, xp = slab.problem, slab.xp
        self._slab, program, backend = slab, problem.program, problem.backend
        self._chosen = _working_set(slab, aim, doses, saved)
        self.points, self.operator = slab.points[self._chosen], slab.operator(self._chosen)
        start = saved.at(slab.numbers[self._chosen], len(problem.points.slopes))
        sizes = _dual_steps(slab, self.points, start, aim)
        self._stepped: LinearOperator = self.operator
        # Ranks wait for each other's rows, and a fine field compares the patterns with its last.
        self._is_repeated = problem.ranks.size == 1 and not aim.is_exact
        if quick := None if aim.is_exact else self.operator.quick(self.points, aim.free):
            self._stepped = CorrectedOperator(self.operator, quick, patterns, start)
        if aim.objective.highest < np.inf:
            _lengthen_missed(slab, sizes, self.points, self._stepped.dose(patterns), aim)
        steps = _primal_steps(slab, quick or self.operator, patterns, sizes, aim)
        kernels = LimitKernels.at_points(
            backend, program.dual_limits(xp, self.points, aim.objective)
        )
        self._dual = DualMap(kernels, sizes, aim.objective.dual_levels(xp), slab.shared)
        box = PatternBox(backend, steps, program.black, program.cap)
        self._pdhg = Pdhg(Iterate.at(patterns), Iterate.at(start), box, self._dual)

    @property
    def margin(self) -> float:
        return -float(self._dual.levels.values[0, 0])

    def run(self, count: int) -> Array:
        """Gives the two sums of `pdhg.residuals`."""
        pdhg, ranks = self._pdhg, self._slab.problem.ranks
        backend = self._slab.problem.backend
        operator = RepeatedOperator(self._stepped, backend) if self._is_repeated else self._stepped
        with backend.rough_products():
            pdhg.run(operator, 0, count)
        sums = self._residuals(pdhg.patterns, pdhg.primal.sizes, count)
        sums += self._residuals(pdhg.multipliers, pdhg.dual.sizes, count)
        return ranks.gather(*sums).sum(axis=0)

    def _residuals(self, iterate: Iterate, sizes: DeviceArray, count: int) -> Array:
        backend = self._slab.problem.backend

        def sums(part: slice) -> list[float]:
            squares = residuals(backend.xp, iterate[part], sizes[part], count)
            return [float(values.sum()) for values in squares]

        return np.reshape(backend.in_parts(sums, sizes), (-1, 2)).sum(axis=0)

    @property
    def patterns(self) -> DeviceArray:
        return self._pdhg.patterns.projected

    def multipliers(self) -> Multipliers:
        """Those of all ranks."""
        ranks = self._slab.problem.ranks
        values = self._pdhg.multipliers.projected
        used = reduce(np.logical_or, values != 0)
        own = Multipliers(self._slab.numbers[self._chosen].astype(np.int64), values)[used]
        numbers, values = ranks.join_all(own.numbers, own.values.T)
        return Multipliers(numbers, values.T.astype(np.float32, order="C", copy=False))

    def bound(self) -> tuple[float, float]:
        """On the window, for an epoch with no fit; and `WorkingSlab.cap_price`."""
        problem, multipliers = self._slab.problem, self._pdhg.multipliers.projected
        program, cost = problem.program, on_host(self.operator.transposed(multipliers))
        values, slopes, at_cap = map(
            on_host, (multipliers, self.points.slopes, self.patterns >= program.cap)
        )
        own = *program.cut(values, slopes, cost), cost[at_cap].sum(dtype=np.float64)
        sums = problem.ranks.gather(*own).sum(axis=0)
        return program.window_bound(sums[:2]), float(-program.cap * sums[2] / max(sums[0], 1e-30))


def _working_set(slab: Slab, aim: SlabAim, doses: Array, saved: Multipliers) -> Array:
    """The points of the fit, the limits that bind, and those that soon may."""
    near = slab.near_limits(doses, aim.objective.start, aim.objective.reserve_share, _NEAR)
    most = int(_FIRST_LIMITS * len(slab.limits)) + 1
    if not len(saved.numbers) and len(near) > most:
        near = near[slab.xp.asarray(np.linspace(0, len(near) - 1, most).astype(int))]
    binding = slab.xp.zeros(len(slab.problem.points.slopes), bool)
    binding[saved.numbers] = True
    chosen, is_fit = binding.take(slab.numbers), slab.points.slopes == 0
    chosen = chosen | is_fit if aim.objective.with_fit else chosen & ~is_fit
    chosen[near] = True
    found, every = np.flatnonzero(chosen), aim.objective.every
    return found[slab.numbers[found] % every == 0] if every > 1 else found


def _dual_steps(slab: Slab, points: Points, multipliers: Array, aim: SlabAim) -> Array:
    """Weighted towards the limits that bind, but less so where the fit keeps moving them."""
    is_limit = points.slopes != 0
    size = np.abs(multipliers) * is_limit
    mass, count = slab.total(size), slab.total(is_limit) * len(size)
    size *= np.float32(count / mass if mass else 0)
    steps = (np.sqrt(1 + size) if aim.objective.with_fit else 1 + size) * is_limit
    steps *= np.float32(aim.dual_total / max(slab.total(steps), 1e-30))
    weights = slab.xp.asarray(slab.problem.program.scenario_weights.astype("f")[:, None])
    return np.where(is_limit, steps, np.float32(_FIT_STEP * aim.objective.every) * weights)


def _lengthen_missed(
    slab: Slab, steps: DeviceArray, points: Points, dose: DeviceArray, aim: SlabAim
) -> None:
    """Late in a solve, few limits are missed. Longer steps there cost the fit nothing elsewhere."""
    xp, margin = slab.xp, np.float32(aim.objective.start)
    wanted = np.abs(points.slopes) + points.slopes * margin
    sides = points.sides * (points.slopes != 0) / np.float32(_MISSED)
    more = steps * xp.maximum(sides * (wanted - dose), 0)
    most = _FOR_MISSED * aim.dual_total
    steps += more * np.float32(most / max(slab.total(more), most))


def _primal_steps(
    slab: Slab, operator: SlabOperator, patterns: DeviceArray, dual: DeviceArray, aim: SlabAim
) -> RaySteps:
    """For any positive p, the steps p / (Aᵀ S A p) are stable. Each tile's sum gets those.

    That needs an A with no negative entries. A sum of fields has some, as behind a glass insert,
    so a load counts by its size, and the safeguard may shorten these steps too.
    """
    xp, printers, backend = slab.xp, slab.problem.printers, slab.problem.backend
    lit = slab.total(patterns > slab.problem.program.black)
    per_light, sizes = np.float32(lit / max(slab.total(patterns), 1e-30)), xp.zeros_like(patterns)

    usable = xp.asarray(printers.optics.usable.astype("f"))

    def weigh(rows: slice) -> None:
        sizes[rows] = pixel_weights(xp, patterns[rows] * per_light) * usable

    backend.in_parts(weigh, sizes)
    loads = operator.transposed(dual * xp.maximum(operator.dose(sizes), 0))
    beside = xp.asarray(_mean_beside(loads.shape[2]) * np.float32(_PEAK))
    mean = slab.total(loads) / (len(slab.rows) * np.prod(printers.pattern_shape[1:]))
    free, tiles = xp.asarray(aim.free[slab.own_rows, None, None].astype("f")), _tiles(slab)
    # Young patterns change quickly, and would trip the safeguard. A blur damps the fine waves.
    grown, blur = (
        min(1.0, (aim.age + CHECK_EVERY) / SETTLED),
        printers.kernel.finest(0.0, printers.kernel.across),
    )
    longest = _LONG_STEP * grown * (1 + min(1.0, blur)) / aim.shortening
    longer = np.float32(max(0.0, longest - 1))
    free *= np.float32(min(1.0, _LONG_STEP / aim.shortening))

    def lengthen(rows: slice) -> DeviceArray:
        load = xp.abs(loads[rows]) + np.float32(_RINGING * mean + 1e-20)
        safe = sizes[rows] / load * free[rows]
        # Nothing cancels the change at a few heavy points, or in a slim part. Both make a peak.
        share = np.square(np.minimum(xp.matmul(load, beside) / load, 1))
        share *= load / (load + np.float32(_FEW_POINTS * mean + 1e-20))
        sizes[rows] = safe * (1 + longer * share)
        return tiles.steps(xp, safe, sizes[rows]).stiffness

    stiffness = backend.in_parts(lengthen, sizes) or [lengthen(slice(0))]  # a rank may have no rows
    return RaySteps(sizes, xp.concatenate(stiffness), tiles.shape)


def _mean_beside(columns: int) -> Array:
    """The matrix that takes a row to its means over the two tiles on each side."""
    is_near = np.abs(np.arange(columns) - np.arange(columns)[:, None]) <= 2 * _TILE
    return (is_near / is_near.sum(axis=0)).astype("f")


def _tiles(slab: Slab) -> Tiles:
    """With as many views as sweep twice their width at the vial's wall."""
    beams = slab.problem.printers.optics.beams
    return Tiles(
        (views_to_sweep(beams, slab.problem.printers.radius, 2 * _TILE * beams.pitch), _TILE), 0.0
    )
