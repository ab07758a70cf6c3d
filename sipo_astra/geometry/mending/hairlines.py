"""Bodies that were meant to touch, and miss each other by a hair."""

import numpy as np

from ...arrays import Array
from ...formats.triangles import normals
from ..solid import Solid
from .mesh import IndexedMesh, Mends, hairline

_PROBES = np.array([[2, 2, 2], [5, 0.5, 0.5], [0.5, 5, 0.5], [0.5, 0.5, 5]]) / 6
_SPREAD = 10  # hairlines: the gap must be as narrow this far around, or two faces merely cross


def closed_up(bodies: list[Array], mends: Mends) -> list[Array]:
    """Each face that looks at another body across a hairline moves out, into that body."""
    every = np.concatenate(bodies)
    gap, solid = hairline(float(np.ptp(every, axis=(0, 1)).max())), Solid.of(every)
    outward = normals(every)
    outward /= np.maximum(np.linalg.norm(outward, axis=1, keepdims=True), 1e-300)

    def faces_a_gap(faces: Array, spots: Array) -> Array:
        found = solid.contains(spots + gap * outward[faces])
        found[found] = ~solid.contains(spots[found] + 1e-3 * gap * outward[faces[found]])
        return found

    moving, faces = np.zeros(len(every), bool), np.arange(len(every))
    for weights in _PROBES:
        facing = faces[faces_a_gap(faces, weights @ every)]
        along = every[facing, 1] - every[facing, 0]
        along *= _SPREAD * gap / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
        steps = along, -along, np.cross(along, outward[facing]), np.cross(outward[facing], along)
        moving[
            facing[
                np.all([faces_a_gap(facing, weights @ every[facing] + s) for s in steps], axis=0)
            ]
        ] = True
    mends["faces moved across hairline gaps between bodies"] += int(moving.sum())
    ends = np.cumsum([len(body) for body in bodies])[:-1]
    parts = zip(bodies, np.split(moving, ends), np.split(outward * gap, ends), strict=True)
    return [_pushed(body, moving, steps) if moving.any() else body for body, moving, steps in parts]


def _pushed(body: Array, moving: Array, steps: Array) -> Array:
    """A vertex goes as far along each axis as any of its faces does, so the body stays closed."""
    mesh = IndexedMesh.welded(body)
    moves = np.zeros((2, *mesh.vertices.shape))
    np.maximum.at(moves[0], mesh.faces[moving], steps[moving, None])
    np.minimum.at(moves[1], mesh.faces[moving], steps[moving, None])
    return (mesh.vertices + moves.sum(axis=0))[mesh.faces]
