"""The closed surfaces among some faces.

A patch is a run of faces whose edges have two faces each. Most patches are closed. Those that meet
along edges with more faces make a knot, which divides space into cells.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...arrays.picking import connected
from ...formats.triangles import areas, cones, normals
from .mesh import IndexedMesh, Mends

SHEETS, WALLS = "faces of a sheet with no thickness left out", "inner walls' faces left out"


@dataclass(frozen=True, eq=False)
class Shells:
    mesh: IndexedMesh
    numbers: Array  # for each face
    unsure: Array  # and whether the file's winding says nothing there
    holes: Array  # for each shell: the area that was added to close it
    first_patch: int  # the faces from here on are fans, each about its last vertex


def closed_shells(mesh: IndexedMesh, mends: Mends) -> Shells:
    mesh, copies, net = _single_faces(mesh)
    turn, patches = _wound_alike(mesh, net != 0)
    mesh, net = mesh.turned(turn), np.where(turn, -net, net)
    unsure, shells, kept = net <= 0, patches.copy(), np.ones(len(net), int)
    if (mesh.sharing != 2).any():
        knots = _knots(mesh, patches)
        for knot in np.unique(knots[knots >= 0]):
            members = np.flatnonzero(knots == knot)
            kept[members], sound = _untied(
                mesh.with_faces(mesh.faces[members]), net[members], mends
            )
            shells[members], copies[members] = patches[members[0]], 1 if sound else copies[members]
            unsure[members] &= (kept[members] != 0) & (not sound)
    mends["repeated faces dropped"] += int((copies - 1)[kept != 0].sum())
    mends["faces turned over"] += int((unsure & (net < 0)).sum())
    faces = np.arange(len(kept)).repeat(np.abs(kept))
    mesh = mesh.with_faces(mesh.turned(kept < 0).faces[faces]) if (kept != 1).any() else mesh
    return _patched(mesh, np.unique(shells[faces], return_inverse=True)[1], unsure[faces])


def _single_faces(mesh: IndexedMesh) -> tuple[IndexedMesh, Array, Array]:
    """Each face once, how often it was there, and how many more times this way round than not."""
    if (mesh.sharing <= 2).all():
        return mesh, np.ones(len(mesh.faces), np.int32), np.ones(len(mesh.faces), np.int32)
    _, first, face_of = np.unique(
        np.sort(mesh.faces, axis=1), axis=0, return_index=True, return_inverse=True
    )
    signs, face_of = mesh.directions.reshape(-1, 3).sum(axis=1), face_of.ravel()
    net, order = np.bincount(face_of, signs * signs[first][face_of]).astype(int), np.argsort(first)
    single = mesh.with_faces(mesh.faces[first[order]]).turned(net[order] < 0)
    return single, np.bincount(face_of)[order], np.abs(net[order])


def _wound_alike(mesh: IndexedMesh, votes: Array) -> tuple[Array, Array]:
    """The faces to turn, so that each patch faces the way that most of its area does; the
    patches.
    """
    count, order = len(mesh.faces), np.argsort(mesh.edges, kind="stable").astype(np.int32)
    one, other = order[mesh.sharing[order] == 2].reshape(-1, 2).T
    if not (clash := mesh.starts[one] == mesh.starts[other]).any():
        return np.zeros(count, bool), connected(one // 3, other // 3, count)
    # Each face stands twice, as it is and turned; neighbours link the versions that agree.
    left = np.r_[one // 3, one // 3 + count]
    right = np.r_[other // 3 + count * clash, other // 3 + count * ~clash]
    side = connected(left, right, 2 * count)
    as_given, opposite = side[:count], side[count:]
    support = np.bincount(as_given, areas(mesh.triangles) * votes, minlength=side.max() + 1)
    tied = (support[as_given] == support[opposite]) & (as_given > opposite)
    return (support[as_given] < support[opposite]) | tied, np.minimum(as_given, opposite)


def _knots(mesh: IndexedMesh, patches: Array) -> Array:
    """For each face its knot, or -1 if its patch stands alone."""
    patch_of, count = patches.repeat(3), patches.max() + 1
    branching = (mesh.sharing > 2) & np.isin(patch_of, mesh.rims(patches)[1])
    # A patch that is closed along an edge only touches the others there.
    keys, numbers = np.unique(np.c_[mesh.edges, patch_of][branching], axis=0, return_inverse=True)
    edges, tied = keys[np.bincount(numbers.ravel(), mesh.directions[branching]) != 0].T
    knots = connected(tied, count + edges, count + mesh.edges.max() + 1)[:count]
    return np.where(np.bincount(knots)[knots] > 1, knots, -1)[patches]


def _untied(knot: IndexedMesh, net: Array, mends: Mends) -> tuple[Array, bool]:
    """How many times to take each face, and which way round; and whether the file had that
    right.
    """
    triangles = knot.triangles
    sizes, cells = areas(triangles), _cells(knot)
    volumes = np.bincount(cells.ravel(), np.outer(cones(triangles), [1, -1]).ravel())
    outside = cells == volumes.argmax()
    sheet, hull = outside.all(axis=1), outside[:, 0].astype(int) - outside[:, 1]
    balanced = not np.bincount(knot.edges, knot.directions * net.repeat(3)).any()
    if balanced and net[hull != 0].all() and len(np.unique((hull * np.sign(net))[hull != 0])) < 2:
        mends[SHEETS] += int((sheet & (net == 0)).sum())
        return net, True
    if sizes[sheet].sum() > 0.8 * sizes.sum():  # a hole lets the outside in, so it is patched later
        return np.sign(net), False
    # A cell is empty too if every face around it looks into it.
    facing = 1 if (sizes * hull * np.sign(net)).sum() >= 0 else -1
    against = np.c_[net * facing <= 0, net * facing >= 0]
    empty = outside | (np.bincount(cells.ravel(), against.ravel()) == 0)[cells]
    mends[SHEETS] += int(empty.all(axis=1).sum())
    mends[WALLS] += int((~empty.any(axis=1) & (net != 0)).sum())
    return facing * (empty[:, 0].astype(int) - empty[:, 1]), False


def _cells(knot: IndexedMesh) -> Array:
    """(face, front or back): the cell on that side. Faces are sorted by angle around each edge."""
    vertices, forwards = knot.vertices, knot.directions > 0
    low, high = np.minimum(knot.starts, knot.ends), np.maximum(knot.starts, knot.ends)
    axes, arms = (
        vertices[high] - vertices[low],
        vertices[np.roll(knot.faces, 1, 1).ravel()] - vertices[low],
    )
    first = np.cross(axes, np.eye(3)[np.abs(axes).argmin(axis=1)])
    second = np.cross(axes, first) / np.linalg.norm(axes, axis=1, keepdims=True)
    order = np.lexsort((np.arctan2((arms * second).sum(1), (arms * first).sum(1)), knot.edges))
    starts = np.flatnonzero(np.diff(knot.edges[order], prepend=-1))
    following = np.arange(1, len(order) + 1)
    following[np.r_[starts[1:], len(order)] - 1] = starts
    one, other = order, order[following]
    sides = 2 * (one // 3) + ~forwards[one], 2 * (other // 3) + forwards[other]
    return connected(*sides, 2 * len(knot.faces)).reshape(-1, 2)


def _patched(mesh: IndexedMesh, shells: Array, unsure: Array) -> Shells:
    """Close each shell's loops of unmatched edges with fans about their middles."""
    holes = np.zeros(shells.max(initial=-1) + 1)
    if (mesh.sharing == 2).all() and not np.bincount(mesh.edges, mesh.directions).any():
        return Shells(mesh, shells, unsure, holes, len(shells))
    rims, owners = mesh.rims(shells)
    if not len(rims):
        return Shells(mesh, shells, unsure, holes, len(shells))
    nodes = np.unique(
        rims + owners[:, None].astype(np.int64) * len(mesh.vertices), return_inverse=True
    )[1]
    nodes = nodes.reshape(-1, 2)
    loops = connected(nodes[:, 0], nodes[:, 1], nodes.max() + 1)[nodes[:, 0]]
    middles = np.stack([np.bincount(loops, axis) for axis in mesh.vertices[rims[:, 0]].T], axis=1)
    vertices = np.vstack([mesh.vertices, middles / np.bincount(loops)[:, None]])
    fans = np.c_[rims, len(mesh.vertices) + loops].astype(np.int32)
    # Summed as vectors for each hole, so that a crack along a seam counts for nothing.
    sizes = np.linalg.norm([np.bincount(loops, axis) for axis in normals(vertices[fans]).T], axis=0)
    np.add.at(holes, owners[np.unique(loops, return_index=True)[1]], sizes / 2)
    whole = IndexedMesh(vertices, np.vstack([mesh.faces, fans]))
    return Shells(
        whole, np.r_[shells, owners], np.r_[unsure, np.zeros(len(fans), bool)], holes, len(shells)
    )
