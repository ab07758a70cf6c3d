"""Load and check everything, before any long work."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from ..analysis.shape_check import part_box
from ..analysis.simulation import Setup
from ..arrays import Array, centres
from ..errors import InputError
from ..job.guesses import with_guesses
from ..job.resin import resin_of
from ..job.settings import USUAL_DOSE_TOLERANCE, Job
from ..job.vial import needs_whole_vial, resin_span
from ..model.domain import domain_of
from ..model.inputs import OUTDATED_DIFFUSION, Inputs
from ..model.obstacles import inserts_of
from ..model.optics import block_of, lens_in_mm, picture_pixel, voxel_length
from ..model.printers import real_optics, tolerance_for
from ..model.scenes import scene_of, within_walls
from ..operators.optics import Optics
from ..operators.points.choice import reaches_the_wall, spacing_for
from ..operators.real_optics import RealOptics
from ..physics.light.alignment import Placement
from ..problem import levels
from ..problem.grading import Grading
from ..problem.levels import LevelProgram
from ..problem.regions import label_regions
from ..problem.sampling import Domain
from ..problem.specification import Specification
from ..problem.surface import SurfaceProgram
from ..runtime.memory import available_bytes
from ..solver.voxels.stages import Stage
from ..target.limits import OUTLINED_VOXEL, check_grid, within_memory
from ..target.load import check_regions, has_meshes, load_target, target_name
from ..target.oxygen_files import load_oxygen
from ..target.placement import gel_radius, grid_in_vial, place, widened
from ..target.psf_files import load_kernel
from ..target.volume import Target
from .unit_slips import check_units

_TRANSITION = 3  # pixels
_NOTABLE_MISFIT, _WORST_MISFIT = 0.03, 0.1  # of a wave's amplitude


@dataclass(frozen=True, eq=False)
class Model:
    inputs: Inputs
    optics: Optics
    specification: Specification

    @cached_property
    def real(self) -> RealOptics:
        return _real(self.inputs, self.inputs.placement)

    @cached_property
    def grading(self) -> Grading | None:
        job, inputs = self.inputs.job, self.inputs
        if not inputs.is_graded:
            return None
        transition = (
            job.transition / inputs.size if job.transition else _TRANSITION * self.real.pixel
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
    def setup(self) -> Setup:
        inputs, box = self.inputs, part_box(self.inputs.target)
        real = inputs.version.simulated_printers(self.real)
        return Setup(
            real, self.domain, inputs.oxygen, self.grading, box, inputs.job.min_window or np.inf
        )

    @property
    def setup_for_frames(self) -> Setup:
        """Frames already hold the blur of their corrections."""
        real = self.inputs.version.simulated_printers(_real(self.inputs, None))
        return replace(self.setup, real=real)

    @cached_property
    def domain(self) -> Domain:
        job, target, holds = (
            self.inputs.job,
            self.inputs.target,
            self.inputs.version.holds_thin_features,
        )
        return domain_of(job, target, self.real, spacing_for(self.real), holds)

    @cached_property
    def surface_program(self) -> SurfaceProgram:
        inputs, job = self.inputs, self.inputs.job
        assert job.peak_cap
        real = inputs.version.solved_printers(self.real)
        black = job.black_level * job.peak_cap
        program = SurfaceProgram(
            self.domain, job.peak_cap, black, real, inputs.oxygen, grading=self.grading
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
        return notes + [OUTDATED_DIFFUSION] * self.inputs.takes_oxygen_as_gaussian

    @property
    def gel_dose(self) -> float:
        """The dose at which the resin cures."""
        return self.inputs.gel_dose


def load_inputs(job: Job) -> Inputs:
    with within_memory(job.memory_limit or available_bytes()):
        return _load_inputs(with_guesses(job))


def _load_inputs(job: Job) -> Inputs:
    _check_angles(job)
    kernel = None if job.psf is None else load_kernel(job.psf)
    job, target = _loaded(job)
    check_responses(job, target)
    for setting in ("transition", "dose_tolerance", "least_dose"):
        if getattr(job, setting) and len(target.responses) == 1:
            raise InputError(f"{setting}: is for a part with several responses, and this has one")
    if (job.least_dose or 0) >= (top := 1 + (job.dose_tolerance or USUAL_DOSE_TOLERANCE)):
        raise InputError(
            f"least_dose: must be under {top:g}, the most that the softest region may get"
        )
    if job.insert_error and target.insert is None:
        raise InputError("insert_error: needs an insert")
    size = voxel_length(job, target.voxel_size)
    check_units(job, target)
    unpadded = Inputs(job, target, kernel)
    psf = unpadded.psf
    if job.formulation == "surface" and (misfit := unpadded.blur[1]) > _WORST_MISFIT:
        raise InputError(
            "psf: the vial turns, so slice needs one that is round, centred and falls off from "
            "its "
            f"middle; the nearest such misses this one by {misfit:.0%}"
        )
    span = resin_span(job)
    vial = span and span / size
    name, surface = target_name(job), job.formulation == "surface" and target.shape[0] > 1
    if vial and needs_whole_vial(job):
        target = widened(target, grid_in_vial(vial, np.inf))
    target = place(name, target, psf.reach if psf and not surface else 0, vial, job.as_placed)
    is_slice = job.formulation == "surface"
    if vial and is_slice and not reaches_the_wall(_real(Inputs(job, target, kernel), None)):
        target = widened(target, grid_in_vial(vial, np.inf))
    if target.shape[0] > 1 and (surface or lens_in_mm(job)):
        target = place(name, target, _headroom(Inputs(job, target, kernel)), vial, centred=True)
    if target.insert is not None and has_meshes(job):
        from ..target.meshes import with_inserts_to_the_ends  # its libraries are slow to import

        target = with_inserts_to_the_ends(job, target)
    if surface:
        check_grid(name, target.shape, each=OUTLINED_VOXEL)
    check_regions(job, target)
    notes = list(target.warnings)
    if vial and not is_slice and target.shape[1] < vial - 2:
        notes.append(
            f"The grid covers {(target.shape[1] - 1) * size:.3g} "
            f"mm of the {span:.4g} mm "
            "vial, and the solve does not limit the dose beyond it."
        )
    target = _within_resin(job, target, notes)
    oxygen = None if job.oxygen is None else load_oxygen(job, unpadded.target, target, notes)
    return Inputs(job, replace(target, warnings=tuple(notes)), kernel, oxygen)


def _loaded(job: Job) -> tuple[Job, Target]:
    """The target, and the job with the sizes that its files settle."""
    notes, vial = list(job.remarks), dict[str, Array]()
    if job.vial_meshes:
        from ..target.vials import read_vial  # its libraries are slow to import

        job, vial = read_vial(job, notes)
    if job.picture:
        wanted = job.voxel_size or (
            job.resolution and (job.vial_diameter or 0) / (job.resolution - 1)
        )
        pixel = picture_pixel(job)
        size = (
            wanted if wanted and wanted < 0.99 * pixel else block_of(job, wanted or pixel) * pixel
        )
        if wanted and abs(size / wanted - 1) > 0.01:
            notes.append(f"The voxels are {size:.4g} mm, a whole number of the projector's pixels.")
        job = job.model_copy(update={"voxel_size": size, "resolution": None})
    target = load_target(job)
    size = voxel_length(job, target.voxel_size)
    meshes = target.meshes | {side: (own / size).astype(np.float32) for side, own in vial.items()}
    return job, replace(target, meshes=meshes, warnings=(*notes, *target.warnings))


def _within_resin(job: Job, target: Target, notes: list[str]) -> Target:
    """A part must lie within the vial's wall. What lies in its tube is left out."""
    if not (job.inner_tube or job.vial_meshes or (job.vial == "square" and job.vial_diameter)):
        return target
    scene = scene_of(job, target, target.voxel_size or 1.0)
    beyond = (target.values > 0) & ~within_walls(replace(scene, tube=()), target.shape)
    if beyond.any():
        where = target.place(tuple(np.argwhere(beyond)[0]))
        raise InputError(f"{target_name(job)}: the part reaches into the vial's wall, at {where}")
    values = target.values * within_walls(scene, target.shape)
    if not values.any():
        raise InputError(f"{target_name(job)}: the part lies wholly within the inner tube")
    if lost := np.count_nonzero(target.values) - np.count_nonzero(values):
        notes.append(f"{lost} voxels of the target lie in the inner tube, and are left out.")
    return replace(target, values=values)


def _real(inputs: Inputs, placement: Placement | None) -> RealOptics:
    grid = inputs.target.shape[0], inputs.target.voxel_size
    real = real_optics(inputs.blur_job, inputs.optics, grid, inputs.blur[0], placement)
    if any(scenario.moves for scenario in real.scenarios):
        real = replace(real, near_inserts=tuple(inserts_of(inputs.optics.scene, inputs.target)))
    return inputs.version.printers(real)


def _headroom(inputs: Inputs) -> int:
    """Slices of resin above and below the part: for the rows that light it, and all their light."""
    job, target, real = inputs.job, inputs.target, _real(inputs, inputs.placement)
    room = 2 * real.defocus
    if job.formulation == "surface":
        room = tolerance_for(job, real, target.voxel_size or 1.0)
        room += 2 * np.hypot(real.widest_along, real.defocus)
    height = np.abs(centres(real.slices)[target.values.any(axis=(1, 2))]).max()
    return ceil(room + (height + room) * (max(1, real.zooms[1]) / min(1, real.zooms[0]) - 1))


def build_model(inputs: Inputs) -> Model:
    job, target, optics = inputs.job, inputs.target, inputs.optics
    size, medium = target.voxel_size or 1.0, optics.beams.medium
    is_round = medium is None or medium.shape == "round" or not optics.scene.reflects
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
    return Model(inputs, optics, spec)


def _check_angles(job: Job) -> None:
    if not isinstance(job.angles, int) and len(job.angles) > 2 and np.abs(job.angles).max() <= 6.29:
        raise InputError(
            f"angles: they span only {np.ptp(job.angles):.3g} degrees, and look like radians; "
            "give them in degrees"
        )


def check_responses(job: Job, target: Target) -> None:
    low, high = resin_of(job).response_range
    span = f"the resin's range, {low:.4g} to {high:.4g}"
    least, most = target.responses[[0, -1]]
    for response in (least, most):
        if not low < response < high:
            raise InputError(
                f"{target_name(job)}: asks for a response of {response:.4g}, outside {span}; "
                "see --threshold, --response and, for an image, --white-response"
            )
    if job.formulation in ("tolerance", "two-stage"):
        below, above = job.tolerances
        for limit in (least * (1 - below), most * (1 + above)):
            if not low < limit < high:
                raise InputError(f"tolerance: allows a response of {limit:.4g}, outside {span}")
    for setting in ("inhibit", "protect_response"):
        if (value := getattr(job, setting)) is not None and not low < value < high:
            raise InputError(f"{setting}: {value:g} is outside {span}")
    if job.peak_cap and job.black_level * job.peak_cap >= 1:
        raise InputError(
            f"black_level: with white at the peak cap of {job.peak_cap:g}, dark pixels alone would "
            "cure the whole vial; lower --peak-cap"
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
