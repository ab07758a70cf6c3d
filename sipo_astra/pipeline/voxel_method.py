"""The paper's formulations, from the model to a result."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.audit import audit_bound, verdict_on
from ..analysis.diagnosis import diagnose, refuse_unreachable
from ..analysis.doses import physical_scale, stored_doses
from ..analysis.early_stop import delivered_field
from ..analysis.simulated import Simulated
from ..analysis.simulation import simulate
from ..arrays import Array, slabs
from ..model.frames import rounded_rows
from ..model.inputs import Inputs
from ..problem.metrics import Extremes
from ..problem.summaries import Reached
from ..runtime.failures import shared_errors
from ..runtime.hardware import Hardware
from ..runtime.memory import Room, plan_memory
from ..solver.saved import State
from ..solver.slice_store import SliceStore
from ..solver.voxels.context import Context, LitRays, field_shapes, find_representatives
from ..solver.voxels.stages import Position, VoxelSolver
from ..store.result_writer import ResultWriter
from .method import Method
from .prepare import build_model, stages_of


class VoxelMethod(Method):
    solver: VoxelSolver

    def __init__(self, inputs: Inputs, hardware: Hardware, folder: Path, capacity: int) -> None:
        job, ranks = inputs.job, hardware.communicator
        with shared_errors(ranks):
            optics = replace(inputs.optics, whites=inputs.placement.whites)
            room = Room(ranks, job.memory_limit, hardware.backend.free_bytes())
            plan = plan_memory(inputs.target, optics, room)
            self.model = build_model(inputs)
        self.capacity = plan.agreed_capacity(ranks, capacity)
        spec, count = self.model.specification, inputs.target.shape[0]
        self.store = SliceStore(count, field_shapes(optics), ranks, plan.store_bytes, folder)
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
        frames = rounded_rows(writer.rows, writer.peak, inputs.job, inputs.placement.whites)
        return simulate(
            model.setup, frames, peak=writer.peak, gel_dose=model.gel_dose, host=self.context.host
        )
