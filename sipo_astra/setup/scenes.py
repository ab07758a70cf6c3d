"""A job's scene, on the grid that its target got."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..arrays.grid import centres
from ..arrays.runs import slabs
from ..errors import InputError
from ..geometry.shells import shells_of, surface_of
from ..geometry.volume import Target
from ..job.inserts import MetalInsert
from ..job.settings import Job
from ..job.vial import medium_in_mm
from ..physics.light.glass import Glass
from ..physics.light.metal import Metal
from ..physics.light.scattering import Scattering
from ..physics.light.scene import Scene, Surface, walls_of
from ..physics.light.surfaces import ROUND, Mesh, Outline, Prism

_MOST_SHELLS = 8  # of one insert, beyond which they are one surface
_BEYOND_THE_GRID = 16  # voxels, up to which a simulation looks


def scene_of(job: Job, target: Target, size: float) -> Scene:
    radius = (job.vial_diameter or (target.shape[1] - 1) * size) / 2
    medium = medium_in_mm(job, radius).in_units_of(size)
    scene, resin = Scene.of(medium), medium.resin_index
    if job.vial_meshes:
        outer, inner = (Mesh(_triangles(target, side)) for side in ("outer", "inner"))
        scene = replace(
            scene, walls=walls_of(outer, inner, (job.bath_index, medium.wall_index, resin))
        )
    if job.inner_tube:
        glass, radii = job.tube_index or medium.wall_index, np.divide(job.inner_tube, 2 * size)
        materials = Glass(glass, resin), Glass(job.tube_fill_index, glass)
        tube = (Surface(Prism(ROUND, float(r)), m) for r, m in zip(radii, materials, strict=True))
        scene = replace(scene, tube=tuple(tube))
    g = job.anisotropy
    scattering = Scattering(job.scattering * size, 0.0 if g == "rayleigh" else g, g == "rayleigh")
    if job.vial_height and job.vial_height / size < target.shape[0] + 2 * _BEYOND_THE_GRID:
        scene = replace(scene, height=job.vial_height / size)
    return replace(scene, inserts=tuple(_inserts(job, target, resin)), scattering=scattering)


def _inserts(job: Job, target: Target, resin: float) -> list[Surface]:
    found, half = list[Surface](), target.shape[0] / 2

    def add(shells: list[Array], material: Glass | Metal, resin: int = -1) -> None:
        shells = shells if len(shells) <= _MOST_SHELLS else [np.concatenate(shells)]
        found.extend(Surface(_outline(shell, half), material, resin) for shell in shells)

    if "insert" in target.meshes:
        add(shells_of(_triangles(target, "insert"))[0], Metal())
    elif target.insert is not None and not (job.glass or job.metal):
        found.append(Surface(Mesh(surface_of(target.insert)), Metal()))
    elif job.insert is not None or job.insert_bodies:
        raise InputError("insert: beside glass or metal, it can have no negative volumes")
    for number, metal in enumerate(job.metal):
        add(shells_of(_triangles(target, f"metal {number}"))[0], _metal(metal))
    for number, glass in enumerate(job.glass):
        shells, cavities = shells_of(_triangles(target, f"glass {number}"))
        if glass.fill_index and not cavities:
            raise InputError(
                f"glass: {glass.mesh.name} has no closed cavity to fill; for an open tube on the "
                "axis, see --inner-tube"
            )
        add(shells, Glass(glass.index, glass.outside_index or resin))
        if glass.holds_resin:
            add(cavities, Glass(glass.outside_index or resin, glass.index), resin=1)
        else:
            add(cavities, Glass(glass.fill_index or 1.0, glass.index))
    return found


def _triangles(target: Target, role: str) -> Array:
    """The vial stays on the axis, wherever padding has moved the part."""
    shift = np.array(target.shift[::-1]) * (role not in ("outer", "inner"))
    return target.meshes[role].astype(float) + shift


def _outline(shell: Array, half: float) -> Outline:
    mesh = Mesh(shell)
    return mesh.as_rod(half) or mesh


def _metal(insert: MetalInsert) -> Metal:
    if insert.reflectance is None:
        return Metal(insert.eta or 1.0, insert.k or 0.0, insert.roughness)
    return Metal.reflecting(insert.reflectance, insert.roughness)


def within_walls(scene: Scene, shape: tuple[int, ...]) -> Array:
    """The voxels inside the vial and outside its tube: (z, y, x), or (1, y, x) if all are alike."""
    vial, (count, n, _) = scene.vial, shape
    is_even = scene.inner_wall.is_upright(count / 2) and scene.height >= count
    heights = np.zeros(1) if is_even else centres(count)
    inside, axis = np.empty((len(heights), n, n), bool), centres(n) * (1 - 1e-6)
    for slab in slabs(len(heights), n * n):
        z, y, x = np.meshgrid(heights[slab], axis, axis, indexing="ij")
        inside[slab] = vial.holds_resin(np.c_[x.ravel(), y.ravel(), z.ravel()]).reshape(z.shape)
    return inside
