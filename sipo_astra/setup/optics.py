"""The optics that a job asks for, on the grid that its target got."""

from dataclasses import replace
from math import ceil

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..geometry.volume import Target
from ..job.settings import Job
from ..job.vial import medium_in_mm, picture_edges
from ..operators.optics import Optics
from ..physics.kernel import Kernel
from ..physics.light.beams import Beams
from ..physics.light.corners import Corners
from ..physics.light.helix import Helix
from ..physics.light.lens import Lens
from ..physics.light.medium import Medium
from ..physics.light.scene import Scene
from ..physics.psf import Psf
from ..physics.resin.oxygen import Oxygen
from .picture import picture_rows

_DEFAULT_PSF_SIZE, _WIDEST_PSF = 5, 101
_NEAREST_LENS = 2  # radii of the vial
_WIDEST_DEFOCUS = 12  # voxels
_IN_MM = (
    "attenuation",
    "scattering",
    "corner_margin",
    "vial_diameter",
    "psf_sigma_mm",
    "diffusion",
    "pixel_size",
    "surface_tolerance",
    "min_feature",
    "transition",
    "insert_error",
    "lens_blur",
    "lens_blur_along",
    "axis_error",
    "throw_distance",
    "focus_distance",
    "axis_offset",
    "wobble",
)


def voxel_length(job: Job, voxel_size: float | None) -> float:
    """The voxel's size in mm. Any will do for a job that gives no other length."""
    for setting in _IN_MM if voxel_size is None else ():
        if np.any(getattr(job, setting)):
            raise InputError(f"{setting}: is in mm, so the target needs --voxel-size")
    return voxel_size or 1.0


def lens_in_mm(job: Job) -> Lens | None:
    distance = job.throw_distance or job.focus_distance
    if distance is None or not (job.throw_distance or job.aperture):
        return None
    return Lens(distance, job.focus_distance or distance, job.aperture, bool(job.throw_distance))


def make_psf(job: Job, measured: Array | None, size: float, flat: bool) -> Psf | None:
    """A `flat` target is blurred in its plane only, as a long extrusion would be."""
    if measured is not None:
        return Psf.measured(measured.sum(axis=0, keepdims=True) if flat else measured)
    if job.psf_sigma:
        sigmas, sizes = np.array(job.psf_sigma), [job.psf_size or _DEFAULT_PSF_SIZE] * 3
    else:
        sigmas = np.array(job.psf_sigma_mm or [0] * 3) / size
        sizes = [job.psf_size or 2 * ceil(3 * sigma - 1e-9) + 1 for sigma in sigmas]
    sigmas[0] *= not flat
    if max(sizes) > _WIDEST_PSF:
        raise InputError(
            f"psf: a sigma of {sigmas.max():.3g} voxels is too wide; use larger voxels"
        )
    return Psf.gaussian(list(sigmas), sizes) if sigmas.any() else None


def oxygen_kernel(oxygen: Oxygen, flat: bool) -> Kernel:
    if 6 * (sigma := np.sqrt(2 * oxygen.age)) > _WIDEST_PSF:
        raise InputError(
            f"diffusion: oxygen would spread {sigma:.3g} voxels during the print, which is too "
            "far; it is in mm²/s, and about 0.00015 in most resins. Or use larger voxels"
        )
    kernel = Kernel.round(oxygen.transfer)
    return kernel.in_plane() if flat else kernel


def make_optics(
    job: Job, target: Target, psf: Psf | None, scene: Scene, helix: Helix | None
) -> Optics:
    (count, n, _), shift, size = target.shape, target.shift, voxel_length(job, target.voxel_size)
    listed = not isinstance(job.angles, int)
    angles = np.array(job.angles) if listed else np.linspace(0, 360, job.angles, endpoint=False)  # type: ignore[arg-type]
    medium = _medium(job, n, size)
    lens = _lens(job, medium, size)
    if lens and helix and job.printer:
        lens = replace(lens, sweep=helix.sweep * job.printer.pixel_size * lens.narrowing / size)
    pitch, columns = _columns(job, n, size, medium, lens)
    offsets = np.array(job.column_offset)
    if job.picture:
        columns, offsets[:] = _blocks(job, 0, pitch * size, columns / 2)
    if job.columns and any(shift[1:]):  # a given detector stays where it was, against the part
        theta = np.radians(angles)
        offsets = offsets - (shift[2] * np.cos(theta) + shift[1] * np.sin(theta)) / pitch
    has_medium = bool(
        medium.attenuation or medium.refracts or lens or job.flat_field or job.corner_margin
    )
    has_medium |= target.insert is not None or _has_more(job)
    beams = Beams(
        n, angles, columns, pitch, offsets, medium if has_medium else None, lens, job.light_reversed
    )
    if lens and (blur := lens.blur(beams.travels).max()) > _WIDEST_DEFOCUS:
        raise InputError(
            f"aperture: it blurs the light by {blur * size:.3g} mm, which is {blur:.0f} voxels; "
            "it is a radius in mm, so check it and focus_distance, or use larger voxels"
        )
    place = job.corner_place / size if job.corner_place else medium.outer_radius
    corners = Corners(place, job.corner_margin / size) if job.corner_margin else None
    optics = Optics(
        beams,
        psf,
        insert=target.insert,
        traced=scene if has_medium else None,
        corners=corners,
        wall_radius=medium.inner_radius if job.vial_diameter and medium.shape == "round" else 0.0,
    )
    if job.within_picture and job.printer:
        edges = np.array(picture_edges(job)) * (lens.narrowing if lens else 1) / size
        left, right = sorted(-edges if beams.runs_left else edges)
        optics = replace(optics, picture_span=(left, right))
    return _with_rows(optics, job, count, size, shift[0], helix)


def _has_more(job: Job) -> bool:
    """Than a clear, round vial."""
    return bool(job.scattering or job.inner_tube or job.vial_meshes or job.vial == "square")


def picture_pixel(job: Job) -> float:
    """In mm, at the axis."""
    assert job.picture
    lens = lens_in_mm(job)
    return job.picture.pixel_size * (lens.narrowing if lens else 1)


def block_of(job: Job, size: float) -> int:
    """How many of the picture's pixels lie along one of a pattern's, for voxels of this size."""
    return max(1, round(size / picture_pixel(job)))


def _blocks(job: Job, axis: int, size: float, reach: float) -> tuple[int, float]:
    assert job.picture
    count, offset = job.picture.blocks(axis, block_of(job, size), reach)
    if count < 2:
        raise InputError("voxel_size: the projector's picture would hold under two such pixels")
    return count, offset


def _lens(job: Job, medium: Medium, size: float) -> Lens | None:
    lens, least = lens_in_mm(job), _NEAREST_LENS * medium.outer_radius * size
    if lens and lens.distance < least:
        name = "throw_distance" if lens.diverges else "focus_distance"
        raise InputError(f"{name}: expected at least {least:.3g} mm, which is the vial's width")
    return lens and lens.in_units_of(size)


def _medium(job: Job, n: int, size: float) -> Medium:
    return medium_in_mm(job, (job.vial_diameter or (n - 1) * size) / 2).in_units_of(size)


def _columns(job: Job, n: int, size: float, medium: Medium, lens: Lens | None) -> tuple[float, int]:
    """The columns' pitch in voxels, and how many reach all of the grid."""
    magnification = max(1.0, medium.resin_index / medium.outside_index)
    width = float(n - 1)
    if medium.refracts:
        vial = 2 * medium.outer_radius
        width = vial * (2**0.5 if medium.shape == "square" else 1)
        width = min(width, (n - 1) * magnification) if medium.shape == "round" else width
    width, narrowing = (2 * lens.across_for(width / 2), lens.narrowing) if lens else (width, 1.0)
    if job.picture:
        pitch = block_of(job, size) * picture_pixel(job) / size
        return pitch, ceil(width / pitch) + 1
    if job.pixel_size or not job.printer:
        pitch = (job.pixel_size[0] / size if job.pixel_size else 1.0) * narrowing
        spare = 2 * ceil(np.abs(job.column_offset).max())
        columns = job.columns or ceil(width / pitch - 1e-9) + 1 + spare
        if columns > 16384:
            raise InputError(
                f"pixel_size: the grid would take {columns} columns; the limit is 16384"
            )
        return pitch, columns
    # An odd number of the projector's pixels to a column puts each column on a pixel's centre.
    pixel, frame = job.printer.pixel_size * narrowing / size, job.printer.upright[1]
    pixels = max(1, int((magnification / pixel + 1 + 1e-9) // 2) * 2 - 1)
    pitch = pixels * pixel
    reach = round(2 * max(map(abs, picture_edges(job))) / job.printer.pixel_size)
    columns = min(ceil(width / pitch) + 2, (reach if job.within_picture else frame) // pixels)
    return pitch, job.columns or columns - (columns - frame) % 2


def _with_rows(
    optics: Optics, job: Job, count: int, size: float, shift: float, helix: Helix | None
) -> Optics:
    if job.picture:
        pitch = optics.beams.pitch
        rows, offset = _blocks(job, 1, pitch * size, count / 2 / pitch)
        return optics.with_rows(count, rows, pitch, offset)
    pitch, lens = job.pixel_size[1] / size if job.pixel_size else 1.0, optics.beams.lens
    pitch = pitch * (lens.narrowing if lens else 1) if count > 1 else 1.0
    rows = job.rows or ceil((count - 1) / pitch - 1e-9) + 1 + 2 * ceil(abs(job.row_offset))
    if job.within_picture and job.printer and not (helix or job.rows) and count > 1:
        pixel = job.printer.pixel_size * (lens.narrowing if lens else 1) / size
        rows -= 2 * max(0, ceil((rows - picture_rows(job, job.printer) * pixel / pitch) / 2 - 1e-6))
    if rows > 16384:
        raise InputError(f"pixel_size: the grid would take {rows} rows; the limit is 16384")
    optics = optics.with_rows(
        count, rows, pitch, job.row_offset - (shift / pitch if job.rows else 0)
    )
    if optics.rows and not optics.rows.matrix.any():
        raise InputError("row_offset: the detector lies wholly above or below the part")
    return optics
