"""A job's vial, before there is a grid."""

from ..physics.light.medium import Medium
from .printer import Vial


def medium_in_mm(job: Vial, inner_radius: float) -> Medium:
    resin = job.resin_index or 1.0
    return Medium(
        inner_radius, inner_radius + job.vial_wall, job.vial, job.attenuation,
        resin, job.wall_index or resin, job.bath_index,
    )  # fmt: skip
