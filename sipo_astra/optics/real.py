"""The range of printers that a job stands for."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..job.settings import Job
from .alignment import Placement
from .model import Optics
from .scenarios import RealOptics, Scenario

_USUAL_BLUR, _USUAL_AXIS_ERROR = (0.3, 0.5), 1.0  # pixels
# Diffusion grows as the root of the time, which an exposure window lets vary by some 6% each way.
_DIFFUSION_RANGE = 0.03
_BLUR_TOLERANCE = 0.65  # sigmas. A wider one lets the window be bought with a misplaced surface.
_HIDING_DIFFUSION = 1.5  # times the lens's blur, beyond which the lens makes no difference
_WIDEST = 50  # voxels


def real_optics(
    job: Job, optics: Optics, slices: int, voxel_size: float | None, placement: Placement | None
) -> RealOptics:
    """The sharpest printer, and the most blurred with its axis off to either side.

    A `placement` adds the blur of its corrections, for patterns that have yet to become frames.
    """
    size, beams = voxel_size or 1.0, optics.beams
    pixel = beams.pitch
    if job.printer and not job.pixel_size:
        pixel = job.printer.pixel_size / size * (beams.lens.narrowing if beams.lens else 1)
    across = np.array(job.lens_blur or np.multiply(_USUAL_BLUR, pixel * size)) / size
    along = np.array(job.lens_blur_along) / size if job.lens_blur_along else across
    error = _USUAL_AXIS_ERROR * pixel if job.axis_error is None else job.axis_error / size
    for name, value in (
        ("lens_blur", across[1]),
        ("lens_blur_along", along[1]),
        ("axis_error", error),
    ):
        if value > _WIDEST and getattr(job, name):
            raise InputError(f"{name}: is in mm, and {value * size:g} mm is {value:.0f} voxels")
    diffusion = np.array(_diffusion(job, optics, size, flat=slices == 1))
    real = RealOptics(optics, slices, (), tuple(diffusion * (1 - _DIFFUSION_RANGE)))
    # The widest diffusion differs so little from the least that it can count as more lens blur.
    more = 2 * np.sqrt(_DIFFUSION_RANGE) * diffusion * [real.magnification, 1]
    across, along = np.hypot(across, [0, more[0]]), np.hypot(along, [0, more[1]])
    if placement:
        pixels = beams.pitch / placement.zoom[1], real.row_pitch / placement.zoom[0]
        moved = np.sqrt(placement.resampling) * np.array(pixels)[:, None]
        across, along = np.hypot(across, moved[0]), np.hypot(along, moved[1])
    blurs = [(float(a), float(b)) for a, b in zip(across, along, strict=True)]
    scenarios = [Scenario(*blurs[0]), Scenario(*blurs[1], error), Scenario(*blurs[1], -error)]
    steps = np.diff(beams.angles_deg)
    steady = bool(np.abs(np.abs(steps) - 360 / len(beams.angles_deg)).max(initial=0) < 1e-3)
    turn = float(steady) if job.frame_turn is None else job.frame_turn
    return replace(real, scenarios=tuple(dict.fromkeys(scenarios)), frame_turn=turn)


def with_sharp_offset(real: RealOptics) -> RealOptics:
    """The scenarios of a solve, which would exploit a sharp lens whose axis is always true.

    The two sides differ little, and their mean costs half as much. Whatever meets a limit on both
    meets it on their mean, so the bound holds.
    """
    sharp, blurred = real.scenarios[0], real.scenarios[-1]
    hidden = real.diffusion[0] * real.magnification > _HIDING_DIFFUSION * blurred.blur_across
    if hidden or not blurred.axis_offset or replace(blurred, axis_offset=0.0) == sharp:
        return real
    corner = replace(sharp, axis_offset=abs(blurred.axis_offset), both_ways=True)
    return replace(real, scenarios=(*real.scenarios, corner))


def _diffusion(job: Job, optics: Optics, size: float, flat: bool) -> tuple[float, float]:
    """A measured PSF counts as the Gaussian with its standard deviations."""
    if job.psf is not None and optics.psf:
        z, y, x = optics.psf.sigmas
    else:
        spread = np.sqrt(2 * (job.diffusion or 0) * (job.print_seconds or 0))
        z, y, x = job.psf_sigma or np.array(job.psf_sigma_mm or [spread] * 3) / size
    return float(np.sqrt((x * x + y * y) / 2)), float(0 if flat else z)


def tolerance_for(job: Job, real: RealOptics, size: float) -> float:
    """In voxels. No edge is sharper than the blur, so the default grows with it."""
    if job.surface_tolerance:
        return job.surface_tolerance / size
    across = max(s.blur_across for s in real.scenarios) / real.magnification
    widest = max(np.hypot(across, real.diffusion[0]), real.widest_along)
    widest = np.hypot(widest, real.defocus / 2)  # its root mean square over the vial
    return float(max(1.0, _BLUR_TOLERANCE * widest, real.row_pitch))
