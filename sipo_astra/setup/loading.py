"""Load and check everything, before any long work."""

from dataclasses import replace
from math import ceil

import numpy as np

from ..arrays import Array
from ..arrays.grid import centres
from ..errors import InputError
from ..formats.limits import OUTLINED_VOXEL, check_grid, within_memory
from ..geometry.placement import grid_in_vial, place, widened
from ..geometry.volume import Target
from ..job.guesses import with_guesses
from ..job.resin import resin_of
from ..job.settings import USUAL_DOSE_TOLERANCE, Job
from ..job.vial import needs_whole_vial, resin_span
from ..operators.points.choice import reaches_the_wall
from ..part.load import check_regions, has_meshes, load_target, target_name
from ..part.oxygen_files import load_oxygen
from ..part.psf_files import load_kernel
from .inputs import Inputs
from .memory import available_bytes
from .model import printers_of
from .optics import block_of, lens_in_mm, picture_pixel, voxel_length
from .picture import check_size
from .printers import tolerance_for
from .scenes import scene_of, within_walls
from .unit_slips import check_units

_WORST_MISFIT = 0.1  # of a wave's amplitude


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
    if vial and is_slice and not reaches_the_wall(printers_of(Inputs(job, target, kernel), None)):
        target = widened(target, grid_in_vial(vial, np.inf))
    if target.shape[0] > 1 and (surface or lens_in_mm(job)):
        target = place(name, target, _headroom(Inputs(job, target, kernel)), vial, centred=True)
    if target.insert is not None and has_meshes(job):
        from ..part.meshes import with_inserts_to_the_ends  # its libraries are slow to import

        target = with_inserts_to_the_ends(job, target)
    if surface:
        check_grid(name, target.shape, each=OUTLINED_VOXEL)
    check_regions(job, target)
    check_size(name, job, target)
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
        from ..part.vials import read_vial  # its libraries are slow to import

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
    meshes = target.meshes | {
        side: (triangles / size).astype(np.float32) for side, triangles in vial.items()
    }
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


def _headroom(inputs: Inputs) -> int:
    """Slices of resin above and below the part: for the rows that light it, and all their light."""
    job, target, printers = inputs.job, inputs.target, printers_of(inputs, inputs.placement)
    room = 2 * printers.defocus
    if job.formulation == "surface":
        room = tolerance_for(job, printers, target.voxel_size or 1.0)
        room += 2 * np.hypot(printers.widest_along, printers.defocus)
    height = np.abs(centres(printers.slices)[target.values.any(axis=(1, 2))]).max()
    return ceil(
        room + (height + room) * (max(1, printers.zooms[1]) / min(1, printers.zooms[0]) - 1)
    )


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
