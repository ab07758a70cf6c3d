"""From what is printed on what, to what the solver and the simulation take."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays.grid import centres
from ..device.base import Backend
from ..device.cpu import CpuBackend
from ..errors import InputError
from ..geometry.placement import gel_radius
from ..job.resin import resin_of
from ..job.settings import USUAL_DOSE_TOLERANCE
from ..operators.optics import Optics
from ..operators.points.choice import spacing_for
from ..operators.printers import Printers
from ..part.load import target_name
from ..physics.light.alignment import Placement
from ..surface.grading import Grading
from ..surface.program import SurfaceProgram
from ..surface.sampling import Domain
from ..voxels.regions import label_regions
from ..voxels.specification import Specification
from .conditions import Conditions, part_box
from .domain import domain_of
from .inputs import Inputs
from .memory import simulation_fits
from .obstacles import inserts_of
from .printers import printers_for, with_blurred_true_axis
from .scenes import within_walls

_TRANSITION = 3  # pixels
_NOTABLE_MISFIT = 0.03  # of a wave's amplitude


@dataclass(frozen=True, eq=False)
class Model:
    """How a job is computed: its regions, its range of printers and its linear programs."""

    inputs: Inputs
    optics: Optics
    specification: Specification
    host: CpuBackend
    backend: Backend  # the host itself, or a GPU

    @cached_property
    def printers(self) -> Printers:
        return printers_of(self.inputs, self.inputs.placement)

    @cached_property
    def grading(self) -> Grading | None:
        job, inputs = self.inputs.job, self.inputs
        if not inputs.is_graded:
            return None
        transition = (
            job.transition / inputs.size if job.transition else _TRANSITION * self.printers.pixel
        )
        tolerance = job.dose_tolerance or USUAL_DOSE_TOLERANCE
        return Grading(
            inputs.target,
            self.domain.shape,
            self.specification.resin,
            max(transition, self.domain.tolerance),
            tolerance,
            job.least_dose or 1 - tolerance,
        )

    @cached_property
    def conditions(self) -> Conditions:
        inputs, box = self.inputs, part_box(self.inputs.target)
        printers = with_blurred_true_axis(self.printers)
        return Conditions(
            printers, self.domain, inputs.oxygen, self.grading, box, inputs.job.min_window or np.inf
        )

    @property
    def conditions_for_frames(self) -> Conditions:
        """Frames already hold the blur of their corrections."""
        printers = with_blurred_true_axis(printers_of(self.inputs, None))
        return replace(self.conditions, printers=printers)

    def on_device(self, conditions: Conditions) -> Conditions:
        """A GPU simulates the print too, while it has room."""
        free = self.backend.free_bytes()
        fits = free and simulation_fits(conditions.printers, conditions.oxygen, self.backend, free)
        return replace(conditions, device=self.backend) if fits else conditions

    @cached_property
    def domain(self) -> Domain:
        return domain_of(
            self.inputs.job,
            self.inputs.target,
            self.printers,
            spacing_for(self.printers),
            self.host,
            self.backend,
        )

    @cached_property
    def surface_program(self) -> SurfaceProgram:
        inputs, job = self.inputs, self.inputs.job
        assert job.peak_cap
        black = inputs.black_level * job.peak_cap
        program = SurfaceProgram(
            self.domain, job.peak_cap, black, self.printers, inputs.oxygen, grading=self.grading
        )
        if job.protect_response is None:
            return program
        ceiling = float(self.specification.resin.dose(job.protect_response)) / self.gel_dose
        return replace(program, protected=inputs.target.protected, protected_dose=ceiling)

    @property
    def notes(self) -> list[str]:
        domain, size = self.domain, self.inputs.target.voxel_size
        depth = f"{domain.core_depth * size:.2g} mm" if size else f"{domain.core_depth:.2g} voxels"
        note = (
            "The part is nowhere thicker than twice the surface tolerance, so the window counts "
            f"what lies {depth} inside it."
        )
        notes = [note] if domain.core_depth < domain.tolerance else []
        if self.inputs.job.insert_error:
            notes.append(
                "The window leaves out the resin that an insert leaves behind when it moves. "
                "Some of it may stay soft."
            )
        if (misfit := self.inputs.blur[1]) > _NOTABLE_MISFIT:
            notes.append(
                "The vial turns, so the simulation takes the PSF as round and centred. That misses "
                f"the measured one by {misfit:.0%}."
            )
        return notes

    @property
    def gel_dose(self) -> float:
        """The dose at which the resin cures."""
        return self.inputs.gel_dose


def printers_of(inputs: Inputs, placement: Placement | None) -> Printers:
    grid = inputs.target.shape[0], inputs.target.voxel_size
    printers = printers_for(
        inputs.job, inputs.optics, grid, inputs.blur[0], placement, inputs.helix
    )
    if any(scenario.moves for scenario in printers.scenarios):
        printers = replace(
            printers, near_inserts=tuple(inserts_of(inputs.optics.scene, inputs.target))
        )
    return printers


def build_model(
    inputs: Inputs, host: CpuBackend | None = None, backend: Backend | None = None
) -> Model:
    job, target, optics = inputs.job, inputs.target, inputs.optics
    size, medium = target.voxel_size or 1.0, optics.beams.medium
    is_round = medium is None or medium.shape == "round"
    resin_radius = job.vial_diameter / size / 2 if job.vial_diameter and is_round else np.inf
    reach = min(resin_radius, medium.reachable_radius if medium and is_round else np.inf)
    if (radius := gel_radius(target)) > reach + 1e-6:
        raise InputError(
            f"{target_name(job)}: the part reaches {radius * size:.4g} mm from the axis, but light "
            f"reaches only a radius of {reach * size:.4g} mm in this vial; "
            f"scale it by {0.9 * reach / radius:.3g}"
        )
    axis = centres(target.shape[1])
    resin = within_walls(optics.scene, target.shape) & (
        np.hypot(axis[:, None], axis) <= resin_radius + 1e-9
    )
    regions = label_regions(target, job.band, optics.psf, resin)
    spec = Specification(
        target, regions, resin_of(job), job.peak_cap, job.black_level, job.protect_response
    )
    host = host or CpuBackend(job.threads)
    return Model(inputs, optics, spec, host, backend or host)
