"""The final proof: the bound from the very multipliers that are delivered, in float64."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.runs import slabs, widen, with_halo
from ..operators.voxels.operator import Operator
from ..pdhg.termination import INFEASIBLE, OPTIMAL, STOPPED
from ..voxels.context import Context
from ..voxels.levels import NO_CEILING, LevelProgram, admissible, needed_lift
from ..voxels.stages import VoxelSolver
from ..voxels.summaries import Cut, Reached

HARD_LIMIT_TOLERANCE = 2e-5  # in dose


@dataclass(frozen=True)
class Audit:
    bound: float
    cut: Cut
    dual_residual: float  # the lit rays' negative cost that no cap answers for, over all their cost


def audit_bound(context: Context, program: LevelProgram) -> Audit:
    """Collective; the leading rank's answer is the one that counts."""
    slices = np.arange(context.store.count)
    support = np.isin(slices, context.store.everywhere("certificate"))
    lift, short, total = 0.0, 0.0, 0.0
    # Rounding to float32 leaves a few rays a hair below 0. A cap prices them; otherwise lift.
    for slab, _, cost, length in () if program.capped else _costs(context, program, support):
        lit = context.lit.of(slices[slab])
        lift = max(lift, float(needed_lift(np, cost, length, lit).max()))
        short, total = short - np.minimum(cost, 0)[lit].sum(), total + np.abs(cost)[lit].sum()
    cuts = [Cut.empty()]
    for slab, multipliers, cost, length in _costs(context, program, support):
        limits, lit = program.limits(slab, np.float64), context.lit.of(slices[slab])
        lifted = multipliers + lift * (limits.level < NO_CEILING) * support[slab, None, None]
        cuts.append(program.cuts(np, lifted, limits, cost + lift * length, lit).total())
    cut = Cut.stacked(cuts).total()
    return Audit(program.lower_bound(cut), cut, float(short / total) if total else 0.0)


def verdict_on(
    solver: VoxelSolver, audit: Audit, reached: Reached, wanted: float
) -> dict[str, Any]:
    """The summary's status and figures, for the gap that is `wanted`."""
    program, position = solver.program, solver.position
    scaled = reached / program.divisor(reached)
    violation = float(program.violation(scaled))
    met = violation <= HARD_LIMIT_TOLERANCE and bool(reached.floor > 0)
    objective = float(program.weights @ scaled.levels) if met else None
    has_bound = not position.testing_limits and not position.too_dim and np.isfinite(audit.bound)
    bound, gap, spread = audit.bound if has_bound else None, None, None
    if objective is not None and bound is not None:
        gap, spread = max(0.0, 1 - bound / objective) if objective else 0.0, objective - bound
    impossible = audit.bound > 1 if position.testing_limits else audit.cut.violation(np.ones(3)) > 0
    status = OPTIMAL if solver.on_last_stage and gap is not None and gap <= wanted else STOPPED
    return {
        "status": INFEASIBLE if solver.refuted and impossible else status,
        "objective": objective,
        "lower_bound": bound,
        "gap": gap,
        "limits_met": met,
        "kkt": {"primal": violation, "dual": audit.dual_residual, "complementarity": spread},
    }


def _costs(
    context: Context, program: LevelProgram, support: Array
) -> Iterator[tuple[slice, Array, Array, Array]]:
    """For each run of slices near the proof: its multipliers, and the rays' cost and length."""
    count, reach = len(support), context.optics.reach
    near = np.flatnonzero(widen(support, reach))
    for run in np.split(near, np.flatnonzero(np.diff(near) > 1) + 1):
        for part in slabs(len(run), context.optics.beams.n**2):
            slab = slice(int(run[part][0]), int(run[part][-1]) + 1)
            wide, inner = with_halo(slab, reach, count)
            slices = np.arange(count)[wide]
            multipliers = context.store.collect("certificate", slices).astype(np.float64)
            if context.communicator.leads:
                limits = program.limits(wide)
                multipliers = admissible(multipliers, limits)
                liftable = ((limits.level < NO_CEILING) & support[wide, None, None]).astype(
                    np.float64
                )
                operator = Operator(context.host, context.optics, slices, np.float64)
                cost, length = operator.transposed(multipliers), operator.transposed(liftable)
                yield slab, multipliers[inner], cost[inner], length[inner]
