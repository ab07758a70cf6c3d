"""A solid's closed surfaces, one by one, and those of a mask."""

import numpy as np

from ..arrays import Array
from ..arrays.picking import connected
from ..formats.triangles import cones

_FAR = 1e4  # voxels


def shells_of(triangles: Array) -> tuple[list[Array], list[Array]]:
    """The outer surfaces, and those of the cavities. All are turned to face outwards."""
    corners = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
    labels = connected(corners[:, :2].ravel(), corners[:, 1:].ravel(), corners.max() + 1)
    labels = labels[corners[:, 0]]
    shells = np.split(
        triangles[np.argsort(labels, kind="stable")], np.bincount(labels).cumsum()[:-1]
    )
    is_outer = [cones(shell).sum() > 0 for shell in shells]
    pairs = list(zip(shells, is_outer, strict=True))
    return [shell for shell, outer in pairs if outer], [
        shell[:, ::-1] for shell, outer in pairs if not outer
    ]


def filled(triangles: Array) -> Array:
    """Without its cavities."""
    return np.concatenate(shells_of(triangles)[0])


def surface_of(mask: Array) -> Array:
    """Triangles about its centre. What reaches the top or the bottom goes on without end."""
    from skimage.measure import marching_cubes  # slow to import

    padded = np.pad(np.pad(mask, [(1, 1), (0, 0), (0, 0)], "edge"), 1).astype(np.float32)
    corners, faces, *_ = marching_cubes(padded, 0.5)
    corners = (corners - (np.array(padded.shape) - 1) / 2)[:, ::-1]
    corners[:, 2] += np.sign(corners[:, 2]) * _FAR * (np.abs(corners[:, 2]) > len(mask) / 2)
    triangles = corners[faces]
    return triangles if cones(triangles).sum() > 0 else triangles[:, ::-1]
