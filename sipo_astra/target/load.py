"""From whatever a job names to a checked `Target`, not yet padded."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import existing
from ..job.settings import Job
from .array_files import ARRAY_SUFFIXES, array_names, read_array
from .limits import check_grid
from .mesh_files import MESH_SUFFIXES
from .volume import BINARY_RESPONSE, Target

_MESH_ONLY = ("resolution", "units", "scale", "height", "fit", "rotate", "body")


def target_name(job: Job) -> str:
    return str(job.target) if isinstance(job.target, Path) else "target"


def load_target(job: Job) -> Target:
    target = _from_mesh(job) if _is_mesh(job.target) else _from_grid(job)
    insert = _mask(job, "insert", target) if target.insert is None else target.insert
    protected = _mask(job, "protect", target) if target.protected is None else target.protected
    values, notes = target.values, list(target.warnings)
    for name, mask in (("insert", insert), ("protect", protected)):
        if mask is not None and not mask.any():
            raise InputError(
                f"{name}: no voxel of the grid lies inside it; it shares the target's frame"
            )
        if mask is not None and (overlap := np.count_nonzero(values[mask])):
            values = values * ~mask
            notes.append(
                f"{overlap} voxels of the target lie in the {name} region, and are left out."
            )
    if not values.any():
        raise InputError(f"{target_name(job)}: the target is empty: there is nothing to print")
    weights = _companion(job, "voxel_weights", target)
    if weights is not None and (weights.min() < 0 or not weights[values > 0].any()):
        raise InputError("voxel_weights: expected values of 0 or more, and some above 0 in the gel")
    return replace(
        target, values=values, insert=insert, protected=protected, warnings=tuple(notes),
        weights=None if weights is None else weights.astype(np.float32),
    )  # fmt: skip


def _is_mesh(source: object) -> bool:
    return isinstance(source, Path) and source.suffix.lower() in MESH_SUFFIXES


def _from_mesh(job: Job) -> Target:
    existing(job.target)
    from .meshes import voxelise_meshes  # its libraries are slow to import

    return voxelise_meshes(job)


def _from_grid(job: Job) -> Target:
    name, source = target_name(job), job.target
    notes: list[str] = []
    for setting in _MESH_ONLY:
        if getattr(job, setting) != Job.model_fields[setting].default:
            raise InputError(
                f"{setting}: applies to meshes only, and {name} already has its voxels"
            )
    size = job.voxel_size
    if isinstance(source, Path) and source.suffix.lower() not in ARRAY_SUFFIXES:
        values, levels = _from_images(existing(source), job, notes)
    else:
        levels = _volume(name, source, job, job.key)
        values = _responses(name, levels, job)
        if name.lower().endswith(".mat") and job.axes == "zyx" and len(values) > 1:
            notes.append(
                f"{name}: its axes were read as (z, y, x); MATLAB's usual order is --axes yxz."
            )
        if size is None and name.lower().endswith(".npz") and "voxel_size" in array_names(source):
            size = float(read_array(source, "voxel_size").ravel()[0])
            if not 0 < size < np.inf:
                raise InputError(f"{name}: its voxel_size is {size}, not a length")
    surface, outline = None, _outline(levels, values, job)
    if outline is not None:
        from .outlines import level_surface  # SciPy is slow to import

        surface = level_surface(levels, outline)
    if job.formulation == "surface" and values.dtype != bool:
        values = values > 0 if outline is None else levels > outline
        where = "is above 0" if outline is None else f"is above {outline:.3g}"
        notes = [note for note in notes if "grey target" not in note]
        notes.append(f"{name}: the part is where its grey level {where}; see --threshold.")
    if values.dtype == bool and job.response != BINARY_RESPONSE:
        values = values * np.float32(job.response)
    size = size or (job.printer.pixel_size if job.printer else None)
    return Target(np.ascontiguousarray(values), size, warnings=tuple(notes), surface=surface)


def _outline(levels: Array, values: Array, job: Job) -> float | None:
    """The grey level at which the surface lies, if the greys say more about it than the voxels."""
    low, high = float(levels.min()), float(levels.max())
    if not values.any() or all(((plane == low) | (plane == high)).all() for plane in levels):
        return None
    if values.dtype == bool:
        inside, outside = levels[values].min(), levels[~values].max(initial=low)
        chosen = (low + high) / 2 if job.threshold is None else job.threshold
        middle = (float(inside) + float(outside)) / 2
        return None if values.all() else chosen if outside < chosen < inside else middle
    # A few flat levels are responses that are asked for, and many are soft edges.
    soft = len(np.unique(levels[len(levels) // 2])) > 16 or len(np.unique(levels)) > 16
    return (low + high) / 2 if job.formulation == "surface" and soft else None


def _from_images(path: Path, job: Job, notes: list[str]) -> tuple[Array, Array]:
    from .greys import interpret
    from .image_files import IMAGE_SUFFIXES, read_pictures

    if not path.is_dir() and path.suffix.lower() not in IMAGE_SUFFIXES:
        known = ", ".join(MESH_SUFFIXES + IMAGE_SUFFIXES + ARRAY_SUFFIXES)
        raise InputError(f"{path}: not a kind of file that can be read; expected {known} or .toml")
    return interpret(path.name, read_pictures(path), job, notes)


def _volume(name: str, source: Path | Array, job: Job, key: str | None = None) -> Array:
    array = read_array(source, key) if isinstance(source, Path) else source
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
        raise InputError(f"{name}: holds negative values, down to {array.min():g}")
    # A mask saved as 0 and 1, or 0 and 255, is binary, unless this resin can respond so much.
    is_mask = (
        array.dtype.kind != "f" or top >= job.resin_k or top == BINARY_RESPONSE == job.response
    )
    if is_mask and all(((plane == 0) | (plane == top)).all() for plane in array):
        return array > 0
    return array.astype(np.float32, copy=False)


def _companion(job: Job, setting: str, target: Target) -> Array | None:
    source = getattr(job, setting)
    if source is None:
        return None
    if _is_mesh(source):
        raise InputError(f"{setting}: expected an array of the target's shape, not a mesh")
    array = _volume(setting, source, job)
    if array.shape != target.shape:
        raise InputError(
            f"{setting}: its shape is {array.shape}, but the target's is {target.shape}"
        )
    return array


def _mask(job: Job, setting: str, target: Target) -> Array | None:
    array = _companion(job, setting, target)
    return None if array is None else array > 0
