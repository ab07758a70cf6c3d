"""The surface formulation, from the model to a result."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, mapped, on_host
from ..arrays.grid import centres, vial_mask, voxel_indices
from ..arrays.runs import runs, slabs
from ..device.failures import abort_on_error, shared_errors
from ..errors import InputError
from ..operators.points.choice import make_fields, spacing_for
from ..operators.points.operator import PointOperator
from ..operators.points.sizes import field_sizes, rays_for
from ..pdhg.layer_store import LayerStore
from ..pdhg.saved import State
from ..printing.deciding_feature import deciding_feature, thinnest_limiting
from ..printing.played_frames import pixels_are_the_printers
from ..printing.simulated import Simulated
from ..printing.trials import Trials
from ..printing.words import NARROW
from ..progress import tracked
from ..proof.surface_audit import audit_surface, verdict_on
from ..setup.inputs import Inputs
from ..setup.memory import (
    MemoryLimits,
    fft_plan_bytes,
    plan_surface_memory,
    simulation_bytes,
)
from ..setup.model import build_model
from ..store.result_writer import ResultWriter, rows_a_chunk
from ..surface.certificate import proved_by
from ..surface.program import Points, SurfaceProgram, window_of
from ..surface.schedule import Goal
from ..surface.search import SIMULATED_LOSS
from ..surface.slab import FIELDS, Slab, SurfaceProblem, by_slice, of_all_ranks
from ..surface.solver import SurfaceSolver
from ..surface.state import FINISHING, SurfaceState
from ..surface.warm_start import WarmStart
from ..voxels.metrics import Extremes
from .earlier_patterns import earlier_patterns
from .hardware import Hardware
from .method import Method, WindowEstimate
from .remedies import Attempt, find_remedy

_DARK = 1e-3  # of the dose that undimmed light from every side gives
_DOSED_VOXELS = 1 << 22  # at a time. Thinner slabs read the same rows again and again.
_SIDE_ITERATIONS, _SPARE_WINDOW = 1000, 0.06  # of a solve that only tries a change


class SurfaceMethod(Method):
    solver: SurfaceSolver
    _first: tuple[Array | None, WarmStart | None] = None, None

    def __init__(self, inputs: Inputs, hardware: Hardware, folder: Path, capacity: int) -> None:
        job, ranks, self._host = inputs.job, hardware.communicator, hardware.host
        self._hardware, self._folder = hardware, folder
        with shared_errors(ranks):
            self.model = model = build_model(inputs, self._host, hardware.backend)
            printers = model.surface_program.printers
            spacing = spacing_for(printers)
            workers = hardware.backend.workers
            rays = rays_for(printers, spacing, workers)
            sizes = field_sizes(printers, spacing, workers, rays)
            room = MemoryLimits(ranks, job.memory_limit, hardware.backend.free_bytes())
            count = model.surface_program.points_a_slice(inputs.target.values)
            zoom = None if pixels_are_the_printers(inputs) else inputs.placement.zoom
            zoom = (zoom[0] * inputs.helix.finer, zoom[1]) if zoom and inputs.helix else zoom
            simulation = simulation_bytes(printers, inputs.oxygen, sizes, zoom)
            plan = plan_surface_memory(
                inputs.target, printers, simulation, count, sizes, room, hardware.backend
            )
        self.memory = plan.needed
        self.capacity = plan.agreed_capacity(ranks, capacity)
        hardware.backend.keep_fft_plans(fft_plan_bytes(sizes, self.capacity + 8))
        shapes = dict.fromkeys(FIELDS, printers.pattern_shape[1:])
        self.store = LayerStore(printers.rows, shapes, ranks, plan.store_bytes, folder)
        program = model.surface_program
        with abort_on_error(ranks):
            points, starts = by_slice(self._points(program), printers.slices)
            field = make_fields(printers, spacing, self._host.workers, rays, hardware.backend.gpu)
        printers = replace(
            printers, optics=replace(printers.optics, whites=inputs.placement.whites)
        )
        self.problem = SurfaceProblem(
            printers,
            program,
            field,
            points,
            starts,
            hardware.backend,
            self.store,
            self.capacity,
            plan.batch_on_device,
        )
        self._trials = Trials(model, self.store)

    def _points(self, program: SurfaceProgram) -> Points:
        """The ranks and their threads share the layers out."""
        ranks, backend = self.store.communicator, self._hardware.backend
        share = np.array_split(np.arange(len(program.domain.layers)), ranks.size)[
            ranks.rank
        ].tolist()
        found = [mapped(backend.xp.asarray, Points.none())]
        for run in tracked("placing the limits", runs(len(share), 4 * backend.workers)):
            found += backend.each(program.points, share[run])
        return of_all_ranks(ranks, Points.joined(found))

    def check(self) -> None:
        problem, target = self.problem, self.model.inputs.target
        slopes = problem.points.slopes
        if problem.program.grading and not problem.points.are_tops.any():
            raise InputError(
                "transition: no resin lies further than this from a boundary, so no region's dose "
                "could be held; lower it, or use smaller voxels"
            )
        if not (slopes < 0).any() or not (slopes > 0).any():
            side = "outside" if (slopes > 0).any() else "inside"
            raise InputError(
                f"target: no resin lies further {side} it than the surface tolerance, so it has "
                "no exposure window; see --surface-tolerance and --vial-diameter"
            )
        job = self.model.inputs.job
        if target.insert is None and not (
            job.columns or job.rows or job.picture or job.corner_margin
        ):
            return
        usable = problem.backend.xp.asarray(problem.printers.optics.usable.astype("f"))
        for block in runs(problem.printers.slices, self.capacity):
            slab = Slab(problem, range(block.start, block.stop))
            dose = -slab.doses(slab.load("patterns") + usable).max(axis=0)
            limits = slab.points[slab.limits]
            dark = on_host(limits.places[(limits.sides > 0) & (dose < _DARK)])
            with shared_errors(problem.ranks):
                if len(dark):
                    voxel = tuple(int(index[0]) for index in voxel_indices(target.shape, dark))
                    raise InputError(
                        f"target: no ray reaches {target.place(voxel)}; it lies in the insert's "
                        "shadow from every side, or beyond the patterns' edge"
                    )

    def start_from(self, folder: Path) -> None:
        self._first = earlier_patterns(folder, self.model)

    def state_of_patterns(self) -> State:
        self.store.clear(*(name for name in FIELDS if name != "patterns"))
        printers = self.problem.printers
        state = SurfaceState.fresh(printers.slices, printers.rows, len(printers.scenarios))
        state.doses.peak[:] = self.problem.program.cap
        return state.state()

    def start(self, state: State | None) -> SurfaceSolver:
        job = self.model.inputs.job
        saved = None if state is None else SurfaceState.restored(state)
        if saved and self._had_other_tables(saved):
            saved = SurfaceState.restored(self.state_of_patterns())
        goal = Goal(job.gap, job.min_window, self._trials)
        self.solver = SurfaceSolver(self.problem, goal, saved, *self._first)
        self._first = None, None
        return self.solver

    def _had_other_tables(self, saved: SurfaceState) -> bool:
        """Its weights then prove far less than they did, and its moved limits are moved wrongly."""
        bound = proved_by(saved.certificate, self.problem, self._host)[0]
        has_risen = bound > saved.certificate.bound + SIMULATED_LOSS
        return bool(self.store.communicator.gather(has_risen).any())

    def window_estimate(self, steps: int) -> WindowEstimate:
        """After a solve's first slab has taken these steps, at most. It ends the method's use."""
        with closing(self.store):
            self.check()
            with closing(self.start(None)) as solver:
                state = solver.state
                while state.phase != FINISHING and state.working_slab.age < steps:
                    if solver.verdict or not solver.advance(_SIDE_ITERATIONS):
                        break
                return self._window_estimate

    @property
    def _window_estimate(self) -> WindowEstimate:
        solver, slab = self.solver, self.solver.state.working_slab
        bound = solver.bound if solver.bound < np.inf else 0.0
        return WindowEstimate(bound, min(bound, window_of(slab.margin)), slab.cap_price)

    @property
    def first_estimate(self) -> WindowEstimate | None:
        is_bounded = self.solver.state.phase == FINISHING or self.solver.verdict
        return self._window_estimate if is_bounded else None

    def remedy(self, say: Callable[[str], None]) -> dict[str, Any] | None:
        solver, inputs = self.solver, self.model.inputs
        if not (solver.verdict and (solver.refuted or solver.window < NARROW)):
            return None
        if inputs.job.min_window and solver.window >= min(NARROW, inputs.job.min_window):
            return None  # the patterns in hand show what window can be had
        say("These settings leave no usable window. Looking for one change that mends that.")
        audit = audit_surface(solver, self._host)
        feature = thinnest_limiting(solver.state.certificate, self.model.domain)
        return find_remedy(
            inputs.job,
            self.model.domain,
            inputs.target.voxel_size,
            audit=audit,
            feature_width=feature.width if feature else None,
            grading=self.model.grading,
            attempt=self._attempt,
        )

    def _attempt(self, changes: dict[str, float], wanted: float) -> Attempt:
        inputs = replace(self.model.inputs, job=self.model.inputs.job.model_copy(update=changes))
        side = SurfaceMethod(inputs, self._hardware, self._folder, 0)
        with closing(side.store), closing(side.start(None)) as solver:
            try:
                side.check()
            except InputError:  # no advice may name what would be refused
                return Attempt(None, audit_surface(solver, self._host))
            while not _has(solver, wanted + _SPARE_WINDOW):
                if solver.verdict or solver.bound < wanted or not solver.advance(_SIDE_ITERATIONS):
                    break
            window = side._trials.simulated(solver.state).window if _has(solver, wanted) else 0.0
            return Attempt(window if window >= wanted else None, audit_surface(solver, self._host))

    def simulated(self, writer: ResultWriter) -> Simulated:
        assert self._simulated
        return self._simulated

    def deliver(self, writer: ResultWriter | None) -> dict[str, Any]:
        solver, model, printers = self.solver, self.model, self.model.printers
        solver.settle_on_best()
        audit = audit_surface(solver, self._host)  # which frees the slabs
        scale = audit.scale * model.gel_dose
        for rows in runs(printers.rows, rows_a_chunk(model.inputs)):
            patterns = self.store.collect("patterns", np.arange(printers.rows)[rows])
            if writer:
                writer.add_rows(rows, patterns.transpose(1, 0, 2) * np.float32(scale))
        self._simulated = self._trials.simulated(solver.state)
        if writer is None:
            return {}
        certificate, spec, program = (
            solver.state.certificate,
            model.specification,
            solver.program,
        )
        writer.add_group(
            "certificate",
            {
                "points": certificate.places,
                "slopes": certificate.slopes,
                "multipliers": certificate.values,
            },
        )
        writer.add_tree("warm_start", WarmStart.of(solver.state, solver.problem.points).state())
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

        printed = self._simulated
        return verdict_on(solver, audit, spec.target, printed.window) | {
            "metrics": extremes.metrics(model.gel_dose, again, writer.peak, writer.mean),
            "stages": [],
            "reference_dose": model.gel_dose,
            "scale": scale,
            "peak_cap": program.cap,
            "bound_model": "linear oxygen" if model.inputs.oxygen.spread else "dose",
            **({"least_dose": model.grading.least} if model.grading else {}),
            "limits_moved": float(
                program.moved(certificate.places, certificate.slopes).max(initial=0)
            ),
            "deciding_feature": deciding_feature(certificate, printed, spec.target, model.gel_dose),
        }

    def _voxel_doses(self, writer: ResultWriter) -> Iterator[tuple[slice, Array]]:
        """At the voxel centres, as the mean over the scenarios."""
        printers, n = self.model.printers, self.model.optics.beams.n
        inside = vial_mask(n) & (np.hypot(centres(n)[:, None], centres(n)) <= printers.radius)
        plane = centres(n)[np.argwhere(inside)[:, ::-1]]
        backend, thickest = self.problem.backend, _DOSED_VOXELS // (n * n)
        for slab in tracked(
            "checking the result", runs(printers.slices, min(thickest, self.capacity))
        ):
            heights = centres(printers.slices)[slab]
            operator = PointOperator(
                backend, printers, self.problem.fields, (heights[0], heights[-1])
            )
            patterns = np.ascontiguousarray(writer.rows(operator.rows).transpose(1, 0, 2))
            dose = np.zeros((len(heights), n, n), np.float32)
            total = operator.on_columns(backend.xp.asarray(patterns), plane, heights).sum(axis=0)
            dose[:, inside] = on_host(total.T.clip(0) / len(printers.scenarios))
            yield slab, dose


def _has(solver: SurfaceSolver, window: float) -> bool:
    return solver.window >= window and not solver.state.doses.over_tops
