"""Arrays from .npy, .npz, HDF5 and MATLAB files. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, nearest_hint
from ..files import existing, npy_header, reading
from .isolation import read_apart
from .limits import MOST_NESTING, check_archive, check_array
from .volumes import Spacing

ARRAY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".mat")


def read_array(path: Path, key: str | None = None, usual: Sequence[str] = ("target",)) -> Array:
    """The array named `key`, or one with a `usual` name, or the file's only one."""
    return read_spaced_array(path, key, usual)[0]


def read_spaced_array(
    path: Path, key: str | None = None, usual: Sequence[str] = ("target",)
) -> tuple[Array, Spacing | None]:
    """With the steps along its axes, if an HDF5 file gives them as Fiji and ilastik do."""
    path, suffix = existing(path), path.suffix.lower()
    if suffix not in ARRAY_SUFFIXES:
        raise InputError(f"{path}: expected an array file ({', '.join(ARRAY_SUFFIXES)})")
    with reading(path, f"a {suffix} file"):
        if suffix == ".npy":
            with path.open("rb") as file:
                return _read_npy(path, file), None
        if suffix == ".npz":
            check_archive(path)
            with zipfile.ZipFile(path) as archive:
                name = _choose(path, array_names(path), key, usual)
                with archive.open(f"{name}.npy") as member:
                    return _read_npy(path, member), None
    array, *steps = read_apart(_read_container, path, f"a {suffix} file", key, usual)[0]
    return array, Spacing(tuple(steps[0].tolist())) if steps else None


def _read_container(path: Path, key: str | None, usual: Sequence[str]) -> list[Array]:
    import h5py

    is_matlab = path.suffix.lower() == ".mat"
    if is_matlab and not h5py.is_hdf5(path):
        return [_read_matlab(path, key, usual)]
    with h5py.File(path, locking=False) as file:
        dataset = file[_choose(path, _datasets(file), key, usual)]
        _check_header(path, dataset.shape, dataset.dtype)
        if is_matlab:
            return [np.asarray(dataset).T]
        told = (item.attrs.get("element_size_um") for item in (dataset, dataset.parent, file))
        microns = [np.array(steps, float).ravel() for steps in told if steps is not None][:1]
        return [
            np.asarray(dataset),
            *(np.r_[steps[-1], steps[-1], steps][-3:] / 1000 for steps in microns),
        ]


def array_names(path: Path) -> list[str]:
    """Those in an .npz file."""
    with reading(path, "a .npz file"), zipfile.ZipFile(path) as archive:
        return [name[:-4] for name in archive.namelist() if name.endswith(".npy")]


def _read_npy(path: Path, file: IO[bytes]) -> Array:
    _check_header(path, *npy_header(file))
    file.seek(0)
    return np.asarray(np.lib.format.read_array(file, allow_pickle=False))


def _read_matlab(path: Path, key: str | None, usual: Sequence[str]) -> Array:
    from scipy import io

    found = {name: (shape, kind) for name, shape, kind in io.whosmat(path)}
    for shape, _ in found.values():
        check_array(path, math.prod(shape), 1)
    structs = [name for name, (_, kind) in found.items() if kind == "struct"]
    loaded = io.loadmat(path, variable_names=structs) if structs else {}
    fields = {name: array for top in structs for name, array in _fields(top, loaded[top])}
    shapes = {n: shape for n, (shape, _) in found.items() if n not in structs}
    shapes |= {name: array.shape for name, array in fields.items()}
    key = key and (key if key in shapes else key.replace(".", "/"))
    name = _choose(
        path, [n for n, shape in shapes.items() if min(shape) > 1 or n == key], key, usual
    )
    array = fields[name] if name in fields else io.loadmat(path, variable_names=[name])[name]
    array = array.toarray() if hasattr(array, "toarray") else array
    _check_header(path, array.shape, array.dtype)
    return np.asarray(array)


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays of numbers within a MATLAB struct, as struct/field."""
    if value.dtype.kind in "biuf" and value.ndim:
        yield name, value
    elif value.dtype.names and value.size == 1 and name.count("/") < MOST_NESTING:
        for field in value.dtype.names:
            yield from _fields(f"{name}/{field}", value.flat[0][field])


def _datasets(file: Any) -> list[str]:
    """Those whose data is in the file itself. Visiting follows no links to other files."""
    names: list[str] = []

    def note(name: str, item: Any) -> None:
        if len(getattr(item, "shape", None) or ()) >= 1 and not (item.external or item.is_virtual):
            names.append(name)

    file.visititems(note)
    return [name for name in names if not name.startswith("#")]


def _check_header(path: Path, shape: Sequence[int], dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"{path}: holds {dtype} values, not real numbers; nothing is unpickled")
    check_array(path, math.prod(shape), dtype.itemsize)


def _choose(path: Path, names: list[str], key: str | None, usual: Sequence[str]) -> str:
    listed = ", ".join(names[:12]) or "none"
    if key is not None:
        if key.lstrip("/") not in names:
            raise InputError(f"{path}: no array '{key}' among {listed}{nearest_hint(key, names)}")
        return key.lstrip("/")
    choices = [name for name in usual if name in names][:1] or names
    if len(choices) != 1:
        raise InputError(
            f"{path}: expected one array or one named '{usual[0]}', found {listed}; see --key"
        )
    return choices[0]
