"""From whatever a job names to a checked `Target`, not yet padded."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import existing
from ..job.settings import Job
from .limits import MESH_SUFFIXES
from .volume import Target


def target_name(job: Job) -> str:
    return str(job.target) if isinstance(job.target, Path) else "target"


def load_target(job: Job) -> Target:
    if (job.glass or job.metal or job.as_placed) and not has_meshes(job):
        name = "glass" if job.glass else "metal" if job.metal else "as_placed"
        raise InputError(f"{name}: needs a mesh as the part, whose frame it shares")
    target = _from_mesh(job) if has_meshes(job) else _from_grid(job)
    insert = _mask(job, "insert", target) if target.insert is None else target.insert
    protected = _mask(job, "protect", target) if target.protected is None else target.protected
    values, notes = target.values, list(target.warnings)
    for source in () if has_meshes(job) else job.more_inserts:
        more = _mask(job.model_copy(update={"insert": source}), "insert", target)
        assert insert is not None and more is not None
        insert = insert | more
    if (responses := _companion(job, "responses", target)) is not None:
        if responses[values > 0].min(initial=1) <= 0:
            raise InputError("responses: expected a response above 0 wherever the part is")
        values = (responses * (values > 0)).astype(np.float32)
    for name, mask in (("insert", insert), ("protect", protected)):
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
        target,
        values=values,
        insert=insert,
        protected=protected,
        warnings=tuple(notes),
        weights=None if weights is None else weights.astype(np.float32),
    )


def check_regions(job: Job, target: Target) -> None:
    """On the padded grid. A placed job's inserts may lie anywhere in its vial."""
    regions = {"insert": None if job.as_placed else target.insert, "protect": target.protected}
    for name, mask in regions.items():
        if mask is not None and not mask.any():
            raise InputError(
                f"{name}: no voxel of the grid lies inside it; it shares the target's frame"
            )


def has_meshes(job: Job) -> bool:
    return bool(job.block or job.cylinder or job.parts) or _is_mesh(job.target)


def _is_mesh(source: object) -> bool:
    return isinstance(source, Path) and source.suffix.lower() in MESH_SUFFIXES


def _from_mesh(job: Job) -> Target:
    if not (job.block or job.cylinder):
        existing(job.target)
    from .meshes import voxelise_meshes  # its libraries are slow to import

    return voxelise_meshes(job)


def _from_grid(job: Job) -> Target:
    from .grids import grid_target  # likewise

    return grid_target(target_name(job), job)


def _companion(job: Job, setting: str, target: Target) -> Array | None:
    source = getattr(job, setting)
    if source is None:
        return None
    if _is_mesh(source):
        raise InputError(f"{setting}: expected an array of the target's shape, not a mesh")
    from .scan_files import as_volume  # its libraries are slow to import

    array = as_volume(setting, source, job.axes).values
    if array.shape != target.shape:
        raise InputError(
            f"{setting}: its shape is {array.shape}, but the target's is {target.shape}"
        )
    return array


def _mask(job: Job, setting: str, target: Target) -> Array | None:
    array = _companion(job, setting, target)
    return None if array is None else array > 0
