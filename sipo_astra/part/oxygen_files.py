"""The oxygen that a resin starts with, where it is uneven. Resin saturated with air has 1."""

from pathlib import Path

import numpy as np

from ..arrays import Array
from ..arrays.grid import centres
from ..errors import InputError
from ..formats.arrays import ARRAY_SUFFIXES, read_array
from ..formats.tables import read_tables
from ..geometry.volume import Target
from ..job.settings import Job

_NAMES = r"height|\bz\b|h(ö|oe)he", r"oxygen|o2|level|saturation|sauerstoff"
_MOST = 5.0  # under pure oxygen


def load_oxygen(job: Job, given: Target, padded: Target, notes: list[str]) -> Array:
    """(z, y, x) on the padded grid. Levels by height have sides of 1 in the plane."""
    source = job.oxygen
    name = f"oxygen {source}" if isinstance(source, Path) else "oxygen"
    if isinstance(source, Path) and source.suffix.lower() not in ARRAY_SUFFIXES:
        levels = _by_height(source, padded, notes)
    else:
        array = read_array(source, usual=("oxygen",)) if isinstance(source, Path) else source
        if job.oxygen_box:
            levels = _from_box(name, np.asarray(array, np.float32), job.oxygen_box, padded)
        else:
            levels = _on_grid(name, np.asarray(array, np.float32), job.axes, given, padded)
    if not np.isfinite(levels).all() or levels.min() < 0 or levels.max() > _MOST:
        raise InputError(
            f"{name}: expected levels from 0 to {_MOST:g}, where resin saturated with air has 1; "
            f"these reach from {levels.min():g} to {levels.max():g}"
        )
    if levels.min() + job.polymer_dose < 0.01:
        raise InputError(f"{name}: with no oxygen and no polymer dose, resin would gel in the dark")
    return levels.astype(np.float32)


def _by_height(path: Path, target: Target, notes: list[str]) -> Array:
    table = read_tables(path)[0]
    if "depth" in table.heading:
        raise InputError(f"oxygen {path}: give heights up from the part's bottom, not depths")
    if target.voxel_size is None:
        raise InputError("oxygen: its heights are in mm, so the target needs --voxel-size")
    column, levels = table.columns(_NAMES, "'height' and 'oxygen'", None, notes)
    heights, height_of = np.unique(column.in_unit("mm"), return_inverse=True)
    if not len(heights):
        raise InputError(f"oxygen {path}: has no row with both a height and a level")
    means = np.bincount(height_of, levels.shares) / np.bincount(height_of)
    z, used = centres(target.shape[0]), np.flatnonzero(target.values.any(axis=(1, 2)))
    z = (z - z[used[0]] + 0.5) * target.voxel_size
    if heights[0] > z[used[0]] or heights[-1] < z[used[-1]]:
        notes.append(
            f"{path.name} gives the oxygen from {heights[0]:g} to {heights[-1]:g} mm up, and the "
            f"part is {z[used[-1]] + target.voxel_size / 2:.3g} mm high. Beyond, the nearest "
            "level holds."
        )
    return np.interp(z, heights, means)[:, None, None]


def _from_box(name: str, levels: Array, box: tuple[float, ...], target: Target) -> Array:
    """From the (z, y, x) cells of a box about the vial's centre. Beyond it the nearest one
    holds.
    """
    levels = levels[..., 0] if levels.ndim == 4 and levels.shape[3] == 1 else levels
    if levels.ndim != 3:
        raise InputError(f"{name}: its shape is {levels.shape}; expected the sensor's cells")
    places = (
        (centres(count) * (target.voxel_size or 1) / side + 0.5) * cells
        for count, side, cells in zip(target.shape, box[::-1], levels.shape, strict=True)
    )
    cells = (
        at.astype(int).clip(0, side - 1) for at, side in zip(places, levels.shape, strict=True)
    )
    return levels[np.ix_(*cells)]


def _on_grid(name: str, levels: Array, axes: str, given: Target, padded: Target) -> Array:
    if levels.ndim == 3:
        levels = levels.transpose([axes.index(axis) for axis in "zyx"])
    levels = (
        levels[:, None, None] if levels.ndim == 1 else levels[None] if levels.ndim == 2 else levels
    )
    for target in (padded, given) if levels.ndim == 3 else ():
        if all(
            side in (1, wanted) for side, wanted in zip(levels.shape, target.shape, strict=True)
        ):
            more = np.subtract(padded.shape, target.shape)
            before = np.rint(more / 2 + np.subtract(padded.shift, target.shift)).astype(int)
            widths = np.c_[before, more - before] * (np.array(levels.shape) > 1)[:, None]
            return np.pad(levels, widths, "edge")
    raise InputError(
        f"{name}: its shape is {levels.shape}; expected the target's {given.shape}, or one level "
        "for each of its slices"
    )
