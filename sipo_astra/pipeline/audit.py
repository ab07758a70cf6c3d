"""The final proof: the bound from the very multipliers that are delivered, in float64."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, slabs, widen, with_halo
from ..backends.operator import Operator
from ..problem import certificate
from ..problem.program import NO_CEILING, Program
from ..solver.workshop import Workshop


@dataclass(frozen=True)
class Audit:
    bound: float
    cut: Array
    dual_residual: float  # the lit rays' negative cost that no cap answers for, over all their cost


def audit_bound(shop: Workshop, program: Program) -> Audit:
    """Collective; the leading rank's answer is the one that counts."""
    support = np.isin(np.arange(len(shop.twins)), shop.shelf.everywhere("proof", len(shop.twins)))
    capped, lift, short, total = np.isfinite(program.cap), 0.0, 0.0, 0.0
    # Rounding to float32 leaves a few rays a hair below 0. A cap prices them; otherwise lift.
    for slab, _, cost, length in () if capped else _costs(shop, program, support):
        lit = shop.lit.of(np.arange(len(support))[slab])
        lift = max(lift, float(certificate.needed_lift(np, cost, length, lit).max()))
        short, total = short - np.minimum(cost, 0)[lit].sum(), total + np.abs(cost)[lit].sum()
    cut = np.zeros(5)
    for slab, multipliers, cost, length in _costs(shop, program, support):
        limits, lit = program.limits(slab, np.float64), shop.lit.of(np.arange(len(support))[slab])
        lifted = multipliers + lift * (limits[0] < NO_CEILING) * support[slab, None, None]
        cut += certificate.cuts(np, program, lifted, limits, cost + lift * length, lit).sum(axis=0)
    return Audit(certificate.lower_bound(program, cut), cut, float(short / total) if total else 0.0)


def _costs(
    shop: Workshop, program: Program, support: Array
) -> Iterator[tuple[slice, Array, Array, Array]]:
    """For each run of slices near the proof: its multipliers, and the rays' cost and length."""
    count, reach = len(support), shop.optics.reach
    near = np.flatnonzero(widen(support, reach))
    for run in np.split(near, np.flatnonzero(np.diff(near) > 1) + 1):
        for part in slabs(len(run), shop.optics.beams.n**2):
            slab = slice(int(run[part][0]), int(run[part][-1]) + 1)
            wide, inner = with_halo(slab, reach, count)
            slices = np.arange(count)[wide]
            multipliers = shop.shelf.collect("proof", slices).astype(np.float64)
            if shop.team.leads:
                level, lower, _ = program.limits(wide)
                multipliers = certificate.admissible(np, multipliers, level, lower)
                liftable = ((level < NO_CEILING) & support[wide, None, None]).astype(np.float64)
                operator = Operator(shop.host, shop.optics, slices, np.float64)
                cost, length = operator.transposed(multipliers), operator.transposed(liftable)
                yield slab, multipliers[inner], cost[inner], length[inner]
