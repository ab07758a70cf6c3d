"""A scan of a print, as greys on a grid that is small enough to work on. Lengths are in mm."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.measure import marching_cubes

from ...arrays import Array
from ...errors import InputError
from ...files import existing
from ...formats.limits import MESH_SUFFIXES
from ...formats.volumes import Spacing
from ...geometry.mesh_files import read_bodies, solid_of
from ...job.comparison import ScanSettings
from ...job.part import Part
from ...part.scan_files import read_scan

_MOST_VOXELS = 300**3
_SMOOTHING = 0.8  # voxels, against the noise
_SPECK = 0.02  # of the largest piece
_MESH_SAMPLES = 3  # along a voxel's edge


@dataclass(frozen=True, eq=False)
class Scanned:
    name: str
    greys: Array  # (z, y, x): about 0 around the part, and 1 within it
    axes: Array  # a row for each of those: its (x, y, z) step
    threshold: float | None  # in the file's numbers

    @property
    def voxel(self) -> float:
        return float(abs(np.linalg.det(self.axes)) ** (1 / 3))

    @cached_property
    def smooth(self) -> Array:
        """With loose specks taken out."""
        smooth = ndimage.gaussian_filter(self.greys, _SMOOTHING)
        labels = ndimage.label(smooth > 0.5)[0]
        sizes = np.bincount(labels.ravel())
        sizes[0] = 0
        is_speck = (sizes < _SPECK * sizes.max()) & (sizes > 0)
        return np.where(is_speck[labels], np.float32(0.4), smooth)

    @cached_property
    def surface(self) -> Array:
        """(point, xyz). It is open where the scan ends."""
        return marching_cubes(self.smooth, 0.5)[0] @ self.axes

    @cached_property
    def centre(self) -> Array:
        return np.array(ndimage.center_of_mass(self.smooth > 0.5)) @ self.axes

    @property
    def reaches_its_border(self) -> bool:
        return any((self.smooth.take([0, -1], axis) > 0.5).any() for axis in range(3))

    def cells(self, points: Array) -> Array:
        """(z, y, x) indices, as rows."""
        return (points @ np.linalg.inv(self.axes)).T

    def holds(self, points: Array) -> Array:
        cells = self.cells(points).T
        return ((cells > -0.5) & (cells < np.array(self.greys.shape) - 0.5)).all(axis=1)

    def at(self, points: Array) -> Array:
        return ndimage.map_coordinates(self.smooth, self.cells(points), order=1)


def read_scanned(path: Path, settings: ScanSettings, finest: float, notes: list[str]) -> Scanned:
    """Voxels under the `finest` are merged."""
    if existing(path).suffix.lower() in MESH_SUFFIXES:
        return _of_mesh(path, settings, 1.5 * finest, notes)
    part = Part.checked(settings.model_dump(include={"key", "channel", "axes"}))
    scan = read_scan(path, part, notes)
    values = scan.values.max(axis=0) > 0 if scan.segments else scan.values
    spacing = scan.spacing or Spacing((1.0, 1.0, 1.0), in_mm=False)
    if not (spacing.in_mm or settings.voxel_size):
        raise InputError(f"{path}: does not say how large its voxels are; give --voxel-size")
    if min(values.shape) < 8:
        raise InputError(
            f"{path}: is {' x '.join(map(str, values.shape))} voxels, which is no volume"
        )
    steps = np.array(spacing.steps) * (settings.voxel_size or spacing.steps[2]) / spacing.steps[2]
    edge = max(finest, (values.size * steps.prod() / _MOST_VOXELS) ** (1 / 3))
    blocks = np.maximum(1, np.rint(edge / steps).astype(int))
    greys, sign = _merged(values, blocks), -1 if settings.invert else 1
    del scan, values
    directions = np.eye(3) if spacing.directions is None else spacing.directions
    axes = (directions * steps * blocks).T[:, ::-1]
    greys = np.nan_to_num(sign * greys, nan=float(np.nanmin(sign * greys)))
    smooth = ndimage.gaussian_filter(greys, _SMOOTHING)
    cut = _threshold(smooth) if settings.threshold is None else sign * settings.threshold
    if not smooth.min() < cut < smooth.max():
        raise InputError(
            f"{path}: holds no part: its values do not lie on both sides of {sign * cut:g}"
        )
    ground = float(np.median(smooth[smooth < cut][::7]))
    return Scanned(path.name, (greys - ground) / np.float32(2 * (cut - ground)), axes, sign * cut)


def _threshold(smooth: Array) -> float:
    """Midway between the ground and the part. Otsu's may lie in a wide ground's noise."""
    some = smooth.ravel()[:: smooth.size // 2_000_000 + 1]
    low, high = np.quantile(some, [0.3, 0.9995])
    if low == high:
        return float(some.min() + some.max()) / 2
    cut = max(float(threshold_otsu(some)), float(low + high) / 2 - 0.15 * (high - low))
    return float(np.median(some[some < cut]) + np.quantile(some[some >= cut], 0.7)) / 2


def _merged(values: Array, blocks: Array) -> Array:
    """The mean of each block, a layer at a time."""
    (z, y, x), (k, j, i) = np.array(values.shape) // blocks, blocks
    layers = (
        values[n * k : (n + 1) * k, : y * j, : x * i].reshape(k, y, j, x, i) for n in range(z)
    )
    return np.stack([layer.mean(axis=(0, 2, 4), dtype=np.float32) for layer in layers])


def _of_mesh(path: Path, settings: ScanSettings, voxel: float, notes: list[str]) -> Scanned:
    solid = solid_of(read_bodies(path, settings.units, notes))
    low, sides = solid.bodies.min(axis=(0, 1)), np.ptp(solid.bodies, axis=(0, 1))
    voxel = max(voxel, (sides.prod() / _MOST_VOXELS * 4) ** (1 / 3), sides.max() / 600)
    x, y, z = (np.ceil(sides / voxel).astype(int) + 12) * _MESH_SAMPLES
    fine = solid.moved(((solid.triangles - low) / voxel + 6) * _MESH_SAMPLES).voxels((z, y, x))
    return Scanned(
        path.name, _merged(fine, np.full(3, _MESH_SAMPLES)), voxel * np.eye(3)[::-1], None
    )
