"""The simulated print, as a mesh."""

from pathlib import Path

import numpy as np
import trimesh
from skimage.measure import marching_cubes

from ..analysis.print_volume import PrintVolume


def write_cured_part(path: Path, volume: PrintVolume, slices: int, voxel_size: float) -> None:
    """On the mean of the scenarios. In mm, from the axis and the grid's bottom."""
    corners, faces, _, _ = marching_cubes(np.pad(volume.doses.mean(axis=0), 1), 1.0)
    first = np.array([axis[0] for axis in volume.axes])
    places = (corners[:, ::-1] - 1) * volume.spacing + first
    if slices == 1:  # a 2D target is one voxel thick
        places[:, 2] /= np.ptp(places[:, 2])
    places[:, 2] += slices / 2
    mesh = trimesh.Trimesh(places * voxel_size, faces)
    if mesh.volume < 0:
        mesh.invert()
    mesh.export(path, file_type="stl")
