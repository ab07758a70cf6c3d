"""A part against its printer's picture: how wide a one it reaches, and the helix for a tall one."""

import numpy as np

from ..errors import InputError
from ..geometry.placement import gel_radius
from ..geometry.volume import Target
from ..job.printer import Printer
from ..job.settings import Job
from ..job.vial import picture_edges, picture_reach
from ..physics.light.helix import Helix

_SPARE_ROWS = 4  # that light the resin above and below a part
_SPARE_WIDTH, _OVERLAP = 1.02, 2  # the second is in pixels, past the axis
_MOST_SWEPT = 1.0  # rows, as a sigma: the blur that a lens may add at the part's edge


def picture_rows(job: Job, printer: Printer) -> float:
    """Those that lie evenly about the patterns' centre, however the frames are corrected."""
    tilted = abs(np.radians(job.axis_tilt)) * printer.upright[1]
    return printer.upright[0] - 2 * abs(printer.offset[1]) - float(tilted)


def needs_helix(job: Job, target: Target) -> bool:
    if not ((printer := job.printer) and printer.max_rise and job.formulation == "surface"):
        return False
    layers = np.ptp(np.flatnonzero(target.values.any(axis=(1, 2)))) + 1
    rows = layers * (target.voxel_size or printer.pixel_size) / printer.pixel_size
    return bool(len(target.values) > 1 and rows + _SPARE_ROWS > picture_rows(job, printer))


def helix_for(job: Job, target: Target, printer: Printer, turns: int) -> Helix:
    """Behind a diverging lens fewer rows are lit at once, since the outer ones slope."""
    assert printer.max_rise
    rows = picture_rows(job, printer) - 2
    if job.throw_distance:
        radius = gel_radius(target) * (target.voxel_size or 1.0) / (job.resin_index or 1.0)
        rows = min(rows, _MOST_SWEPT * 12**0.5 * job.throw_distance / max(radius, 1e-9))
    return Helix.fastest(
        job.angle_count,
        turns,
        rows,
        printer.max_rise / printer.pixel_size,
        bool(job.throw_distance),
    )


def check_size(name: str, job: Job, target: Target) -> None:
    """Over a turn, a place needs light on one side of the axis alone."""
    printer, size = job.printer, target.voxel_size or 1.0
    if not (printer and job.within_picture):
        return
    if printer.player != "any" and needs_helix(job, target):
        raise InputError(f"{name}: needs a helix, and the player '{printer.player}' drives no lift")
    if (radius := gel_radius(target) * size) <= (reach := picture_reach(job)):
        return
    width, furthest = printer.upright[1] * printer.pixel_size, max(np.abs(picture_edges(job)))
    offset = job.axis_offset + printer.offset[0] * printer.pixel_size
    needed = abs(offset) + furthest * (_SPARE_WIDTH * radius / reach - 1) + printer.pixel_size
    remedy = f"scale it by {0.9 * reach / radius:.3g}"
    if needed + job.wobble + _OVERLAP * printer.pixel_size < width / 2:
        given = np.copysign(needed, offset) - (offset - job.axis_offset)
        remedy = f"set the picture to one side, for an axis_offset of {given:.3g} mm; or {remedy}"
    raise InputError(
        f"{name}: the part is {2 * radius:.4g} mm wide, and this picture reaches {2 * reach:.4g} "
        f"mm; {remedy}"
    )
