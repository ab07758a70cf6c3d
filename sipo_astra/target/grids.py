"""Arrays, images, stacks and scans become a target with cubic voxels."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import existing
from ..job.resin import resin_of
from ..job.settings import Job
from .formats.arrays import ARRAY_SUFFIXES, array_names, read_array
from .formats.scans import dicom_files, is_nifti, read_dicom, read_nifti
from .formats.stacks import Spacing, chosen_channel
from .limits import IMAGE_SUFFIXES, MESH_SUFFIXES, check_grid
from .volume import BINARY_RESPONSE, Target

_MESH_ONLY = (
    "resolution", "units", "scale", "height", "fit", "rotate", "body", "part_bodies",
    "insert_bodies", "protect_bodies", "body_responses", "subtract", "copies", "place", "orient",
)  # fmt: skip
_FEW_LEVELS = 16


@dataclass(frozen=True)
class _Grid:
    values: Array  # bool, or the responses wanted
    levels: Array  # the greys that they came from, higher in the part
    outline: float | None = None  # the level that they were cut at, if one was given
    spacing: Spacing | None = None


def grid_target(name: str, job: Job) -> Target:
    for setting in _MESH_ONLY:
        if getattr(job, setting) != Job.model_fields[setting].default:
            raise InputError(
                f"{setting}: applies to meshes only, and {name} already has its voxels"
            )
    notes: list[str] = []
    grid, size = _read(name, job, notes), job.voxel_size
    if size is None and name.lower().endswith(".npz") and "voxel_size" in array_names(job.target):
        size = float(read_array(job.target, "voxel_size").ravel()[0])
        if not 0 < size < np.inf:
            raise InputError(f"{name}: its voxel_size is {size}, not a length")
    size = size or (job.printer.pixel_size if job.printer else None)
    values, levels, outline = grid.values, grid.levels, _outline(grid, job)
    if job.formulation == "surface" and values.dtype != bool and _is_graded(values, job):
        outline = None
    elif job.formulation == "surface" and values.dtype != bool:
        values = values > 0 if outline is None else levels > outline
        notes[:] = [note for note in notes if "grey target" not in note]
        notes.append(
            f"{name}: the part is where its level is above {outline or 0:.3g}; see --threshold. "
            "To keep its levels as responses, give --dose-tolerance."
        )
    if grid.spacing:
        values, levels, outline, size = _cubic(
            name, _Grid(values, levels, outline, grid.spacing), size, notes
        )
    surface = None
    if outline is not None and values.any():
        from .outlines import level_surface  # SciPy is slow to import

        surface = level_surface(levels, outline)
    if values.dtype == bool and job.response != BINARY_RESPONSE:
        values = values * np.float32(job.response)
    return Target(np.ascontiguousarray(values), size, warnings=tuple(notes), surface=surface)


def _is_graded(values: Array, job: Job) -> bool:
    """Many levels may be only soft edges, so they count as responses if the job says so."""
    if job.dose_tolerance or job.transition:
        return True
    levels, (low, high) = np.unique(values[values > 0]), resin_of(job).response_range
    return bool(1 < len(levels) <= _FEW_LEVELS and low < levels[0] and levels[-1] < high)


def _read(name: str, job: Job, notes: list[str]) -> _Grid:
    source = job.target
    if not isinstance(source, Path) or source.suffix.lower() in ARRAY_SUFFIXES:
        levels = as_volume(name, source, job, job.key, job.channel)
        if name.lower().endswith(".mat") and job.axes == "zyx" and len(levels) > 1:
            notes.append(
                f"{name}: its axes were read as (z, y, x); MATLAB's usual order is --axes yxz."
            )
        return _Grid(_responses(name, levels, job), levels, job.threshold)
    path = existing(source)
    if is_nifti(path):
        return _scan(name, *read_nifti(path, job.channel, notes), job, notes)
    if files := dicom_files(path):
        return _scan(name, *read_dicom(path, files, job.key), job, notes)
    if not path.is_dir() and path.suffix.lower() not in IMAGE_SUFFIXES:
        known = ", ".join((*MESH_SUFFIXES, *IMAGE_SUFFIXES, *ARRAY_SUFFIXES, ".nii", "DICOM"))
        raise InputError(f"{path}: not a kind of file that can be read; expected {known} or .toml")
    from .formats.images import read_pictures
    from .greys import interpret

    picture, cut = read_pictures(path, notes, job.channel, job.invert), job.threshold
    low, high = (
        float(end) * picture.white for end in (picture.brightness.min(), picture.brightness.max())
    )
    # A threshold from 0 to 1 is a share of white, unless the file's own numbers can mean it.
    if low < 0 or (cut is not None and (not 0 <= cut <= 1 or (high <= 1.001 < picture.white))):
        own = picture.brightness * np.float32(picture.white)
        return _scan(name, own if picture.white == 1 else own.round(), picture.spacing, job, notes)
    return _Grid(*interpret(path.name, picture, job, notes), cut, picture.spacing)


def _scan(name: str, levels: Array, spacing: Spacing | None, job: Job, notes: list[str]) -> _Grid:
    """Values that were measured, so that only a threshold, or a mask, can say what the part is."""
    if job.threshold is not None and (unknown := np.isnan(levels)).any() and not unknown.all():
        levels = np.where(unknown, (np.nanmax if job.invert else np.nanmin)(levels), levels)
        notes.append(
            f"{name}: its voxels with no value (NaN) were left out: {unknown.sum():,} of them."
        )
    low, high, cut = float(levels.min()), float(levels.max()), job.threshold
    if not np.isfinite([low, high]).all():
        raise InputError(f"{name}: holds NaN or infinite values")
    if cut is None and _has_two_levels(levels):
        cut = (low + high) / 2 if low < high else max(high, 1e-9)
    elif cut is None or not low < cut <= high:
        raise InputError(
            f"{name}: its values run from {low:g} to {high:g}; give a --threshold between those, "
            "from which on a voxel is the part"
        )
    if job.invert:
        return _Grid(levels < cut, -levels, -cut, spacing)
    return _Grid(levels >= cut, levels, cut, spacing)


def as_volume(
    name: str, source: Path | Array, job: Job, key: str | None = None, channel: int | None = None
) -> Array:
    array = read_array(source, key) if isinstance(source, Path) else source
    while array.ndim > 3 and 1 in array.shape:
        array = array.squeeze(array.ndim - 1 - array.shape[::-1].index(1))
    if array.ndim == 4 and array.size:
        array = array[
            ..., chosen_channel(f"{name}, of shape {array.shape},", array.shape[3], channel)
        ]
    if array.ndim not in (2, 3) or not array.size:
        raise InputError(f"{name}: expected a (y, x) or (z, y, x) array, got shape {array.shape}")
    axes = job.axes if array.ndim == 3 else "z" + job.axes.replace("z", "")
    array = array.reshape(-1, *array.shape[-2:]).transpose([axes.index(axis) for axis in "zyx"])
    check_grid(name, array.shape)
    if array.dtype.kind == "f" and not np.isfinite([array.min(), array.max()]).all():
        raise InputError(f"{name}: holds NaN or infinite values")
    return array


def _responses(name: str, array: Array, job: Job) -> Array:
    if job.threshold is not None:
        return array >= job.threshold
    if array.dtype == bool:
        return array
    top = array.max()
    if array.min() < 0:
        raise InputError(f"{name}: holds negative values, down to {array.min():g}; see --threshold")
    # A mask saved as 0 and 1, or 0 and 255, is binary, unless this resin can respond so much.
    is_mask = (
        array.dtype.kind != "f" or top >= job.resin_k or top == BINARY_RESPONSE == job.response
    )
    if is_mask and all(((plane == 0) | (plane == top)).all() for plane in array):
        return array > 0
    return array.astype(np.float32, copy=False)


def _has_two_levels(levels: Array) -> bool:
    low, high = levels.min(), levels.max()
    return levels.dtype == bool or all(((plane == low) | (plane == high)).all() for plane in levels)


def _outline(grid: _Grid, job: Job) -> float | None:
    """The level at which the surface lies, if the greys say more about it than the voxels do."""
    values, levels = grid.values, grid.levels
    if _has_two_levels(levels) or not values.any():
        return None
    middle = (float(levels.min()) + float(levels.max())) / 2
    if values.dtype != bool:  # a few flat levels are responses that are asked for
        soft = job.formulation == "surface" and len(np.unique(levels)) > _FEW_LEVELS
        return middle if soft else None
    if values.all():
        return None
    inside, outside = float(levels[values].min()), float(levels[~values].max())
    wanted = middle if grid.outline is None else grid.outline
    return wanted if outside < wanted < inside else (inside + outside) / 2


def _cubic(
    name: str, grid: _Grid, size: float | None, notes: list[str]
) -> tuple[Array, Array, float | None, float | None]:
    """The values, levels and outline on cubic voxels, and the size of those."""
    from scipy import ndimage

    assert grid.spacing
    steps, flat = np.array(grid.spacing.steps), len(grid.values) == 1
    if not (np.isfinite(steps) & (steps > 0)).all():
        raise InputError(f"{name}: its spacing is {grid.spacing.steps}, and those are no lengths")
    finest = float(steps[int(flat) :].min())
    edge = size if size and grid.spacing.in_mm else finest
    size, counts = edge if grid.spacing.in_mm else size, np.array(grid.values.shape) * steps / edge
    check_grid(name, counts[int(flat) :].tolist(), "; give a larger --voxel-size")
    shape = [1 if flat and not axis else max(1, round(count)) for axis, count in enumerate(counts)]
    if tuple(shape) == grid.values.shape:
        return grid.values, grid.levels, grid.outline, size
    given, unit = " x ".join(f"{step:.4g}" for step in steps), " mm" * grid.spacing.in_mm
    notes.append(
        f"{name}: its voxels of {given}{unit} (z, y, x) were resampled "
        f"to cubes of {edge:.4g}{unit}."
    )
    ratio = np.where(np.array([flat, False, False]), 1, edge / steps)  # old voxels for each new one
    start = (np.array(grid.values.shape) - 1 - (np.array(shape) - 1) * ratio) / 2

    def resampled(array: Array, order: int) -> Array:
        array = array.astype(np.float32)
        if order and ratio.max() > 1.5:
            array = ndimage.uniform_filter(array, np.maximum(1, ratio // 2 * 2 + 1).astype(int))
        return ndimage.affine_transform(array, ratio, start, shape, order=order, mode="nearest")

    if grid.values.dtype != bool:
        return resampled(grid.values, 0), grid.levels, None, size
    outline = 0.5 - 1e-4 if grid.outline is None else grid.outline
    levels = resampled(grid.values if grid.outline is None else grid.levels, 1)
    return levels > outline, levels, outline, size
