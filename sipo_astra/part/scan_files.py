"""Any file of voxels, by its kind."""

from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import existing
from ..formats.arrays import ARRAY_SUFFIXES, read_spaced_array
from ..formats.dicom import dicom_files, read_dicom
from ..formats.images import ReadPicture, read_pictures
from ..formats.limits import IMAGE_SUFFIXES, MESH_SUFFIXES, check_grid
from ..formats.scans import read_nifti, read_nrrd
from ..formats.volumes import Scan, Spacing, chosen_channel
from ..job.part import Part

_SCANS = {".nii": read_nifti, ".nii.gz": read_nifti, ".nrrd": read_nrrd, ".nhdr": read_nrrd}


def is_array(source: Path | Array) -> bool:
    return not isinstance(source, Path) or source.suffix.lower() in ARRAY_SUFFIXES


def read_voxels(
    name: str, source: Path | Array, part: Part, notes: list[str]
) -> Scan | ReadPicture:
    if is_array(source):
        scan = as_volume(name, source, part.axes, part.key, part.channel)
        if name.lower().endswith(".mat") and part.axes == "zyx" and len(scan.values) > 1:
            notes.append(
                f"{name}: its axes were read as (z, y, x); MATLAB's usual order is --axes yxz."
            )
        return scan
    path = existing(Path(str(source)))
    for suffix, read in _SCANS.items():
        if path.name.lower().endswith(suffix):
            return read(path, part.channel, notes)
    if files := dicom_files(path):
        return read_dicom(path, files, part.key, notes)
    if not path.is_dir() and path.suffix.lower() not in IMAGE_SUFFIXES:
        known = ", ".join((*MESH_SUFFIXES, *IMAGE_SUFFIXES, *ARRAY_SUFFIXES, *_SCANS, "DICOM"))
        raise InputError(f"{path}: not a kind of file that can be read; expected {known} or .toml")
    return read_pictures(path, notes, part.channel, part.invert)


def read_scan(path: Path, part: Part, notes: list[str]) -> Scan:
    """In the file's own numbers, whatever its kind."""
    found = read_voxels(str(path), path, part, notes)
    return found if isinstance(found, Scan) else Scan(found.numbers, found.spacing)


def as_volume(
    name: str, source: Path | Array, axes: str, key: str | None = None, channel: int | None = None
) -> Scan:
    array, spacing = read_spaced_array(source, key) if isinstance(source, Path) else (source, None)
    while array.ndim > 3 and 1 in array.shape:
        array = array.squeeze(array.ndim - 1 - array.shape[::-1].index(1))
    if array.ndim == 4 and array.size:
        array = array[
            ..., chosen_channel(f"{name}, of shape {array.shape},", array.shape[3], channel)
        ]
    if array.ndim not in (2, 3) or not array.size:
        raise InputError(f"{name}: expected a (y, x) or (z, y, x) array, got shape {array.shape}")
    axes = axes if array.ndim == 3 else "z" + axes.replace("z", "")
    order = [axes.index(axis) for axis in "zyx"]
    array = array.reshape(-1, *array.shape[-2:]).transpose(order)
    check_grid(name, array.shape)
    if array.dtype.kind == "f" and not np.isfinite([array.min(), array.max()]).all():
        raise InputError(f"{name}: holds NaN or infinite values")
    return Scan(array, spacing and Spacing(tuple(spacing.steps[axis] for axis in order)))
