"""The simulated print, as a mesh."""

from pathlib import Path

import numpy as np
import trimesh
from skimage.measure import marching_cubes

from ..errors import InputError
from ..geometry.volume import Target
from ..printing.print_volume import PrintVolume


def write_cured_part(
    path: Path, volume: PrintVolume, target: Target, exposure: float, shrinkage: float
) -> None:
    """On the mean of the scenarios, in mm: turned as its design is, and as large as the print."""
    dose, size = np.pad(volume.doses.mean(axis=0) * exposure, 1), target.voxel_size or 1.0
    if dose.max() <= 1:
        raise InputError(f"exposure: nothing cures at {exposure:g} of the best exposure")
    corners, faces, _, _ = marching_cubes(dose, 1.0)
    places = (corners[:, ::-1] - 1) * volume.spacing + [axis[0] for axis in volume.axes]
    if target.shape[0] == 1:  # a 2D target is one voxel thick
        places[:, 2] /= np.ptp(places[:, 2])
    if target.to_design is None:  # from the axis and the grid's bottom
        places = (places + np.array([0, 0, target.shape[0] / 2])) * size
    else:
        places = trimesh.transform_points(places - target.shift[::-1], target.to_design)
        places *= size / abs(np.linalg.det(target.to_design)) ** (1 / 3)  # the job's scale
    mesh = trimesh.Trimesh(places * (1 - shrinkage), faces)
    if mesh.volume < 0:
        mesh.invert()
    mesh.export(path, file_type="stl")
