"""Array types and small helpers for masks, shared by every room."""

import sys
from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
# An array that lives with a backend: NumPy's on a CPU, CuPy's on a GPU.
DeviceArray: TypeAlias = Any
Arrays = TypeVar("Arrays")  # an array, or a dataclass of them


def module_of(array: DeviceArray) -> ModuleType:
    """NumPy or CuPy. Only new arrays need it: NumPy's other functions hand CuPy's arrays over."""
    return sys.modules[type(array).__module__.partition(".")[0]]


def is_on_device(value: object) -> bool:
    return hasattr(type(value), "__cuda_array_interface__")


def mapped(function: Callable[[Any], Any], arrays: Arrays) -> Arrays:
    if is_dataclass(arrays) and not isinstance(arrays, type):
        own = {
            field.name: mapped(function, getattr(arrays, field.name)) for field in fields(arrays)
        }
        return replace(arrays, **own)
    return function(arrays)


def on_host(arrays: Arrays) -> Arrays:
    return mapped(lambda array: array.get() if is_on_device(array) else array, arrays)


def beside(other: DeviceArray, arrays: Arrays) -> Arrays:
    """Where the other array is."""
    return mapped(module_of(other).asarray, arrays) if is_on_device(other) else on_host(arrays)


def through_host(function: Callable[[Array], Arrays], array: DeviceArray) -> Arrays:
    """For what only NumPy can compute."""
    return beside(array, function(on_host(array)))


def greatest(values: DeviceArray, least: float = -np.inf) -> float:
    return max(least, float(values.max())) if values.size else least


def numbers_of(which: DeviceArray) -> DeviceArray:
    """Several arrays are picked more quickly by a mask's numbers than by the mask."""
    return which if isinstance(which, slice) or which.dtype != bool else np.flatnonzero(which)


def drawn_from(values: DeviceArray, count: int, random: np.random.Generator) -> DeviceArray:
    """As `random.choice`."""
    return values[beside(values, random.integers(0, len(values), count))] if count else values[:0]


def dots(one: DeviceArray, other: DeviceArray) -> DeviceArray:
    """Of (point, xyz) vectors. A sum over so short an axis is slow."""
    products = one * other
    return products[:, 0] + products[:, 1] + products[:, 2]


def box_of(points: Array) -> Array:
    """(low or high, xyz) of (..., xyz) points. A minimum over all their rows at once is slow."""
    return np.array([[axis.min(), axis.max()] for axis in np.moveaxis(points, -1, 0)]).T


def aligned_zeros(length: int, dtype: DTypeLike) -> Array:
    """They start on a cache line. NumPy's own would split every other vector between two."""
    room = np.zeros(length + 32, dtype)
    start = -room.ctypes.data % 64 // room.itemsize
    return room[start : start + length]


def centres(count: int) -> Array:
    """Positions of voxel or pixel centres about the middle, in their own pitch."""
    return np.arange(count) - (count - 1) / 2


def vial_mask(n: int) -> Array:
    """The (y, x) voxels inside the vial."""
    axis = centres(n)
    return axis[:, None] ** 2 + axis**2 <= ((n - 1) / 2) ** 2


def widen(chosen: Array, reach: int) -> Array:
    """A mask of slices, with every slice within `reach` of a chosen one added."""
    wide = chosen.copy()
    for shift in range(1, reach + 1):
        wide[shift:] |= chosen[:-shift]
        wide[:-shift] |= chosen[shift:]
    return wide


def span_of(used: Array | np.bool) -> slice:
    """The shortest run that holds all of a mask."""
    found = np.flatnonzero(used)
    return slice(int(found[0]), int(found[-1]) + 1) if len(found) else slice(0, 0)


def span_or_first(used: Array | np.bool) -> slice:
    """As `span_of`, but never empty: the first entry stands in for an empty mask."""
    span = span_of(used)
    return span if span.stop else slice(0, 1)


def length_of(run: slice) -> int:
    return int(run.stop - run.start)


def picked(array: Array, which: Array | slice) -> Array:
    """`array[which]`, several times as fast where its rows are short."""
    if isinstance(which, slice):
        return array[which]
    return array.compress(which, axis=0) if which.dtype == bool else array.take(which, axis=0)


def order_of(keys: Array) -> Array:
    """A stable `argsort` of whole numbers that are not negative, by NumPy's far quicker `sort`.

    The keys' lowest bits are dropped where they leave no room for the index.
    """
    bits = len(keys).bit_length()
    packed = keys.astype(np.int64) >> max(0, int(greatest(keys, 0)).bit_length() + bits - 63)
    packed <<= bits
    packed |= module_of(keys).arange(len(keys))
    packed.sort()
    packed &= (1 << bits) - 1
    return packed


def greatest_few(values: Array, most: int) -> Array:
    """Their numbers, in rising order."""
    if len(values) <= most:
        return module_of(values).arange(len(values))
    return np.sort(np.argpartition(-values, most)[:most])


def greatest_in_boxes(points: Array, values: Array, width: float) -> Array:
    """The numbers of the points that have the greatest value in their cube, in rising order."""
    order = np.argsort(values)
    x, y, z = np.floor(picked(points, order) / np.float32(width)).astype(np.int64).T
    cubes = (z << 42) + (y << 21) + x
    by_cube = np.argsort(cubes, kind="stable")
    cubes, is_last = cubes[by_cube], module_of(points).ones(len(cubes), bool)
    is_last[:-1] = cubes[:-1] != cubes[1:]
    return np.sort(order[by_cube[is_last]])


def runs(count: int, step: int) -> list[slice]:
    step = max(1, step)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def even_runs(count: int, most: int) -> list[slice]:
    """At most `most` runs, as short as that allows."""
    return runs(count, -(-count // most))


def slabs(count: int, voxels_per_slice: int, voxels: int = 1 << 20) -> list[slice]:
    """Runs of slices of about `voxels` each, for work that must not hold a whole volume."""
    return runs(count, voxels // voxels_per_slice)


def with_halo(slab: slice, reach: int, count: int) -> tuple[slice, slice]:
    """The slab with `reach` slices more on each side, and where the slab lies within that."""
    start = max(0, slab.start - reach)
    return slice(start, min(count, slab.stop + reach)), slice(slab.start - start, slab.stop - start)


def box_around(used: list[Any]) -> Array:
    """(low or high, xyz) centres of voxels, given the planes that are used along z, y and x."""
    return np.array([centres(len(mask))[np.flatnonzero(mask)[[0, -1]]] for mask in used[::-1]]).T


def voxel_indices(shape: tuple[int, ...], points: Array) -> tuple[Array, ...]:
    """The (z, y, x) voxel that is nearest to each point."""
    return tuple(
        np.rint(points[:, 2 - axis] + (side - 1) / 2).astype(np.intp).clip(0, side - 1)
        for axis, side in enumerate(shape)
    )


def voxels_at(volume: Array, points: Array) -> Array:
    return through_host(lambda points: volume[voxel_indices(volume.shape, points)], points)


def connected(one: Array, other: Array, count: int) -> Array:
    """For each of `count` things the number of its group, where these pairs of them are joined."""
    from scipy import sparse  # slow to import
    from scipy.sparse.csgraph import connected_components

    links = sparse.coo_array((np.ones(len(one), bool), (one, other)), (count, count))
    return np.asarray(connected_components(links, directed=False)[1])
