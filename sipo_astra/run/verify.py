"""Check a slice's certificate: its points against the part, and its sum by traced rays."""

from typing import Any

import numpy as np

from ..arrays import Array, voxels_at
from ..device.cpu import CpuBackend
from ..errors import InputError
from ..operators.points.diffuse import DiffuseField, halo_filter
from ..operators.points.operator import PointOperator
from ..operators.printers import Printers
from ..operators.traced import traced_transpose
from ..setup.model import Model, build_model
from ..store.result import Result

_AGREEMENT = 0.05  # of the bound. Weights that suit one model of the light suit any other less.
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
    host, job, whites = model.host, model.inputs.job, model.inputs.placement.whites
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
    cap, spent = job.peak_cap or 0.0, np.zeros(len(result.angles_deg))

    halo = halo_filter(printers) if printers.scene.scattering.coefficient else None
    diffuse = _diffuse_cost(printers, points, values, host) if printers.scene.diffuses else None

    def spend(angle: int) -> None:
        """The least that a frame can add to the weighted sum of the doses."""
        cost = traced_transpose(printers, points, values, angle)
        cost = halo.transposed(cost) if halo else cost
        cost = (cost if diffuse is None else cost + diffuse[:, angle]) * (
            1 if whites is None else whites
        )
        lit = (cost < 0) & printers.optics.usable[angle]
        spent[angle] = cap * np.where(lit, cost, job.black_level * cost).sum()

    host.each(spend, range(len(spent)))
    weight, room = -(values * slopes).sum(), (values * np.abs(slopes)).sum() - spent.sum()
    margin = max(-1.0, room / weight) if weight > 0 else 1.0
    bound = float((1 + margin) / (1 - margin)) if margin < 1 else None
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
    if diffuse is not None:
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


def _diffuse_cost(printers: Printers, points: Array, values: Array, host: CpuBackend) -> Array:
    span, cost = (points[:, 2].min(), points[:, 2].max()), np.zeros(printers.pattern_shape)
    operator = PointOperator(
        host, printers, [DiffuseField(printers, host.workers, seed=2)], span, np.float64
    )
    cost[operator.rows] = operator.at(operator.place(points)).transposed(values)
    return cost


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
