"""The range of printers that a job stands for."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..job.settings import Job
from ..operators.optics import Optics
from ..operators.printers import Printers
from ..physics.kernel import Kernel
from ..physics.light.alignment import Placement
from ..physics.light.helix import Helix
from ..physics.light.pixels import Scenario

_USUAL_BLUR, _USUAL_AXIS_ERROR = (0.3, 0.5), 1.0  # pixels
_GAUSSIAN_RANGE = 0.03  # by which a PSF that is given as a sigma may be narrower or wider
_BLUR_TOLERANCE = 0.65  # sigmas. A wider one lets the window be bought with a misplaced surface.
_FEATURE_PIXELS = 1.15
_FEATURE_SIGMAS = _FEATURE_PIXELS / _USUAL_BLUR[1]
_INSERT_DIRECTIONS = 12
_ODD_TURN = 137.5  # degrees, which no simple shape repeats after
_WIDEST = 50  # voxels


def printers_for(
    job: Job,
    optics: Optics,
    target: tuple[int, float | None],
    kernel: Kernel | None,
    placement: Placement | None,
    helix: Helix | None = None,
) -> Printers:
    """The sharpest printer, and every corner of the range of blurs and axis errors.

    `target` is its slices and its voxel size. With no `kernel`, the job's own Gaussian is taken.
    A `placement` adds the blur with which patterns become frames.
    """
    slices, voxel_size = target
    size, beams = voxel_size or 1.0, optics.beams
    pixel = beams.pitch
    if job.printer and not job.pixel_size:
        pixel = job.printer.pixel_size / size * (beams.lens.narrowing if beams.lens else 1)
    across = np.array(job.lens_blur or np.multiply(_USUAL_BLUR, pixel * size)) / size
    along = np.array(job.lens_blur_along) / size if job.lens_blur_along else across
    error = _USUAL_AXIS_ERROR * pixel if job.axis_error is None else job.axis_error / size
    start_error = np.radians(job.start_error or 0.0)
    error += (
        job.wobble / size * np.sin(start_error)
    )  # what is left of a wobble after its correction
    for name, value in (
        ("lens_blur", across[1]),
        ("lens_blur_along", along[1]),
        ("axis_error", error),
    ):
        if value > _WIDEST and getattr(job, name):
            raise InputError(f"{name}: is in mm, and {value * size:g} mm is {value:.0f} voxels")
    sigmas = _gaussian(job, size, flat=slices == 1)
    least = (sigmas * (1 - _GAUSSIAN_RANGE)).tolist()
    kernel = kernel or Kernel((1.0,), (least[0],), (least[1],))
    printers = Printers(optics, slices, (), kernel.in_plane() if slices == 1 else kernel)
    # The widest Gaussian differs so little from the least that it can count as more lens blur.
    more = 2 * np.sqrt(_GAUSSIAN_RANGE) * sigmas * [printers.magnification, 1]
    across, along = np.hypot(across, [0, more[0]]), np.hypot(along, [0, more[1]])
    if placement:
        pixels = beams.pitch / placement.zoom[1], printers.row_pitch / placement.zoom[0]
        variances = placement.resampling + placement.redrawing * (job.formulation == "surface")
        moved = np.sqrt(variances) * np.array(pixels)[:, None]
        across, along = np.hypot(across, moved[0]), np.hypot(along, moved[1])
    if helix:
        along = np.hypot(
            along, helix.blurs(job.rise_error, in_patterns=placement is not None) * pixel
        )
    blurs = [(float(a), float(b)) for a, b in zip(across, along, strict=True)]
    corners = [Scenario(*blur, side * error) for blur in blurs[::-1] for side in (1, -1)]
    scenarios = [Scenario(*blurs[0]), *corners]
    if job.insert_error and optics.insert is not None:
        shifts = _insert_shifts(optics.insert) * job.insert_error / size
        scenarios += [
            replace(corners[k % 4], insert_shift=tuple(by)) for k, by in enumerate(shifts.tolist())
        ]
    if start_error and not is_symmetric(optics):
        scenarios += [replace(corners[k], start_angle=(-1) ** k * start_error) for k in range(2)]
    steps = np.diff(beams.angles_deg)
    steady = bool(np.abs(np.abs(steps) - 360 / len(beams.angles_deg)).max(initial=0) < 1e-3)
    turn = float(steady) if job.frame_turn is None else job.frame_turn
    return replace(printers, scenarios=tuple(dict.fromkeys(scenarios)), frame_turn=turn)


def is_symmetric(optics: Optics) -> bool:
    """Whether the vial, and all that is in it, is the same from every side."""
    from scipy import ndimage  # slow to import

    scene, insert = optics.scene, optics.insert
    if not all(surface.is_centred_rod for surface in (*scene.walls, *scene.tube)):
        return False
    if all(insert.is_centred_rod for insert in scene.inserts):
        return True
    if insert is None or not insert.any():
        return False
    turned = ndimage.rotate(insert, _ODD_TURN, (1, 2), reshape=False, order=0)
    return not (turned & ~ndimage.maximum_filter(insert, (1, 3, 3))).any()


def _insert_shifts(insert: Array) -> Array:
    """Directions all around the axis; and along it, unless the insert is the same at every
    height.
    """
    turns = np.arange(_INSERT_DIRECTIONS) * 2 * np.pi / _INSERT_DIRECTIONS
    around = np.c_[np.cos(turns), np.sin(turns), 0 * turns]
    return around if (insert == insert[0]).all() else np.vstack([around, [[0, 0, 1], [0, 0, -1]]])


def with_blurred_true_axis(printers: Printers) -> Printers:
    """That printer is the worst in so few places that it is simulated, but not solved for."""
    blurred = max(
        printers.scenarios, key=lambda scenario: (scenario.blur_across, scenario.blur_along)
    )
    corner = Scenario(blurred.blur_across, blurred.blur_along)
    return (
        printers
        if corner in printers.scenarios
        else replace(printers, scenarios=(*printers.scenarios, corner))
    )


def _gaussian(job: Job, size: float, flat: bool) -> Array:
    """The sigmas of the job's Gaussian PSF, in the plane and along z."""
    z, y, x = job.psf_sigma or np.array(job.psf_sigma_mm or [0] * 3) / size
    return np.array([np.sqrt((x * x + y * y) / 2), 0 if flat else z])


def tolerance_for(job: Job, printers: Printers, size: float) -> float:
    """In voxels. No edge is sharper than the blur, so the default grows with it."""
    if job.surface_tolerance:
        return job.surface_tolerance / size
    return float(max(1.0, _BLUR_TOLERANCE * _edge(printers), printers.row_pitch))


def min_feature_for(job: Job, printers: Printers, size: float) -> float:
    """In voxels. Nothing finer than the blur can be drawn, so the default grows with it too."""
    if job.min_feature is not None:
        return job.min_feature / size
    return float(max(_FEATURE_PIXELS * printers.pixel, _FEATURE_SIGMAS * _edge(printers)))


def _edge(printers: Printers) -> float:
    """The sigma of a Gaussian that blurs an edge as much as the worst printer and the resin do."""
    across = max(s.blur_across for s in printers.scenarios) / printers.magnification
    along, kernel = max(s.blur_along for s in printers.scenarios), printers.kernel
    widest = max(kernel.edge(across, kernel.across), kernel.edge(along, kernel.along))
    return float(np.hypot(widest, printers.defocus / 2))  # its root mean square over the vial
