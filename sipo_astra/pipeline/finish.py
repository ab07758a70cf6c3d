"""From a solver's state to a result: scale it, check it in float64, and write it."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, slabs
from ..files import write_text
from ..problem.metrics import Extremes
from ..problem.program import Program
from ..problem.regions import BAND, GEL, PROTECTED
from ..problem.scaling import ScaleFit
from ..solver import standing
from ..solver.course import INFEASIBLE, OPTIMAL, STOPPED, Course, Position
from ..store.checkpoint import Record, history_table
from ..store.folder import REPORT, RESULT, SUMMARY
from ..store.hdf import creating, put_array, put_json
from ..store.result_writer import ResultWriter
from .advice import warnings_for
from .audit import Audit, audit_bound
from .diagnosis import diagnose
from .doses import shelved_doses
from .prepare import Model

HARD_LIMIT_TOLERANCE = 2e-5  # in dose


def state_id(course: Course, record: Record, gap: float) -> str:
    """The same for a result and a checkpoint with nothing between them."""
    return f"{work_id(course.position, record)}{gap:g}"


def work_id(position: Position, record: Record) -> str:
    """How a `state_id` begins, whatever its gap."""
    return f"{record.run_id}-{position.work}-"


def write_result(
    folder: Path, model: Model, course: Course, record: Record, backend: str, notes: list[str]
) -> None:
    """Collective."""
    shop, program, spec = course.shop, course.program, model.specification
    course.engine.close()
    diagnosis = diagnose(course) if course.refuted else None
    audit = audit_bound(shop, course.engine.program)
    scale = float(shop.team.gather(physical_scale(model, course))[0, 0])
    proof = shop.shelf.everywhere("proof", len(shop.twins))
    with ExitStack() as stack:
        if shop.team.leads:
            file = stack.enter_context(creating(folder / RESULT, "result"))
            writer = ResultWriter(file, model.inputs, model.optics, spec.regions)
        extremes, marks = Extremes(spec.resin), []
        for part in shelved_doses(shop, course.engine.deliverable, scale, np.float64):
            writer.add(part.slab, part.patterns, part.dose)
            extremes.add(part.dose, spec.target.response(part.slab), spec.regions[part.slab])
            marks.append(slab_marks(program, part.slab, part.patterns, part.dose))
        for z in proof:
            for multipliers in shop.shelf.collect("proof", np.array([z])):
                writer.multipliers[z] = multipliers
        if not shop.team.leads:
            return

        def again() -> Iterator[tuple[Array, Array, Array]]:
            for slab in slabs(len(spec.regions), spec.regions[0].size):
                yield writer.dose[slab], spec.target.response(slab), spec.regions[slab]

        metrics = extremes.metrics(program.reference, again, writer.peak, writer.mean)
        summary = _verdict(model, course, audit, standing.together(np.array(marks)) / scale)
        summary |= {
            "iterations": course.iterations,
            "seconds": round(record.seconds, 3),
            "backend": backend,
            "metrics": metrics,
            "formulation": model.inputs.job.formulation,
            "stages": course.position.objectives,
            "reference_dose": program.reference,
            "scale": scale,
            "shape": list(spec.target.shape),
            "voxel_size": spec.target.voxel_size,
            "diagnosis": diagnosis and asdict(diagnosis) | {"cut": audit.cut[:4].tolist()},
        }
        summary["warnings"] = [
            *spec.target.warnings,
            *notes,
            *warnings_for(model.inputs.job, summary),
        ]
        put_json(file, "summary", summary)
        put_array(file, "history", history_table(record))
        file.attrs["state_id"] = np.bytes_(state_id(course, record, model.inputs.job.gap))
    (folder / REPORT).unlink(missing_ok=True)  # it describes other patterns
    write_summary(folder, summary)


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    write_text(folder / SUMMARY, json.dumps(summary, indent=2, allow_nan=False) + "\n")


def physical_scale(model: Model, course: Course) -> float:
    """Patterns on the shelf have their gel at its floor, in units of the reference dose."""
    program, spec, job = course.program, model.specification, model.inputs.job
    fit, floor = ScaleFit(spec.resin), np.inf
    for part in shelved_doses(course.shop, course.engine.deliverable):
        gel, weights = spec.regions[part.slab] == GEL, spec.target.weights
        dose, wanted = part.dose[gel], spec.target.response(part.slab)[gel]
        fit.add(
            dose,
            wanted,
            None if weights is None else weights[part.slab][gel],
            job.scaling == "response",
        )
        floor = min(floor, float((dose / program.window(wanted)[0]).min(initial=np.inf)))
    if not 0 < floor < np.inf:  # not the leading rank, or some gel is still dark
        return program.reference
    at_floor = program.reference / floor
    if program.name == "tolerance":
        return at_floor
    # Any more than the floor needs would only spend the room under a hard limit.
    return min(at_floor, fit.in_response() if job.scaling == "response" else fit.in_dose())


def slab_marks(program: Program, slab: slice, patterns: Array, dose: Array) -> list[float]:
    """As `Batch.marks`, for a whole slab."""
    level, lower, upper = program.limits(slab, np.float64)
    height = dose / upper
    tops = [float((height * (level == k)).max()) for k in (BAND, GEL, PROTECTED)]
    floor = (dose[lower > 0] / lower[lower > 0]).min(initial=np.inf)
    return [*tops, float(patterns.max()) / program.cap, float(floor)]


def _verdict(model: Model, course: Course, audit: Audit, marks: Array) -> dict[str, Any]:
    program = course.program
    reached = marks[:4] / standing.divisor(program, marks)
    violation = float(np.where(standing.held_limits(program), reached - 1, 0).max(initial=0))
    met = violation <= HARD_LIMIT_TOLERANCE and bool(marks[4] > 0)
    objective = float(program.weights @ reached[:3]) if met else None
    last_stage = not course.position.reaching and not course.position.too_dim
    bound = audit.bound if last_stage and np.isfinite(audit.bound) else None
    gap = None
    if objective is not None and bound is not None:
        gap = max(0.0, 1 - bound / objective) if objective else 0.0
    proved_impossible = (
        audit.bound > 1 if course.position.reaching else audit.cut[3] > audit.cut[:3].sum()
    )
    if course.refuted and proved_impossible:
        status = INFEASIBLE
    else:
        finished = len(course.position.objectives) + 1 == course.stage_count
        status = (
            OPTIMAL if finished and gap is not None and gap <= model.inputs.job.gap else STOPPED
        )
    return {
        "status": status,
        "objective": objective,
        "lower_bound": bound,
        "gap": gap,
        "limits_met": met,
        "kkt": {
            "primal": violation,
            "dual": audit.dual_residual,
            "complementarity": None if objective is None or bound is None else objective - bound,
        },
    }
