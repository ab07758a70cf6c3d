"""Trace evenness against separation, each solve starting from the last."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import replacing
from ..job.resin import resin_of
from ..job.settings import Job
from ..pdhg.termination import INFEASIBLE, OPTIMAL, STOPPED
from ..proof.voxel_audit import audit_bound
from ..setup.loading import check_responses
from ..store.ownership import claim
from ..voxels.doses import physical_scale, stored_doses
from ..voxels.metrics import Extremes
from ..voxels.stages import VoxelSolver
from .jobs import new_run
from .signals import Requests
from .solving import RunContext
from .voxel_method import VoxelMethod, stages_of
from .watching import Watcher

_FORMULATIONS = {"tolerance": "tolerance", "inhibit": "inhibition"}
_METRICS = ("psr_f_vial", "psr_m_vial", "dtvr_f", "dtvr_m", "band_response_max")


def sweep_job(
    job: Job,
    setting: str,
    *,
    values: Sequence[float] | None,
    points: int,
    folder: Path,
    keep: bool,
    overwrite: bool,
    watcher: Watcher,
) -> list[dict[str, Any]]:
    if setting not in _FORMULATIONS:
        raise InputError(f"over: expected 'tolerance' or 'inhibit', got {setting!r}")
    if job.formulation != "general":
        raise InputError(
            "sweep: it sets the formulation and its limit itself; use --over and --values"
        )
    if not 1 <= (points if values is None else len(values)) <= 1000:
        raise InputError("sweep: expected from 1 to 1000 points")
    claim([folder / "sweep.csv", folder / "sweep.png"], overwrite)
    with ExitStack() as cleanup:
        run = new_run(job, RunContext(folder, watcher=watcher), cleanup)
        spec, table = run.method.model.specification, list[dict[str, Any]]()
        # From tight to loose, so that each point's patterns already meet the next one's limits.
        chosen = sorted(
            _usual_values(job, spec.target.responses, setting, points) if values is None else values
        )
        base = {
            name: getattr(job, name)
            for name in job.model_fields_set - {"weights"}
            if getattr(job, name) is not None or name == "peak_cap"
        }
        jobs = [
            Job.checked(base | {"formulation": _FORMULATIONS[setting], setting: value})
            for value in chosen
        ]
        for point in jobs:
            check_responses(point, spec.target)
        folder.mkdir(parents=True, exist_ok=True)
        for point in jobs:
            started, run.job = time.monotonic(), point
            if not table:
                run.watcher.say(str(run.hardware))
                assert isinstance(run.method, VoxelMethod)
                solver = VoxelSolver(run.method.context, stages_of(point, spec), job.gap)
                cleanup.callback(lambda: run.solver.close())
            else:
                solver = solver.next_for(stages_of(point, spec))
            run.solver = solver
            run.iterate(Requests(), checkpoints=False, until_refuted=True)
            row = {setting: getattr(point, setting)} | _assess(solver, point)
            table.append(row | {"seconds": round(time.monotonic() - started, 2)})
            watcher.say(f"{setting} {row[setting]:g}: {row['status']}")
    if keep:
        from ..outputs.figures import trade_off  # Matplotlib is slow to import
        from ..outputs.tables import write_table

        write_table(folder / "sweep.csv", table)
        with replacing(folder / "sweep.png") as partial:
            trade_off(setting, table).savefig(partial, format="png", dpi=120)
    return table


def _usual_values(job: Job, responses: Any, setting: str, points: int) -> list[float]:
    low, high = resin_of(job).response_range
    if setting == "inhibit":
        values = low + (responses[0] - low) * np.linspace(0.3, 0.9, points)
    else:
        widest = min(0.3, 0.9 * (1 - low / responses[0]), 0.9 * (high / responses[-1] - 1))
        values = np.linspace(widest / points, widest, points)
    return [float(f"{value:.3g}") for value in values]


def _assess(solver: VoxelSolver, job: Job) -> dict[str, Any]:
    context, program, field = solver.context, solver.program, solver.engine.deliverable
    spec = program.specification
    row: dict[str, Any] = dict.fromkeys(("status", *_METRICS, "objective", "lower_bound", "gap"))
    row |= {"status": INFEASIBLE if solver.refuted else STOPPED, "iterations": solver.iterations}
    if solver.position.testing_limits or solver.refuted:
        return row
    extremes = Extremes(spec.resin)
    for part in stored_doses(context, field, physical_scale(context, program, field, job.scaling)):
        extremes.add(part.dose, spec.target.response(part.slab), spec.regions[part.slab])
    metrics = extremes.metrics(program.reference, list, 0, 0)
    objective, bound = solver.engine.schedule.objective, audit_bound(context, program).bound
    gap = max(0.0, 1 - bound / objective) if objective else 0.0
    figures = {"objective": objective, "lower_bound": bound, "gap": gap}
    return (
        row
        | {name: metrics[name] for name in _METRICS}
        | figures
        | {"status": OPTIMAL if gap <= job.gap else STOPPED}
    )
