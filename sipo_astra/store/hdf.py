"""What both HDF5 formats share: safe writing, the version check, and the job with its inputs."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..arrays import Array
from ..arrays.runs import slabs
from ..errors import DamagedError, InputError
from ..files import existing, reading, replacing
from ..geometry.shapes import shape_from
from ..geometry.volume import BINARY_RESPONSE, Target
from ..job.loading import job_table
from ..job.settings import Job
from ..migrations import OTHER_PHYSICS, had_other_physics
from ..setup.inputs import Inputs

FORMAT_VERSIONS = {"result": 2, "checkpoint": 4}
PACKING = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
_PHYSICS = 2
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_EXTRAS = ("insert", "protected", "weights")


class _PatientFile(io.FileIO):
    """Holds a write error back until HDF5 has closed: it cannot let go of a file after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        done = 0
        try:
            while done < len(view) and not self.failure:
                done += super().write(view[done:])
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return 0 if self.failure else super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0


@contextmanager
def creating(path: Path, kind: str, previous: Path | None = None) -> Iterator[h5py.File]:
    with replacing(path, previous) as partial, _PatientFile(partial, "w+") as raw:
        try:
            # From 1.10 on, HDF5 checksums its own structures too.
            with h5py.File(raw, "w", libver=("v110", "v110")) as file:
                file.attrs["format"] = np.bytes_(f"sipo-astra {kind}")
                file.attrs["format_version"] = FORMAT_VERSIONS[kind]
                yield file
        finally:
            if raw.failure:
                raise OSError(raw.failure.errno, raw.failure.strerror, str(path))


@contextmanager
def opening(path: Path, kind: str) -> Iterator[h5py.File]:
    with reading(path, f"a {kind}"), h5py.File(existing(path), "r", locking=False) as file:
        version = int(file.attrs.get("format_version", 0))
        if version > FORMAT_VERSIONS[kind]:
            raise InputError(
                f"{path}: has format_version {version}, and this sipo-astra reads up to "
                f"{FORMAT_VERSIONS[kind]}; upgrade it"
            )
        if file.attrs.get("format") != f"sipo-astra {kind}".encode():
            raise DamagedError(f"{path}: is not a sipo-astra {kind}")
        yield file


def is_own_or_damaged(path: Path) -> bool:
    """Whether it is a result or a checkpoint, or what a fault has left of one."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return bytes(file.attrs.get("format", b"")).startswith(b"sipo-astra")
    except TypeError:  # another program's attribute
        return False
    except (OSError, KeyError, RuntimeError):
        with path.open("rb") as raw:
            return _SIGNATURE.startswith(raw.read(len(_SIGNATURE)))


def put_array(group: h5py.Group, name: str, array: Array) -> None:
    group.create_dataset(name, data=array, fletcher32=bool(array.size))


def put_json(group: h5py.Group, name: str, value: object) -> None:
    """As UTF-8 bytes, since HDF5 cannot checksum a string."""
    put_array(group, name, np.frombuffer(json.dumps(value).encode(), np.uint8))


def get_json(group: h5py.Group, name: str) -> Any:
    return json.loads(group[name][:].tobytes())


def put_tree(group: h5py.Group, tree: dict[str, Any]) -> None:
    """Nested dicts as groups. Arrays become datasets, and each dict's other values its `json`."""
    plain = {}
    for name, value in tree.items():
        if isinstance(value, dict):
            put_tree(group.create_group(name), value)
        elif isinstance(value, np.ndarray) and value.ndim:
            put_array(group, name, value)
        else:
            plain[name] = value.item() if isinstance(value, np.ndarray) else value
    put_json(group, "json", plain)


def get_tree(group: h5py.Group) -> dict[str, Any]:
    items = ((name, item) for name, item in group.items() if name != "json")
    tree = {
        name: get_tree(item) if isinstance(item, h5py.Group) else item[:] for name, item in items
    }
    return tree | get_json(group, "json")


def new_volume(
    group: h5py.Group,
    name: str,
    shape: tuple[int, ...],
    dtype: Any,
    chunks: tuple[int, ...] = (),
    *,
    packed: bool = True,
) -> Any:
    """With a chunk for each slice unless told otherwise. Unwritten parts read as 0."""
    packing = PACKING if packed else {}
    return group.create_dataset(
        name, shape, dtype, chunks=chunks or (1, *shape[1:]), fletcher32=True, **packing
    )


def put_volume(
    group: h5py.Group, name: str, volume: Array, factor: np.float32 | None = None
) -> None:
    dataset = new_volume(group, name, volume.shape, volume.dtype if factor is None else np.float32)
    for z in np.flatnonzero(volume.any(axis=(1, 2))):
        dataset[z] = volume[z] if factor is None else volume[z] * factor


def put_inputs(file: h5py.File, inputs: Inputs) -> None:
    target, group = inputs.target, file.create_group("inputs")
    binary = target.values.dtype == bool
    put_volume(file, "target", target.values, np.float32(BINARY_RESPONSE) if binary else None)
    put_json(group, "job", job_table(inputs.job))
    grid = {"voxel_size": target.voxel_size, "shift": target.shift, "binary": binary}
    put_json(group, "grid", grid | {"warnings": target.warnings, "parts": target.parts})
    put_json(group, "model", {"version": _PHYSICS})
    for name in _EXTRAS:
        if getattr(target, name) is not None:
            put_volume(group, name, getattr(target, name))
    for name, array in (target.surface.arrays() if target.surface else {}).items():
        group.create_dataset(f"surface/{name}", data=array, fletcher32=True, **_packing(array))
    for role, triangles in target.meshes.items():
        put_array(group, f"meshes/{role}", triangles)
    if target.to_design is not None:
        put_array(group, "to_design", target.to_design)
    if inputs.kernel is not None:
        put_array(group, "psf", inputs.kernel)
    if inputs.oxygen_levels is not None:
        put_volume(group, "oxygen", inputs.oxygen_levels)


def _packing(array: Array) -> dict[str, Any]:
    """Depths shrink tenfold. Triangles would shrink little, and slowly."""
    return {"compression": "gzip", "compression_opts": 1} if array.dtype.kind == "i" else {}


def get_job(file: h5py.File) -> Job:
    return Job.checked(get_json(file, "inputs/job"), file.filename)


def get_inputs(file: h5py.File) -> Inputs:
    group, grid, stored = file["inputs"], get_json(file, "inputs/grid"), file["target"]
    values = np.empty(stored.shape, bool if grid["binary"] else np.float32)
    for slab in slabs(len(values), values[0].size):
        values[slab] = stored[slab]
    extras = {name: group[name][:] for name in (*_EXTRAS, "to_design") if name in group}
    if "surface" in group:
        extras["surface"] = shape_from({name: data[:] for name, data in group["surface"].items()})
    target = Target(
        values,
        grid["voxel_size"],
        shift=tuple(grid["shift"]),
        warnings=(*grid["warnings"], *[OTHER_PHYSICS] * had_other_physics(file)),
        parts=tuple(map(tuple, grid.get("parts", ()))),
        meshes={role: data[:] for role, data in group.get("meshes", {}).items()},
        **extras,
    )
    kernel, oxygen = (group[name][:] if name in group else None for name in ("psf", "oxygen"))
    return Inputs(get_job(file), target, kernel, oxygen)
