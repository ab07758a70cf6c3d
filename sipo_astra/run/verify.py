"""Check a slice's certificate: its points against the part, and its sum by traced rays."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.grid import voxels_at
from ..device.cpu import CpuBackend
from ..errors import InputError
from ..operators.points.diffuse import DiffuseField, halo_filter
from ..operators.points.operator import PointOperator
from ..operators.printers import Printers
from ..operators.traced import traced_transpose
from ..setup.model import Model, build_model
from ..store.result import Result

_AGREEMENT = 0.05  # of the bound. Weights that suit one model of the light suit any other less.
_RAISED = np.linspace(1, 1.04, 9)
_ROUNDING = 0.02  # voxels


def verify_result(result: Result) -> dict[str, Any]:
    if result.window is None:
        raise InputError(f"{result.path}: verify checks the bound of a slice, and this is a solve")
    if result.window_bound is None:
        raise InputError(f"{result.path}: has no bound yet; resume it")
    if result._is_outdated:
        raise InputError(
            f"{result.path}: its bound is for earlier physics; resume it for a new one"
        )
    model = build_model(result._inputs)
    printers = model.surface_program.printers
    points, slopes, values = (
        result.read(f"certificate/{name}").astype(np.float64)
        for name in ("points", "slopes", "multipliers")
    )
    if values.shape != (len(printers.scenarios), len(slopes)) or points.shape != (len(slopes), 3):
        raise InputError(f"{result.path}: its certificate's arrays do not match each other")
    if (
        dry := printers.dry(points)
    ) is not None:  # a point within a moved insert counts as if it were not
        values[0] += (values * dry).sum(axis=0)
        values *= ~dry
    bound = _traced_bound(model, points, slopes, values)
    difference = bound and bound / max(result.window_bound, 1e-9) - 1
    moved = float(model.surface_program.moved(points.astype("f"), slopes).max())
    faults = _faults(model, points.astype("f"), slopes, values)
    if moved > result.summary.get("limits_moved", 0) + 1e-3:
        faults.append(
            f"Its limits differ from the job's by up to {moved:.1%}, and that is not stated."
        )
    notes = [f"Some limits were moved by up to {moved:.1%}, and were taken as stored."] * bool(
        moved
    )
    if printers.scene.diffuses:
        notes.append("The diffuse light is too noisy ray by ray, so its table was traced afresh.")
    return {
        "stated_bound": result.window_bound,
        "traced_bound": bound,
        "difference": difference,
        "points": len(slopes),
        "faults": faults,
        "notes": notes,
        "holds": not faults and difference is not None and difference <= _AGREEMENT,
    }


def _traced_bound(model: Model, points: Array, slopes: Array, values: Array) -> float | None:
    """The best that these weights give, with those of the ceilings raised a little or not at all.

    A pixel whose cost the tracer finds just under 0 counts at the peak cap. Raising them lifts it.
    """
    host, job, whites = model.host, model.inputs.job, model.inputs.placement.whites
    printers, cap = model.surface_program.printers, job.peak_cap or 0.0
    halo = halo_filter(printers) if printers.scene.scattering.coefficient else None
    factors = np.c_[np.ones(len(_RAISED)), _RAISED]  # (trial, floors or ceilings)
    is_ceiling = values.sum(axis=0) > 0
    by_kind = np.stack([values * ~is_ceiling, values * is_ceiling], axis=1)
    diffuse = _diffuse_costs(printers, points, by_kind, host) if printers.scene.diffuses else None

    def spend(angle: int) -> Array:
        """For each trial, the least that a frame can add to the weighted sum of the doses."""
        costs = traced_transpose(printers, points, by_kind, angle)
        costs = np.stack([halo.transposed(cost) for cost in costs]) if halo else costs
        costs = np.tensordot(factors, costs if diffuse is None else costs + diffuse[:, :, angle], 1)
        costs *= 1 if whites is None else whites
        lit = (costs < 0) & printers.optics.usable[angle]
        return cap * np.where(lit, costs, job.black_level * costs).sum(axis=(1, 2))

    spent = np.sum(host.each(spend, range(printers.pattern_shape[1])), axis=0)
    sums = values.sum(axis=0) * factors[:, is_ceiling.astype(int)]
    weights, rooms = -sums @ slopes, sums @ np.abs(slopes) - spent
    margin = max(-1.0, float((rooms[weights > 0] / weights[weights > 0]).min(initial=1)))
    return (1 + margin) / (1 - margin) if margin < 1 else None


def _diffuse_costs(printers: Printers, points: Array, weights: Array, host: CpuBackend) -> Array:
    """(sum, row, angle, column), for (scenario, sum, point) weights."""
    span = points[:, 2].min(), points[:, 2].max()
    costs = np.zeros((weights.shape[1], *printers.pattern_shape))
    operator = PointOperator(
        host, printers, [DiffuseField(printers, host.workers, seed=2)], span, np.float64
    )
    operator = operator.at(operator.place(points))
    for cost, own in zip(costs, weights.swapaxes(0, 1), strict=True):
        cost[operator.rows] = operator.transposed(np.ascontiguousarray(own))
    return costs


def _faults(model: Model, points: Array, slopes: Array, values: Array) -> list[str]:
    """Each point must be a limit of the job: in the resin, deep enough, and on its own side."""
    domain, protected = model.domain, model.inputs.target.protected
    depths = domain.shape.depth(points, domain.reach)[0] * np.sign(slopes)
    least = np.where(slopes > 0, domain.core_depth, domain.tolerance)
    limited = depths >= np.minimum(least, domain.min_feature / 2) - _ROUNDING
    if protected is not None:
        limited |= voxels_at(protected, points) & (slopes < 0)
    tops = np.zeros(len(slopes), bool)
    if grading := model.grading:
        wanted = grading.spread * grading.floors(points) * model.inputs.oxygen.gel_doses_at(points)
        tops = (grading.into_core(points) >= -_ROUNDING) & np.isclose(slopes, wanted, rtol=1e-4)
    counts = {
        "lie outside the resin": ~domain.holds(points * np.float32(1 - 1e-5)),
        "lie too near the surface, or on its wrong side": ~limited,
        "have a weight of the wrong sign": (values * np.where(tops, -1, slopes) > 0).any(axis=0),
    }
    return [f"{wrong.sum()} of its points {what}." for what, wrong in counts.items() if wrong.any()]
