"""The part that a dose would cure, as a mesh."""

from pathlib import Path

import numpy as np
import trimesh
from skimage.measure import marching_cubes

from ..arrays import Array, centres


def write_cured_part(path: Path, dose: Array, threshold: float, voxel_size: float) -> None:
    """In mm, with the axis at x = y = 0 and the grid's bottom at z = 0."""
    corners, faces, _, _ = marching_cubes(np.pad(dose, 1), threshold)
    first = centres(dose.shape[1])[0] - 1
    mesh = trimesh.Trimesh((corners[:, ::-1] + [first, first, -0.5]) * voxel_size, faces)
    if mesh.volume < 0:
        mesh.invert()
    mesh.export(path, file_type="stl")
