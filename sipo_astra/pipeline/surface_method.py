"""The surface formulation, from the model to a result."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.simulation import Simulated
from ..analysis.surface_audit import audit_surface, verdict_on
from ..arrays import Array, centres, runs, slabs, vial_mask
from ..backends.fields.choice import field_bytes, make_field, spacing_for, term_bytes
from ..backends.fields.operator import PointOperator
from ..errors import InputError
from ..optics.real import with_mean_corner
from ..optics.scenarios import RealOptics
from ..problem.metrics import Extremes
from ..problem.sampling import voxel_indices
from ..problem.surface import Points, SurfaceProgram
from ..runtime.failures import abort_on_error, shared_errors
from ..runtime.hardware import Hardware
from ..runtime.memory import plan_surface_memory
from ..solver.saved import State
from ..solver.slice_store import SliceStore
from ..solver.surface.policies import Policies
from ..solver.surface.slab import FIELDS, Context, Slab, of_all_ranks, slice_of
from ..solver.surface.solver import Goal, SurfaceSolver
from ..store.inputs import Inputs
from ..store.result_writer import ResultWriter, rows_a_chunk
from .method import Method
from .prepare import build_model
from .trials import Trials

_DARK = 1e-3  # of the dose that undimmed light from every side gives


class SurfaceMethod(Method):
    solver: SurfaceSolver

    def __init__(self, inputs: Inputs, hardware: Hardware, folder: Path, capacity: int) -> None:
        job, ranks, self._host = inputs.job, hardware.communicator, hardware.host
        with shared_errors(ranks):
            self.model = model = build_model(inputs)
            real = model.real if inputs.model_version > 1 else with_mean_corner(model.real)
            spacing = spacing_for(real)
            plan = plan_surface_memory(
                inputs.target, real, model.domain.step, field_bytes(real, spacing),
                term_bytes(real, hardware.backend.workers), ranks, job.memory_limit,
                hardware.backend.free_bytes(),
            )  # fmt: skip
        self.capacity = plan.agreed_capacity(ranks, capacity)
        shapes = dict.fromkeys(FIELDS, real.pattern_shape[1:])
        self.store = SliceStore(real.rows, shapes, ranks, plan.store_bytes, folder)
        program = self._program(real)
        with abort_on_error(ranks):
            points, field = self._points(program), make_field(real, spacing, self._host.workers)
        starts = np.searchsorted(slice_of(points.places, real.slices), np.arange(real.slices + 1))
        real = replace(real, optics=replace(real.optics, whites=inputs.placement.whites))
        self.context = Context(
            real, program, field, points, starts, hardware.backend, self.store, self.capacity
        )
        self._trials = Trials(model, program, self.store, self._host)

    def _program(self, real: RealOptics) -> SurfaceProgram:
        model, job = self.model, self.model.inputs.job
        assert job.peak_cap
        black = job.black_level * job.peak_cap
        program = SurfaceProgram(model.domain, job.peak_cap, black, real, model.inputs.oxygen)
        if job.protect_response is None:
            return program
        ceiling = float(model.specification.resin.dose(job.protect_response)) / model.gel_dose
        return replace(program, protected=model.inputs.target.protected, protected_dose=ceiling)

    def _points(self, program: SurfaceProgram) -> Points:
        """The ranks and their threads share the layers out."""
        ranks, count = self.store.communicator, self.model.real.slices
        own = np.array_split(np.arange(len(program.domain.layers)), ranks.size)[ranks.rank].tolist()
        found = {-1: Points.none()}
        self._host.side_by_side(lambda _, layer: found.update({layer: program.points(layer)}), own)
        points = of_all_ranks(ranks, Points.joined(found.pop(layer) for layer in sorted(found)))
        return points[np.argsort(slice_of(points.places, count), kind="stable")]

    def check(self) -> None:
        context, target = self.context, self.model.inputs.target
        slopes = context.points.slopes
        if not (slopes < 0).any() or not (slopes > 0).any():
            side = "outside" if (slopes > 0).any() else "inside"
            raise InputError(
                f"target: no resin lies further {side} it than the surface tolerance, so it has "
                "no exposure window; see --surface-tolerance and --vial-diameter"
            )
        job = self.model.inputs.job
        if target.insert is None and not (job.columns or job.rows):
            return
        for block in runs(context.real.slices, self.capacity):
            slab = Slab(context, range(block.start, block.stop))
            dose = -slab.doses(slab.load("patterns") + 1).max(axis=0)
            limits = slab.points[slab.limits]
            dark = limits.places[(limits.slopes > 0) & (dose < _DARK)]
            with shared_errors(context.ranks):
                if len(dark):
                    voxel = tuple(int(index[0]) for index in voxel_indices(target.shape, dark))
                    raise InputError(
                        f"target: no ray reaches {target.place(voxel)}; it lies in the insert's "
                        "shadow from every side, or beyond the patterns' edge"
                    )

    def start(self, state: State | None) -> SurfaceSolver:
        job, policies = self.model.inputs.job, None if state is None else Policies.restored(state)
        goal = Goal(job.gap, job.min_window, self._trials if self.model.inputs.model_version > 1 else None)
        self.solver = SurfaceSolver(self.context, goal, policies)
        return self.solver

    def simulated(self, writer: ResultWriter) -> Simulated:
        assert self._simulated
        return self._simulated

    def deliver(self, writer: ResultWriter | None) -> dict[str, Any]:
        solver, model, real = self.solver, self.model, self.model.real
        solver.close()
        audit = audit_surface(solver, self._host)
        scale = audit.scale * model.gel_dose
        for rows in runs(real.rows, rows_a_chunk(model.inputs)):
            patterns = self.store.collect("patterns", np.arange(real.rows)[rows])
            if writer:
                writer.add_rows(rows, patterns.transpose(1, 0, 2) * np.float32(scale))
        self._simulated = self._trials.simulated(solver.policies)
        if writer is None:
            return {}
        certificate, spec = solver.policies.certificate, model.specification
        writer.add_group(
            "certificate",
            {
                "points": certificate.places,
                "slopes": certificate.slopes,
                "multipliers": certificate.values,
            },
        )
        z, y, x = voxel_indices(spec.target.shape, certificate.places)
        for index in np.unique(z):
            plane = np.zeros(spec.target.shape[1:], np.float32)
            np.add.at(
                plane, (y[z == index], x[z == index]), certificate.values.sum(axis=0)[z == index]
            )
            writer.multipliers[index] = plane
        extremes = Extremes(spec.resin)
        for slab, dose in self._voxel_doses(writer):
            writer.dose[slab] = dose
            extremes.add(dose, spec.target.response(slab), spec.regions[slab])

        def again() -> Iterator[tuple[Array, Array, Array]]:
            for slab in slabs(len(spec.regions), spec.regions[0].size):
                yield writer.dose[slab], spec.target.response(slab), spec.regions[slab]

        return verdict_on(solver, audit, spec.target, self.simulated(writer).window) | {
            "metrics": extremes.metrics(model.gel_dose, again, writer.peak, writer.mean),
            "stages": [],
            "reference_dose": model.gel_dose,
            "scale": scale,
        }

    def _voxel_doses(self, writer: ResultWriter) -> Iterator[tuple[slice, Array]]:
        """At the voxel centres, as the mean over the scenarios."""
        real, n = self.model.real, self.model.optics.beams.n
        inside = vial_mask(n) & (np.hypot(centres(n)[:, None], centres(n)) <= real.radius)
        plane = centres(n)[np.argwhere(inside)[:, ::-1]]
        for slab in slabs(real.slices, n * n):
            heights = centres(real.slices)[slab]
            operator = PointOperator(
                self._host, real, self.context.field, (heights[0], heights[-1])
            )
            patterns = np.ascontiguousarray(writer.rows(operator.rows).transpose(1, 0, 2))
            dose = np.zeros((len(heights), n, n), np.float32)
            mean = operator.on_columns(patterns, plane, heights)[: len(real.scenarios)].mean(axis=0)
            dose[:, inside] = mean.T.clip(0)
            yield slab, dose
