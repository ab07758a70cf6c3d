"""The paper's formulations, from the model to a result."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.runs import slabs
from ..device.failures import shared_errors
from ..job.settings import Job
from ..pdhg.layer_store import LayerStore
from ..pdhg.saved import State
from ..printing.simulated import Simulated
from ..printing.simulation import simulate
from ..proof.voxel_audit import audit_bound, verdict_on
from ..setup.frames import rounded_rows
from ..setup.inputs import Inputs
from ..setup.memory import MemoryLimits, plan_memory
from ..setup.model import build_model
from ..store.result_writer import ResultWriter
from ..voxels import levels
from ..voxels.context import Context, LitRays, field_shapes, find_representatives
from ..voxels.diagnosis import diagnose, refuse_unreachable
from ..voxels.doses import physical_scale, stored_doses
from ..voxels.early_stop import delivered_field
from ..voxels.levels import LevelProgram
from ..voxels.metrics import Extremes
from ..voxels.policies import Policies
from ..voxels.specification import Specification
from ..voxels.stages import Position, Stage, VoxelSolver
from ..voxels.summaries import Reached
from .hardware import Hardware
from .method import Method


class VoxelMethod(Method):
    solver: VoxelSolver

    def __init__(self, inputs: Inputs, hardware: Hardware, folder: Path, capacity: int) -> None:
        job, ranks = inputs.job, hardware.communicator
        with shared_errors(ranks):
            optics = replace(inputs.optics, whites=inputs.placement.whites)
            room = MemoryLimits(ranks, job.memory_limit, hardware.backend.free_bytes())
            plan = plan_memory(inputs.target, optics, room)
            self.model = build_model(inputs, hardware.host)
        self.memory = plan.needed
        self.capacity = plan.agreed_capacity(ranks, capacity)
        spec, count = self.model.specification, inputs.target.shape[0]
        self.store = LayerStore(count, field_shapes(optics), ranks, plan.store_bytes, folder)
        self._stages = stages_of(job, spec)
        self.context = Context(
            optics,
            hardware.backend,
            hardware.host,
            LitRays(optics, spec.regions, hardware.host),
            self.store,
            self.capacity,
            ranks,
            find_representatives(spec, optics),
        )

    def check(self) -> None:
        job, optics = self.model.inputs.job, self.model.optics
        if optics.beams.medium or optics.rows or job.columns or job.printer or job.psf is not None:
            with shared_errors(self.context.communicator):
                refuse_unreachable(self.context, self._stages[0]([]))

    def state_of_patterns(self) -> State:
        self.store.clear(*(name for name in self.store.shapes if name != "best_patterns"))
        return Position(Policies.fresh(self.store.count)).state()

    def start(self, state: State | None) -> VoxelSolver:
        position = None if state is None else Position.restored(state)
        self.solver = VoxelSolver(self.context, self._stages, self.model.inputs.job.gap, position)
        return self.solver

    def deliver(self, writer: ResultWriter | None) -> dict[str, Any]:
        solver, context, job = self.solver, self.context, self.model.inputs.job
        program, spec = solver.program, self.model.specification
        solver.close()
        diagnosis = diagnose(solver) if solver.refuted else None
        audit, field = audit_bound(context, solver.engine.program), delivered_field(solver)
        scale = physical_scale(context, program, field, job.scaling)
        extremes, reached = Extremes(spec.resin), []
        for part in stored_doses(context, field, scale, np.float64):
            assert writer
            writer.add(part.slab, part.patterns, part.dose)
            extremes.add(part.dose, spec.target.response(part.slab), spec.regions[part.slab])
            reached.append(part.reached(program))
        for z in self.store.everywhere("certificate"):
            for multipliers in self.store.collect("certificate", np.array([z])):
                assert writer
                writer.multipliers[z] = multipliers
        if writer is None:
            return {}

        def again() -> Iterator[tuple[Array, Array, Array]]:
            for slab in slabs(len(spec.regions), spec.regions[0].size):
                yield writer.dose[slab], spec.target.response(slab), spec.regions[slab]

        cut = [*audit.cut.ceilings.tolist(), float(audit.cut.demand)]
        return verdict_on(solver, audit, Reached.stacked(reached).worst() / scale, job.gap) | {
            "metrics": extremes.metrics(program.reference, again, writer.peak, writer.mean),
            "stages": solver.position.objectives,
            "reference_dose": program.reference,
            "scale": scale,
            "diagnosis": diagnosis and asdict(diagnosis) | {"cut": cut},
        }

    def simulated(self, writer: ResultWriter) -> Simulated:
        model, inputs = self.model, self.model.inputs
        frames = rounded_rows(
            writer.rows, writer.peak, inputs.job, inputs.placement.whites, self.model.host
        )
        return simulate(
            model.conditions,
            frames,
            peak=writer.peak,
            gel_dose=model.gel_dose,
            host=self.context.host,
        )


def stages_of(job: Job, spec: Specification) -> list[Stage]:
    def first(_: list[float]) -> LevelProgram:
        if job.formulation == "general":
            return levels.general(spec, job.weights)
        if job.formulation == "inhibition":
            return levels.inhibition(spec, float(spec.resin.dose(job.inhibit or 0.0)))
        return levels.tolerance(spec, *job.tolerances)

    def second(objectives: list[float]) -> LevelProgram:
        """The first stage's spill, as a ratio to the gel's floor, which now rises to the target."""
        earlier, wanted = first([]), spec.resin.dose(spec.target.responses)
        rise = (wanted / earlier.window(spec.target.responses)[0]).max()
        critical = float(objectives[0] * rise * (1 + job.stage_margin))
        return levels.inhibition(spec, critical or float(wanted[0]))

    return [first, second] if job.formulation == "two-stage" else [first]
