"""A job's vial, before there is a grid."""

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
