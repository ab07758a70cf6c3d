"""Quick ways to pick and order many values, on either device."""

import numpy as np

from . import Array, DeviceArray, beside, module_of


def greatest(values: DeviceArray, least: float = -np.inf) -> float:
    return max(least, float(values.max())) if values.size else least


def numbers_of(which: DeviceArray) -> DeviceArray:
    """Several arrays are picked more quickly by a mask's numbers than by the mask."""
    return which if isinstance(which, slice) or which.dtype != bool else np.flatnonzero(which)


def drawn_from(values: DeviceArray, count: int, random: np.random.Generator) -> DeviceArray:
    """As `random.choice`."""
    return values[beside(values, random.integers(0, len(values), count))] if count else values[:0]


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


def connected(one: Array, other: Array, count: int) -> Array:
    """For each of `count` things the number of its group, where these pairs of them are joined."""
    from scipy import sparse  # slow to import
    from scipy.sparse.csgraph import connected_components

    links = sparse.coo_array((np.ones(len(one), bool), (one, other)), (count, count))
    return np.asarray(connected_components(links, directed=False)[1])
