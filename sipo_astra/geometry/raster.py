"""A closed surface becomes voxels. Coordinates here are (x, y, z) voxel indices."""

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from ..device.compiling import inlined, kernel
from ..device.meshes import NUDGE
from ..formats.triangles import normals

_MOST_SAMPLES = 200_000


def rasterise(triangles: Array, shape: tuple[int, int, int]) -> Array:
    """The (z, y, x) voxels whose centres the surface winds around."""
    winding = np.zeros(shape, np.int8)
    _mark_crossings(np.ascontiguousarray(triangles - NUDGE), winding)
    running = np.zeros(shape[1:], np.int8)
    for plane in winding:
        running += plane
        plane[...] = running != 0
    return winding.view(bool)


@inlined
def side_of_edge(triangles: Array, t: int, start: int, end: int, x: float, y: float) -> float:
    """Twice the signed area. Both triangles at an edge get the very same number."""
    ax, ay = triangles[t, start, 0] - x, triangles[t, start, 1] - y
    bx, by = triangles[t, end, 0] - x, triangles[t, end, 1] - y
    return ax * by - bx * ay


@kernel(error_model="numpy", _nrt=False)
def _mark_crossings(triangles: Array, winding: Array) -> None:
    depth, height, width = winding.shape
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        left, right = max(min(a[0], b[0], c[0]), 0.0), min(max(a[0], b[0], c[0]), width - 1.0)
        near, far = max(min(a[1], b[1], c[1]), 0.0), min(max(a[1], b[1], c[1]), height - 1.0)
        for y in range(int(np.ceil(near)), int(np.floor(far)) + 1):
            for x in range(int(np.ceil(left)), int(np.floor(right)) + 1):
                wa = side_of_edge(triangles, t, 1, 2, float(x), float(y))
                wb = side_of_edge(triangles, t, 2, 0, float(x), float(y))
                wc = side_of_edge(triangles, t, 0, 1, float(x), float(y))
                if (wa * wb > 0) & (wa * wc > 0):
                    z = np.ceil((wa * a[2] + wb * b[2] + wc * c[2]) / (wa + wb + wc))
                    if z < depth:
                        winding[int(max(z, 0.0)), y, x] += -1 if wa > 0 else 1


def thinnest_wall(triangles: Array, solid: Array) -> tuple[float, Array] | None:
    """The thickness and the (z, y, x) place of walls thinner than a voxel, if there are any."""
    outward = normals(triangles)
    area = np.linalg.norm(outward, axis=1) / 2
    count = int(np.clip(2 * area.sum(), 1000, _MOST_SAMPLES))
    random = np.random.default_rng(0)
    face = np.searchsorted(area.cumsum(), random.uniform(0, area.sum(), count)).clip(
        0, len(area) - 1
    )
    points = np.einsum("sc,scx->sx", random.dirichlet([1, 1, 1], count), triangles[face])
    outward = outward[face] / (2 * area[face, None] + 1e-300)
    # Scaled normals are three more coordinates, so the nearest sample is one that faces away.
    spacing = max(1.0, float(np.sqrt(area.sum() / count)))
    tree = KDTree(np.hstack([points, 3 * spacing * outward]), balanced_tree=False)
    wanted = np.hstack([points - outward / 2, -3 * spacing * outward])
    distance, other = tree.query(wanted, distance_upper_bound=spacing, workers=-1)
    reached = np.flatnonzero(np.isfinite(distance))
    thickness = ((points[reached] - points[other[reached]]) * outward[reached]).sum(axis=1)

    def is_empty(at: Array) -> Array:
        voxel = np.rint(at[:, ::-1]).astype(int)
        inside = ((voxel >= 0) & (voxel < solid.shape)).all(axis=1)
        return ~(inside & solid[tuple(voxel.clip(0, np.array(solid.shape) - 1).T)])

    thin = (thickness > 1e-3) & (thickness < 0.98)
    # Where two bodies overlap a little, their faces make a wall that is no real one.
    thin &= is_empty(points[reached] + outward[reached]) & is_empty(
        points[reached] - 2 * outward[reached]
    )
    if thin.sum() * area.sum() / count < 4:  # the tip of an edge
        return None
    pick = np.argsort(thickness[thin])[thin.sum() // 10]
    place = (
        np.rint(points[reached][thin][pick, ::-1]).astype(int).clip(0, np.array(solid.shape) - 1)
    )
    return float(thickness[thin][pick]), place
