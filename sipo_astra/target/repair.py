"""Make a triangle soup a closed, consistently wound surface, so that inside has a meaning."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Array
from ..errors import InputError

_WELD = 2.0**-20  # of the mesh's size
_MOST_PATCHED = 0.45  # of its area


@dataclass(frozen=True)
class _Edges:
    """Each triangle's three edges, triangle by triangle."""

    start: Array
    end: Array
    group: Array  # the same for edges between the same two vertices

    @classmethod
    def of(cls, faces: Array) -> "_Edges":
        start, end = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
        key = np.minimum(start, end) * (faces.max() + 1) + np.maximum(start, end)
        return cls(start, end, np.unique(key, return_inverse=True)[1])


def solidify(name: str, triangles: Array, notes: list[str]) -> tuple[Array, Array]:
    """The solid is then wherever the surface winds around a point. Also gives each one's body."""
    vertices, faces = _weld(triangles)
    if not len(faces):
        raise InputError(f"{name}: its triangles have no area")
    faces, mixed = _wind_alike(vertices, faces)
    area, count = areas(vertices[faces]).sum(), len(faces)
    vertices, faces = _patch_holes(vertices, faces)
    triangles = vertices[faces]
    # Summed as vectors for each hole, so that a crack along a seam counts for nothing.
    holes = [np.bincount(faces[count:, 2], axis) for axis in normals(triangles[count:]).T]
    patched = np.linalg.norm(holes, axis=0).sum() / 2
    if patched > _MOST_PATCHED * area:
        raise InputError(f"{name}: is an open surface, not a solid: it has no inside to print")
    if patched > 1e-6 * area:
        notes.append(
            f"{name}: has {len(faces) - count} open edges. The holes, {patched / area:.2%} of its "
            "surface, were closed flat."
        )
    shell = _components(faces[:, :2].ravel(), faces[:, 1:].ravel(), len(vertices))[faces[:, 0]]
    flipped, bodies = _inside_out(
        name, triangles, shell, np.isin(shell, shell[:count][mixed]), notes
    )
    triangles[flipped] = triangles[flipped, ::-1]
    return triangles, bodies


def normals(triangles: Array) -> Array:
    """Outward, and as long as twice the area."""
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])


def areas(triangles: Array) -> Array:
    return np.asarray(np.linalg.norm(normals(triangles), axis=1) / 2)


def _components(left: Array, right: Array, count: int) -> Array:
    links = sparse.coo_matrix((np.ones(len(left), bool), (left, right)), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1])


def _weld(triangles: Array) -> tuple[Array, Array]:
    corners = triangles.reshape(-1, 3)
    step = max(float(np.ptp(corners, axis=0).max()) * _WELD, 1e-300)
    cells = np.rint((corners - corners.min(axis=0)) / step).astype(np.int64)
    _, first, index = np.unique(
        cells @ [1, 1 << 21, 1 << 42], return_index=True, return_inverse=True
    )
    faces = index.reshape(-1, 3)
    return corners[first], faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]


def _wind_alike(vertices: Array, faces: Array) -> tuple[Array, Array]:
    """Turn each patch's triangles the way that most of its area faces. Also says which turned."""
    edges, count = _Edges.of(faces), len(faces)
    order = np.argsort(edges.group, kind="stable")
    one, other = order[np.bincount(edges.group)[edges.group[order]] == 2].reshape(-1, 2).T
    clash = edges.start[one] == edges.start[other]
    # Each triangle stands twice, as it is and turned; neighbours link the versions that agree.
    left = np.r_[one // 3, one // 3 + count]
    right = np.r_[other // 3 + count * clash, other // 3 + count * ~clash]
    side = _components(left, right, 2 * count)
    support = np.bincount(side[:count], areas(vertices[faces]), minlength=side.max() + 1)
    own, opposite = side[:count], side[count:]
    turn = (support[own] < support[opposite]) | (
        (support[own] == support[opposite]) & (own > opposite)
    )
    return np.where(turn[:, None], faces[:, ::-1], faces), turn


def _patch_holes(vertices: Array, faces: Array) -> tuple[Array, Array]:
    """Close each loop of unmatched edges with a fan about its middle."""
    edges = _Edges.of(faces)
    net = np.bincount(edges.group, np.where(edges.start < edges.end, 1, -1)).astype(int)
    ends = np.zeros((len(net), 2), int)
    ends[edges.group] = np.sort(np.stack([edges.start, edges.end], axis=1), axis=1)
    rims = np.repeat(np.where(net[:, None] > 0, ends[:, ::-1], ends), np.abs(net), axis=0)
    if not len(rims):
        return vertices, faces
    loop = np.unique(
        _components(rims[:, 0], rims[:, 1], len(vertices))[rims[:, 0]], return_inverse=True
    )[1]
    middles = np.stack([np.bincount(loop, axis) for axis in vertices[rims[:, 0]].T], axis=1)
    fans = np.column_stack([rims, len(vertices) + loop])
    return np.vstack([vertices, middles / np.bincount(loop)[:, None]]), np.vstack([faces, fans])


def _inside_out(
    name: str, triangles: Array, shell: Array, mixed: Array, notes: list[str]
) -> tuple[Array, Array]:
    """The triangles of shells that face the wrong way, and each triangle's body.

    A cavity rightly faces inwards, and belongs to the body around it.
    """
    bodies = shell.copy()
    order = np.argsort(shell, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(shell[order])) + 1)
    cones = (normals(triangles) * (triangles[:, 0] - triangles[0, 0])).sum(axis=1)
    members.sort(key=lambda faces: -abs(cones[faces].sum()))
    volumes = np.array([cones[faces].sum() for faces in members])
    low = np.array([triangles[faces].min(axis=(0, 1)) for faces in members])
    high = np.array([triangles[faces].max(axis=(0, 1)) for faces in members])
    turned, flipped, buried = volumes < 0, np.zeros(len(triangles), bool), 0
    for index, faces in enumerate(members):
        around = np.flatnonzero(
            ((low[:index] < low[index]) & (high[:index] > high[index])).all(axis=1)
        )
        probes = triangles[faces].reshape(-1, 3)
        probes = probes[np.r_[probes.argmin(axis=0), probes.argmax(axis=0)]]
        holders = (
            i for i in around[::-1] if all(_encloses(triangles[members[i]], p) for p in probes)
        )
        parent = next(holders, None)
        if parent is not None:
            parent_is_solid = (volumes[parent] > 0) != turned[parent]
            turned[index] = turned[parent]
            if mixed[faces[0]] or mixed[members[parent][0]]:  # its winding says nothing
                turned[index] = (volumes[index] > 0) == parent_is_solid
            buried += parent_is_solid and (volumes[index] > 0) != turned[index]
            if (volumes[index] > 0) == turned[index]:
                bodies[faces] = bodies[members[parent][0]]
        flipped[faces] = turned[index]
    if buried:
        notes.append(
            f"{name}: {buried} of its bodies lie wholly inside another and face outwards, so they "
            "were united with it. A cavity's surface must face inwards; or see --insert-bodies."
        )
    return flipped, bodies


def _encloses(triangles: Array, point: Array) -> bool:
    """By the solid angle that the surface fills, seen from the point."""
    a, b, c = np.moveaxis(triangles - point, 1, 0)
    la, lb, lc = (np.linalg.norm(corner, axis=1) for corner in (a, b, c))
    below = la * lb * lc + (a * b).sum(1) * lc + (b * c).sum(1) * la + (c * a).sum(1) * lb
    return bool(abs(np.arctan2((a * np.cross(b, c)).sum(1), below).sum()) > np.pi)
