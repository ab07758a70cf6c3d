"""Arrays, images, stacks and scans become a target with cubic voxels."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formats.arrays import array_names, read_array
from ..formats.images import ReadPicture
from ..formats.volumes import Scan, Spacing
from ..geometry.outlines import level_surface
from ..geometry.resampling import Resampling
from ..geometry.volume import BINARY_RESPONSE, Target
from ..job.labels import FOR_MESHES
from ..job.resin import resin_of
from ..job.settings import Job
from .greys import interpret
from .labels import MOST_LABELS, ROLE_SETTINGS, as_labels, border_share, by_role, few_levels, listed
from .scan_files import is_array, read_voxels

_FEW_LEVELS = 16


@dataclass(frozen=True)
class _Grid:
    values: Array  # bool, or the responses wanted
    levels: Array  # the greys that they came from, higher in the part
    outline: float | None = None  # the level that they were cut at, if one was given
    spacing: Spacing | None = None
    insert: Array | None = None
    protected: Array | None = None


def grid_target(name: str, job: Job) -> Target:
    for setting in (*FOR_MESHES, "subtract"):
        if getattr(job, setting) != Job.model_fields[setting].default:
            raise InputError(
                f"{setting}: applies to meshes only, and {name} already has its voxels"
            )
    if job.body_meshes:
        raise InputError(f"body: takes the numbers of labels here, since {name} is no mesh")
    notes: list[str] = []
    grid, size = _read(name, job, notes), job.voxel_size
    if size is None and name.lower().endswith(".npz") and "voxel_size" in array_names(job.target):
        size = float(read_array(job.target, "voxel_size").ravel()[0])
        if not 0 < size < np.inf:
            raise InputError(f"{name}: its voxel_size is {size}, not a length")
    size = size or (job.printer.pixel_size if job.printer else None)
    if job.shrinkage and not (size or (grid.spacing and grid.spacing.in_mm)):
        raise InputError(f"shrinkage: {name} has no size in mm; give --voxel-size")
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
    grid = replace(grid, values=values, outline=outline)
    if grid.spacing:
        resampling = Resampling.to_cubes(name, values.shape, grid.spacing, size, notes)
        grid, size = (
            _cubic(grid, resampling) if resampling.is_needed else grid,
            resampling.voxel_size,
        )
    values, surface, size = grid.values, None, size and size / (1 - job.shrinkage)
    if grid.outline is not None and values.any():
        surface = level_surface(grid.levels, grid.outline)
    if values.dtype == bool and job.response != BINARY_RESPONSE:
        values = values * np.float32(job.response)
    return Target(
        np.ascontiguousarray(values),
        size,
        grid.insert,
        grid.protected,
        warnings=tuple(notes),
        surface=surface,
    )


def _is_graded(values: Array, job: Job) -> bool:
    """Many levels may be only soft edges, so they count as responses if the job says so."""
    if job.dose_tolerance or job.transition:
        return True
    levels, (low, high) = np.unique(values[values > 0]), resin_of(job).response_range
    return bool(1 < len(levels) <= _FEW_LEVELS and low < levels[0] and levels[-1] < high)


def _read(name: str, job: Job, notes: list[str]) -> _Grid:
    found = read_voxels(name, job.target, job, notes)
    scan = found if isinstance(found, Scan) else None
    if any(getattr(job, setting) for setting in ROLE_SETTINGS) or (scan and scan.segments):
        labels = as_labels(found if isinstance(found, Scan) else Scan(found.numbers, found.spacing))
        if labels is None:
            raise InputError(f"{name}: holds no labels, so it has no bodies to give a role")
        values, insert, protected = by_role(name, labels, job, notes)
        return _Grid(values, values, None, labels.spacing, insert, protected)
    if not isinstance(found, Scan):
        return _picture(name, found, job, notes)
    if is_array(job.target) and (wanted := _responses(name, found.values, job)) is not None:
        return _Grid(wanted, wanted if job.invert else found.values, None, found.spacing)
    return _scan(name, found, job, notes)


def _picture(name: str, picture: ReadPicture, job: Job, notes: list[str]) -> _Grid:
    low, high = (float(end(picture.brightness)) * picture.white for end in (np.min, np.max))
    cut, is_dim = job.threshold, high <= MOST_LABELS < picture.white
    # A threshold from 0 to 1 is a share of white, unless the file's own numbers can mean it.
    in_numbers = cut is not None and (not 0 <= cut <= 1 or (high <= 1.001 < picture.white))
    if (
        low < 0
        or in_numbers
        or (cut is None and is_dim and not _has_two_levels(picture.brightness))
    ):
        grid = _scan(name, Scan(picture.numbers, picture.spacing), job, notes)
        if picture.inverted and job.invert is None and border_share(grid.values) > 0.5:
            raise InputError(
                f"{name}: has an inverting lookup table, where white is zero, and its numbers from "
                f"{cut:g} on lie along its border; give --invert for the rest, or --no-invert"
            )
        if picture.inverted:
            notes.append(f"{name}: shows zero as white. The threshold is in its stored numbers.")
        return grid
    return _Grid(*interpret(Path(name).name, picture, job, notes), cut, picture.spacing)


def _scan(name: str, scan: Scan, job: Job, notes: list[str]) -> _Grid:
    """Values that were measured, so that only a threshold, or a mask, can say what the part is."""
    levels, cut, invert = scan.values.astype(np.float32, copy=False), job.threshold, job.invert
    if cut is not None and (unknown := np.isnan(levels)).any() and not unknown.all():
        levels = np.where(unknown, (np.nanmax if invert else np.nanmin)(levels), levels)
        notes.append(
            f"{name}: its voxels with no value (NaN) were left out: {unknown.sum():,} of them."
        )
    low, high = float(levels.min()), float(levels.max())
    if not np.isfinite([low, high]).all():
        raise InputError(f"{name}: holds NaN or infinite values")
    if cut is None and _has_two_levels(levels):
        cut = (low + high) / 2 if low < high else max(high, 1e-9)
        # Zero is a mask's ground. Between two other labels, only the border can tell.
        if invert is None and 0 < low < high and (share := border_share(levels == high)) > 0.5:
            if share < 1:
                raise InputError(
                    f"{name}: has the labels {low:g} and {high:g}, and both reach its border; give "
                    f"--invert if {low:g} is the part, or --no-invert if {high:g} is"
                )
            notes.append(f"{name}: the label {high:g} lies all around, so {low:g} is the part.")
            invert = True
    elif cut is None and (labels := few_levels(levels)) is not None and low >= 0:
        raise InputError(
            f"{name}: has the labels {listed(labels)}; name the part's with --part-bodies, or give "
            "a --threshold"
        )
    elif cut is None or not (low < cut <= high or (cut <= low and is_array(job.target))):
        raise InputError(
            f"{name}: its values run from {low:g} to {high:g}; give a --threshold between those, "
            "from which on a voxel is the part"
        )
    if invert:
        return _Grid(levels < cut, -levels, -cut, scan.spacing)
    part = levels >= cut
    if invert is None and len(part) > 2 and border_share(part) == 1 and not part.all():
        raise InputError(
            f"{name}: its values from {cut:g} on lie all along its border, as a ground does; give "
            "--invert if the part is the rest, or --no-invert"
        )
    return _Grid(part, levels, cut, scan.spacing)


def _responses(name: str, array: Array, job: Job) -> Array | None:
    """A mask or the responses that an array asks for. None if it is a scan, or holds labels."""
    if job.threshold is not None:
        return None
    if array.dtype == bool:
        return ~array if job.invert else array
    top = array.max()
    if array.min() < 0:
        raise InputError(f"{name}: holds negative values, down to {array.min():g}; see --threshold")
    # A mask saved as 0 and 1, or 0 and 255, is binary, unless this resin can respond so much.
    is_mask = (
        array.dtype.kind != "f" or top >= job.resin_k or top == BINARY_RESPONSE == job.response
    )
    if is_mask and all(((plane == 0) | (plane == top)).all() for plane in array):
        return (array > 0) != bool(job.invert)
    if top >= job.resin_k and (array.dtype.kind != "f" or as_labels(Scan(array))):
        return None
    if job.invert:
        raise InputError(
            f"{name}: holds responses, which --invert cannot turn over; see --threshold"
        )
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


def _cubic(grid: _Grid, resample: Resampling) -> _Grid:
    insert, protected = (
        None if mask is None else resample(mask, smooth=True) > 0.5
        for mask in (grid.insert, grid.protected)
    )
    grid = replace(grid, insert=insert, protected=protected)
    if grid.values.dtype != bool:
        return replace(grid, values=resample(grid.values, smooth=False), outline=None)
    outline = 0.5 - 1e-4 if grid.outline is None else grid.outline
    levels = resample(grid.values if grid.outline is None else grid.levels, smooth=True)
    return replace(grid, values=levels > outline, levels=levels, outline=outline)
