"""From whatever a job names to a checked `Target`, not yet padded."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import existing
from ..formats.limits import MESH_SUFFIXES
from ..geometry.volume import Target
from ..job.settings import Job
from .implicit import surface_of


def target_name(job: Job) -> str:
    return str(job.target) if isinstance(job.target, Path) else "target"


def load_target(job: Job) -> Target:
    if (job.glass or job.metal or job.as_placed) and not has_meshes(job):
        name = "glass" if job.glass else "metal" if job.metal else "as_placed"
        raise InputError(f"{name}: needs a mesh as the part, whose frame it shares")
    target = _from_mesh(job) if has_meshes(job) else _from_grid(job)
    insert = target.insert
    for source in job.inserts if insert is None else ():
        insert = (_companion(job, "insert", target, source) > 0) | (
            False if insert is None else insert
        )
    protected, values, notes = target.protected, target.values, list(target.warnings)
    if protected is None and job.protect is not None:
        protected = _companion(job, "protect", target, job.protect) > 0
    if job.responses is not None:
        responses = _companion(job, "responses", target, job.responses)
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
    given = job.voxel_weights
    weights = None if given is None else _companion(job, "voxel_weights", target, given)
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

    target = grid_target(target_name(job), job)
    if job.depths is None:
        return target
    from .scan_files import as_volume

    depths = as_volume("depths", job.depths, "zyx").values
    return replace(target, surface=surface_of(depths, target.values > 0))


def _companion(job: Job, setting: str, target: Target, source: Path | Array) -> Array:
    if _is_mesh(source):
        raise InputError(f"{setting}: expected an array of the target's shape, not a mesh")
    from .scan_files import as_volume  # its libraries are slow to import

    array = as_volume(setting, source, job.axes).values
    if array.shape != target.shape:
        raise InputError(
            f"{setting}: its shape is {array.shape}, but the target's is {target.shape}"
        )
    return array
