"""The final proof of a surface solve: its window and its bound, in float64."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import on_host
from ..arrays.grid import voxel_indices
from ..arrays.runs import runs
from ..device.cpu import CpuBackend
from ..geometry.volume import Target
from ..pdhg.termination import INFEASIBLE, OPTIMAL, STOPPED
from ..surface.certificate import proved_by
from ..surface.program import Points, SurfaceProgram, margin_of
from ..surface.search import allowed_loss
from ..surface.slab import Slab, SurfaceProblem, by_slice
from ..surface.slab_cache import MOST_ROUNDING
from ..surface.solver import SurfaceSolver
from ..surface.state import SliceDoses

_ROUNDING = 1e-5
_CAP_IS_CAUSE = 0.5  # of the dose at the floors


@dataclass(frozen=True)
class SurfaceAudit:
    window: float
    bound: float
    scale: float  # puts the gel threshold at 1, or the softest of several doses
    over: float  # the share by which a protected ceiling, or a core's top, may be passed
    cap_share: float  # what the bound on the margin would gain under twice the cap

    @property
    def cap_is_cause(self) -> bool:
        return self.bound < np.inf and self.cap_share > _CAP_IS_CAUSE * (1 + margin_of(self.bound))


def scale_of(program: SurfaceProgram, doses: SliceDoses) -> float:
    """What takes the patterns to the job's unit of dose."""
    least, most, peak = doses.extremes
    return (
        program.unit(least, doses.top.max())
        if program.grading
        else program.scale(least, most, peak)
    )


def _exact_doses(solver: SurfaceSolver, host: CpuBackend) -> SliceDoses:
    """Only their extremes hold. The backend says which limits may be the worst.

    If its own doses there are not those of float64, it is not believed about the others.
    """
    problem, (worst, rough) = solver.problem, solver.slabs.worst_limits()
    solver.slabs.clear()
    exact = _in_float64(problem, worst, deepcopy(rough), host)
    told, found = ((*doses.extremes, doses.top.max()) for doses in (rough, exact))
    if np.allclose(told, found, rtol=0, atol=MOST_ROUNDING / 10):
        return exact
    return _in_float64(problem, on_host(problem.points), deepcopy(rough), host)


def _in_float64(
    problem: SurfaceProblem, points: Points, doses: SliceDoses, host: CpuBackend
) -> SliceDoses:
    points, starts = by_slice(points, problem.printers.slices)
    problem = replace(problem, points=points, starts=starts, backend=host)
    for block in runs(problem.printers.slices, problem.capacity):
        slab = Slab(problem, range(block.start, block.stop), np.float64)
        patterns = slab.load("patterns").astype(np.float64)
        slab.note_extremes(slab.doses(patterns), patterns, doses)
        del slab, patterns
    return doses


def audit_surface(solver: SurfaceSolver, host: CpuBackend) -> SurfaceAudit:
    """Collective."""
    problem, program, certificate = solver.problem, solver.program, solver.state.certificate
    doses = _exact_doses(solver, host)
    bound, cap_share = proved_by(certificate, problem, host)
    scale = program.scale(*doses.extremes)
    over = max(0.0, scale * doses.extremes[1] - 1) if program.protected is not None else 0.0
    scale, over = scale_of(program, doses), max(over, doses.over_tops - _ROUNDING)
    return SurfaceAudit(program.window(*doses.extremes), bound, scale, over, cap_share)


def verdict_on(
    solver: SurfaceSolver, audit: SurfaceAudit, target: Target, simulated: float
) -> dict[str, Any]:
    """`objective` and `lower_bound` are the reciprocals of the window and its bound."""
    window, wanted = audit.window, solver.goal.least_window
    bound = audit.bound if audit.bound < np.inf else None
    gap = None if bound is None else max(0.0, 1 - window / bound) if bound else 0.0
    shown = simulated if window > 1 else np.inf
    violation = max(audit.over, 1 - min(window, shown) / wanted if wanted else 0.0)
    reached = window >= wanted if wanted else gap is not None and gap <= solver.goal.gap
    reached &= shown >= solver.wanted_of_print(solver.window)
    refuted = audit.bound < (wanted or 1.0)
    status = (
        INFEASIBLE if refuted else OPTIMAL if reached and solver.verdict == OPTIMAL else STOPPED
    )
    objective, lower = (1 / value if value else None for value in (window, bound))
    spread = None if objective is None or lower is None else objective - lower
    return {
        "status": status,
        "window": window,
        "window_bound": bound,
        "simulated_gap": bound and max(0.0, 1 - simulated / bound),
        "allowed_loss": allowed_loss(solver.problem.printers, window),
        "cap_share": audit.cap_share,
        "unbounded": solver.unbounded,
        "stalled": solver.verdict == STOPPED,
        "objective": objective,
        "lower_bound": lower,
        "gap": gap,
        "limits_met": not refuted and violation <= 0,
        "kkt": {"primal": violation, "dual": 0.0, "complementarity": spread},
        "diagnosis": _diagnosis(solver, audit, target, simulated) if refuted else None,
    }


def _diagnosis(
    solver: SurfaceSolver, audit: SurfaceAudit, target: Target, simulated: float
) -> dict[str, Any]:
    certificate, wanted = solver.state.certificate, solver.goal.least_window
    place = certificate.places[[np.abs(certificate.values).sum(axis=0).argmax()]]
    voxel = [int(index[0]) for index in voxel_indices(target.shape, place)]
    what = "No exposure prints this part to this tolerance"
    what += " with each region at its dose" * bool(solver.program.grading)
    nearest = {}
    if audit.bound >= 1:
        what = f"No patterns keep a window of {wanted:g}"
        met = min(audit.window - allowed_loss(solver.problem.printers, audit.window), simulated)
        nearest = {"min_window": float(np.floor(met * 100) / 100)} if met >= 1 else {}
    message = (
        f"{what}: under a peak cap of {solver.program.cap:g}, the window is at most "
        f"{audit.bound:.3f}. It fails most at {target.place(tuple(voxel))}."
    )
    blame = bool(audit.cap_is_cause and not solver.program.grading)
    message += " Too little light gets there." * blame
    return {"message": message, "voxel": voxel, "nearest": nearest, "cap_is_cause": blame}
