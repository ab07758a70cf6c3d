"""A vial that is given as two meshes, in mm about its own centre."""

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..geometry.mesh_files import read_bodies
from ..job.settings import Job
from ..physics.light.surfaces import Mesh

_FINE = 100  # steps in the vial's radius, by which it is judged round


def read_vial(job: Job, notes: list[str]) -> tuple[Job, dict[str, Array]]:
    """The job with the vial's own sizes, and both surfaces, unless they are round."""
    surfaces = [
        np.concatenate([body.triangles for body in read_bodies(path, job.units, notes)])
        for path in job.vial_meshes
    ]
    outer, inner = (Mesh(surface).reach(np.inf) for surface in surfaces)
    if not Mesh(surfaces[1]).contains(np.zeros((1, 3)))[0] or outer <= inner:
        raise InputError(
            "vial_meshes: expected the outer surface and then the inner one, with the origin on "
            "the axis and in the resin"
        )
    if job.vial_diameter and abs(job.vial_diameter / (2 * inner) - 1) > 0.01:
        notes.append("The vial's meshes take the place of its diameter and its wall.")
    changes = {"vial": "round", "vial_diameter": 2 * inner, "vial_wall": outer - inner}
    rods = [Mesh(surface * _FINE / inner).as_rod(_FINE) for surface in surfaces]
    if all(rod and not any(rod.centre) for rod in rods):
        return job.model_copy(update=changes | {"vial_meshes": ()}), {}
    return job.model_copy(update=changes), dict(zip(("outer", "inner"), surfaces, strict=True))
