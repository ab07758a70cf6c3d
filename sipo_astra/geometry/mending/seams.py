"""Join patches whose rims were meant to meet."""

import numpy as np
from scipy.spatial import KDTree

from ...arrays import Array
from ...arrays.picking import connected
from .mesh import IndexedMesh, Mends, hairline

_BOW = 0.05  # of a side's length: how far a finer rim along the same curve may stray from it
_PARALLEL = 0.9


def sewn(mesh: IndexedMesh, mends: Mends) -> IndexedMesh:
    if not len(before := _open_sides(mesh)):
        return mesh
    gap = hairline(float(np.ptp(mesh.vertices, axis=0).max()))
    mesh = _snapped(mesh, before, gap)
    mesh = mesh.with_faces(np.vstack([mesh.faces, _slivers(mesh, _open_sides(mesh), gap)]))
    if closed := max(0, len(before) - len(_open_sides(mesh))):
        mends["edges joined along seams"] += closed
    return mesh


def _open_sides(mesh: IndexedMesh) -> Array:
    """(side, start or end). A face that is there twice counts once."""
    if (mesh.sharing > 2).any():
        mesh = mesh.with_faces(np.unique(np.sort(mesh.faces, axis=1), axis=0))
    return np.c_[mesh.starts, mesh.ends][mesh.sharing == 1]


def _snapped(mesh: IndexedMesh, sides: Array, gap: float) -> IndexedMesh:
    """Vertices on the rims move together, unless their own sides are as short as the gap."""
    rim, lengths = np.unique(sides), np.full(len(mesh.vertices), np.inf)
    spans = np.linalg.norm(np.diff(mesh.vertices[sides], axis=1), axis=2)
    np.minimum.at(lengths, sides, spans)
    distances, nearest = KDTree(mesh.vertices[rim]).query(
        mesh.vertices[rim], 8, distance_upper_bound=gap
    )
    one, rank = np.nonzero(np.isfinite(distances))
    one, other, distances = rim[one], rim[nearest[one, rank]], distances[one, rank]
    close = distances < 0.4 * np.minimum(lengths[one], lengths[other])
    groups = connected(one[close], other[close], len(mesh.vertices))
    first = np.unique(groups, return_index=True)[1]
    return mesh.with_faces(first[groups][mesh.faces].astype(np.int32)).without_collapsed()


def _slivers(mesh: IndexedMesh, sides: Array, gap: float) -> Array:
    """Faces between each open side and the vertices of another rim that lie along it."""
    found: list[tuple[int, int, int]] = []
    if len(sides):
        starts, ways = mesh.vertices[sides[:, 0]], np.diff(mesh.vertices[sides], axis=1)[:, 0]
        lengths = np.maximum(np.linalg.norm(ways, axis=1), 1e-300)
        ways, ends = ways / lengths[:, None], sides.ravel()
        near = KDTree(mesh.vertices[ends]).query_ball_point(
            starts + ways * lengths[:, None] / 2, lengths / 2
        )
        side, end = (
            np.arange(len(sides)).repeat(list(map(len, near))),
            np.concatenate(near).astype(int),
        )
        offsets = mesh.vertices[ends[end]] - starts[side]
        along = (offsets * ways[side]).sum(axis=1)
        off = np.linalg.norm(offsets - along[:, None] * ways[side], axis=1)
        beside = (off < np.maximum(gap, _BOW * lengths[side])) & (
            ends[end, None] != sides[side]
        ).all(axis=1)
        beside &= np.abs((ways[end // 2] * ways[side]).sum(axis=1)) > _PARALLEL
        order = np.flatnonzero(beside)[np.lexsort((along[beside], side[beside]))]
        for run in np.split(order, np.flatnonzero(np.diff(side[order])) + 1) if len(order) else ():
            first, last = sides[side[run[0]]]
            chain = [*dict.fromkeys(ends[end[run]].tolist()), last]
            found += [(first, chain[k], chain[k + 1]) for k in range(len(chain) - 1)]
    return np.array(found, np.int32).reshape(-1, 3)
