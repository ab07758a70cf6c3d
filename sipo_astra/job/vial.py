"""A job's vial, before there is a grid."""

from math import radians
from typing import Any

from ..physics.light.medium import Medium
from .printer import Vial
from .settings import Job


def medium_in_mm(job: Vial, inner_radius: float) -> Medium:
    shape: Any = "mesh" if isinstance(job, Job) and job.vial_meshes else job.vial
    resin = job.resin_index or 1.0
    return Medium(
        inner_radius,
        inner_radius + job.vial_wall,
        shape,
        job.attenuation,
        resin,
        job.wall_index or resin,
        job.bath_index,
    )


def resin_span(job: Job) -> float | None:
    """The diameter of the least circle about the axis that holds the resin, in mm."""
    square = job.vial == "square" and not job.vial_meshes
    return job.vial_diameter and job.vial_diameter * (2**0.5 if square else 1)


def needs_whole_vial(job: Job) -> bool:
    """Whether the grid must cover all of it, however small the part is."""
    return bool(job.as_placed or job.scattering)


def picture_edges(job: Job) -> tuple[float, float]:
    """In mm from the axis, as seen along the light: what the printer can light at every angle."""
    assert job.printer
    (height, width), pixel = job.printer.upright, job.printer.pixel_size
    half = width / 2 * pixel - job.wobble - abs(radians(job.axis_tilt)) * height / 2 * pixel
    half -= pixel * bool(job.axis_offset or job.axis_tilt or job.wobble)  # it is interpolated
    offset = job.axis_offset + job.printer.offset[0] * pixel
    return -half - offset, half - offset


def picture_reach(job: Job) -> float:
    """How far from the axis that is within the resin, in mm."""
    narrowing = (job.throw_distance or 1) / (job.focus_distance or job.throw_distance or 1)
    medium = medium_in_mm(job, (job.vial_diameter or 1) / 2)
    return (
        max(map(abs, picture_edges(job)))
        * (narrowing if job.throw_distance else 1)
        / medium.magnification
    )
