"""Where a scene has no resin, or none whose dose is read well."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Array
from ..arrays.grid import box_of, voxels_at
from ..geometry.volume import Target
from ..operators.printers import Printers
from ..physics.light.metal import Metal
from ..physics.light.scene import Scene
from ..physics.light.surfaces import Mesh, Outline, Prism

CLEARANCE = 0.5  # voxels from an insert or a tube
_SIDES = 34
Obstacle = Callable[[Array], Array]


def obstacles_of(printers: Printers, target: Target) -> tuple[Obstacle, ...]:
    scene = printers.scene
    found, wall = [near(surface.outline) for surface in scene.tube[:1]], scene.inner_wall
    if not scene.walls[-1].is_centred_rod:
        found.append(lambda points: ~wall.contains(points))
    if scene.height < np.inf:
        found.append(lambda points: np.abs(points[:, 2]) > scene.height / 2)
    return *found, *(printers.near_inserts or inserts_of(scene, target))


def inserts_of(scene: Scene, target: Target) -> list[Obstacle]:
    if target.insert is None or target.meshes.keys() - {"outer", "inner"}:
        return [_near_inserts(scene)] if scene.inserts else []
    from scipy import ndimage  # slow to import

    return [partial(voxels_at, ndimage.binary_dilation(target.insert))]


def _near_inserts(scene: Scene) -> Obstacle:
    """A cavity that holds resin takes back what lies well within it."""
    bodies = [near(insert.outline) for insert in scene.inserts if insert.resin < 0]
    cavities = [near(insert.outline, -CLEARANCE) for insert in scene.inserts if insert.resin > 0]

    def count(obstacles: list[Obstacle], points: Array) -> Array:
        return sum((obstacle(points) for obstacle in obstacles), np.zeros(len(points), np.int8))

    return lambda points: count(bodies, points) > count(cavities, points)


def shut_in(scene: Scene) -> Obstacle:
    """Resin with an opaque mesh on every side, as in the bore of a needle."""
    opaque = (insert.outline for insert in scene.inserts if isinstance(insert.material, Metal))
    meshes = [outline for outline in opaque if isinstance(outline, Mesh)]

    def obstacle(points: Array) -> Array:
        left = np.arange(len(points) if meshes else 0)
        for turn in np.arange(_SIDES) * np.pi * (3 - 5**0.5):  # each far from those before it
            if len(left):
                way = np.tile([np.cos(turn), np.sin(turn), 0], (len(left), 1))
                left = left[
                    np.min([mesh.meet(points[left], way)[0] for mesh in meshes], 0) < np.inf
                ]
        return np.bincount(left, minlength=len(points)) > 0

    return obstacle


def near(outline: Outline, clearance: float = CLEARANCE) -> Obstacle:
    """What lies in it, once it has grown by the `clearance`."""
    if isinstance(outline, Prism):
        return lambda points: outline.depth(points) > -clearance
    return _near_mesh(outline, clearance)


def _near_mesh(mesh: Mesh, clearance: float) -> Obstacle:
    from ..geometry.nearest import box_tree, offsets  # Numba is slow to import
    from ..geometry.solid import Solid

    tree, solid = box_tree(mesh.triangles), Solid.of(np.ascontiguousarray(mesh.triangles))
    low, high = box_of(mesh.triangles) + np.array([[-1], [1]])

    def obstacle(points: Array) -> Array:
        found = np.ones(len(points), bool)
        for axis in range(3):
            found &= (points[:, axis] > low[axis]) & (points[:, axis] < high[axis])
        candidates = points[found]
        distances = np.linalg.norm(offsets(tree, candidates, 1.0), axis=1)
        found[found] = np.where(solid.contains(candidates), distances, -distances) > -clearance
        return found

    return obstacle
