"""Close a lattice that was cut off at its box, as marching cubes leaves it.

On each side of the box, the rims and some pieces of the box's edges bound the caps. The normals
say which pieces: those that leave the solid behind the surface.
"""

from collections import Counter
from itertools import product

import numpy as np
from skimage.measure import points_in_poly

from ...arrays import Array
from ...arrays.grid import box_of
from ...arrays.picking import connected
from ...formats.triangles import cones, polygon_triangles
from .mesh import IndexedMesh, Mends

_ON_THE_BOX = 1e-5  # of its size
_SIDES = tuple(product(range(3), range(2)))  # an axis, and its low or high end
_Edges = Counter[tuple[int, int]]  # how often each runs from its lower vertex to its higher


def capped(mesh: IndexedMesh, mends: Mends) -> IndexedMesh:
    if (mesh.sharing == 2).all() or (mesh.sharing > 4).any():
        return mesh
    box, count = box_of(mesh.vertices), len(mesh.vertices)
    slack = _ON_THE_BOX * np.ptp(box, axis=0).max()
    corners = np.array(list(product(*box.T)))
    near = np.abs(mesh.vertices[:, None] - corners).max(axis=2) < slack
    vertices = np.vstack([mesh.vertices, np.where(near.any(axis=0)[:, None], np.nan, corners)])
    on = np.stack([np.abs(vertices[:, axis] - box[end, axis]) < slack for axis, end in _SIDES], 1)
    rims = mesh.rims(np.zeros(len(mesh.faces), int))[0]
    loops = connected(rims[:, 0], rims[:, 1], count)[rims[:, 0]]
    rims = rims[~np.isin(loops, loops[~np.any(on[rims].all(axis=1), axis=1)])]
    sides = on[rims].all(axis=1).argmax(axis=1)
    # A sheet or a pipe has no handles, and a part with open ends has them on a side or two.
    euler = len(np.unique(mesh.faces)) - (mesh.edges.max() + 1) + len(mesh.faces)
    flat = np.mean(np.any(on[mesh.faces].all(axis=1), axis=1))
    if euler >= 0 or len(np.unique(sides)) < 4 or flat > 0.5 or np.ptp(box, axis=0).min() < slack:
        return mesh
    used = np.r_[np.unique(rims), count : count + 8]
    borders = [
        _border(vertices, used[on[used, k] & (on[used].sum(axis=1) > 1)], k) for k in range(6)
    ]
    edges = [_closed(rims[sides == k], borders[k]) for k in range(6)]
    _agree(edges, borders, rims)
    fans = [
        vertices[[borders[k][0], *edge]][None].repeat(abs(n), 0)[:, :: np.sign(n)]
        for k in range(6)
        for edge, n in edges[k].items()
        if n
    ]
    whole = round(
        np.floor(cones(np.concatenate([mesh.triangles, *fans])).sum() / np.ptp(box, axis=0).prod())
    )
    caps = []
    for k in range(6):
        _add_loop(edges[k], borders[k], -whole)
        caps += _filled(vertices, edges[k], k)
    mends["sides of its box closed"] += len(np.unique(sides))
    return IndexedMesh.welded(np.concatenate([mesh.triangles, *caps]))


def _flat(vertices: Array, side: int) -> Array:
    """As that side is seen from outside."""
    axis, end = _SIDES[side]
    return vertices[:, [(axis + 1) % 3, (axis + 2) % 3][:: 1 if end else -1]]


def _border(vertices: Array, numbers: Array, side: int) -> list[int]:
    """The vertices on a side's four edges, anticlockwise."""
    flat = _flat(vertices[numbers], side)
    x, y = (flat - (flat.min(axis=0) + flat.max(axis=0)) / 2).T
    return numbers[np.argsort(np.arctan2(y, x))].tolist()


def _add(edges: _Edges, start: int, end: int, times: int) -> None:
    edges[min(start, end), max(start, end)] += times if start < end else -times


def _add_loop(edges: _Edges, loop: list[int], times: int) -> None:
    for start, end in zip(loop, loop[1:] + loop[:1], strict=True):
        _add(edges, start, end, times)


def _closed(rims: Array, border: list[int]) -> _Edges:
    """The rims on one side, with the pieces of its border that join their ends."""
    edges, arriving, carried = _Edges(), Counter[int](), 0
    for start, end in rims.tolist():
        _add(edges, start, end, 1)
        arriving.update({start: -1, end: 1})
    for start, end in zip(border, border[1:] + border[:1], strict=True):
        _add(edges, start, end, carried := carried + arriving[start])
    return edges


def _agree(edges: list[_Edges], borders: list[list[int]], rims: Array) -> None:
    """Add whole borders, until the pieces along each edge of the box cancel."""
    given = _Edges()
    for start, end in rims.tolist():
        _add(given, start, end, 1)
    for side, other in (2, 0), (3, 0), (4, 0), (5, 0), (1, 2):
        border, shared = borders[side], set(borders[other])
        pieces = zip(border, border[1:] + border[:1], strict=True)
        start, end = next(piece for piece in pieces if shared.issuperset(piece))
        key = min(start, end), max(start, end)
        left = edges[side][key] + edges[other][key] - given[key]
        _add_loop(edges[side], border, -left if start < end else left)


def _filled(vertices: Array, edges: _Edges, side: int) -> list[Array]:
    """The triangles within the anticlockwise loops, and outside the clockwise ones."""
    onward: dict[int, list[int]] = {}
    for edge, times in edges.items():
        start, end = edge[:: 1 if times > 0 else -1]
        onward.setdefault(start, []).extend([end] * abs(times))
    loops = []
    for first in onward:
        path = {first: None}
        while onward[last := next(reversed(path))]:
            if (vertex := onward[last].pop()) in path:  # a loop is cut off where it touches itself
                loops.append([*path][[*path].index(vertex) :])
                path = dict.fromkeys([*path][: [*path].index(vertex)])
            path[vertex] = None
    flat = [_flat(vertices[loop], side) for loop in loops]
    sizes = np.array(
        [(x * np.roll(y, -1) - y * np.roll(x, -1)).sum() for x, y in map(np.transpose, flat)]
    )
    rings = {k: [k] for k in np.argsort(sizes) if sizes[k] > 0}
    for hole in np.flatnonzero(sizes < 0):
        around = (
            k
            for k in rings
            if sizes[k] > -sizes[hole] and points_in_poly(flat[hole], flat[k]).mean() > 0.5
        )
        rings.get(next(around, -1), []).append(hole)
    return [
        vertices[np.concatenate([loops[k] for k in ring])][
            polygon_triangles([flat[k] for k in ring])
        ]
        for ring in rings.values()
    ]
