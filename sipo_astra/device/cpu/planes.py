"""Numba kernels for the planes behind a lens. `base.Backend` says what each computes.

Arrays of values are flat, with `width` slices innermost.
"""

from typing import Any

import numba

from ...arrays import Array
from ..compiling import inlined, kernel
from .lanes import LANES, load, multiply, multiply_add, splat, store, where_less

_kernel = kernel(_nrt=False, nogil=True, no_cfunc_wrapper=True, error_model="numpy")
_index = numba.uint64  # unsigned indices spare Numba's test for negative ones
_USUAL_WIDTH = 4 * LANES  # as a constant, it unrolls the innermost loops


@_kernel
def exchange(
    planes: Array,
    stops: Array,
    volume: Array,
    readers: Array,
    pixels: Array,
    starts: Array,
    places: Array,
    weights: Array,
    columns: int,
    count: int,
    width: int,
    reading: bool,
) -> None:
    """`readers` has a row for each view in `planes`, and `count` is the planes of a view."""
    for view in range(len(readers)):
        for element in range(readers.shape[1]):
            reader = readers[view, element]
            index, step = (reader, count * width) if reader >= 0 else (~reader, -count * width)
            origin = (view * columns + (0 if reader >= 0 else columns - 1)) * count * width
            for tap in range(_index(starts[index]), _index(starts[index + 1])):
                voxel = pixels[_index(places[tap, 0]), _index(element)] * width
                if voxel < 0:
                    continue
                first = origin + places[tap, 1] * step + places[tap, 2] * width
                cells = first, first + width, first + step, first + step + width
                if len(stops):
                    _shadowed(planes, stops, volume, cells, voxel, weights[tap], width, reading)
                    continue
                shares = _shares(volume, weights, tap)
                if width == _USUAL_WIDTH:
                    _plain(planes, volume, cells, voxel, shares, _USUAL_WIDTH, reading)
                else:
                    _plain(planes, volume, cells, voxel, shares, width, reading)


@inlined
def _shares(like: Array, weights: Array, tap: int) -> Any:
    return (
        splat(like, weights[tap, 0]),
        splat(like, weights[tap, 1]),
        splat(like, weights[tap, 2]),
        splat(like, weights[tap, 3]),
    )


@inlined
def _plain(
    planes: Array, volume: Array, cells: Any, voxel: int, shares: Any, width: int, reading: bool
) -> None:
    if reading:
        for z in range(0, width, LANES):
            dose = load(volume, voxel + z)
            for k in range(4):
                dose = multiply_add(shares[k], load(planes, cells[k] + z), dose)
            store(volume, voxel + z, dose)
        return
    for z in range(0, width, LANES):
        dose = load(volume, voxel + z)
        for k in range(4):
            store(planes, cells[k] + z, multiply_add(shares[k], dose, load(planes, cells[k] + z)))


@inlined
def _shadowed(
    planes: Array,
    stops: Array,
    volume: Array,
    cells: Any,
    voxel: int,
    weights: Array,
    width: int,
    reading: bool,
) -> None:
    for z in range(0, width, LANES):
        for k in range(4):
            at, weight = cells[k] + z, splat(volume, weights[k])
            weight = where_less(splat(volume, weights[4]), load(stops, at), weight)
            light, dose = load(planes, at), load(volume, voxel + z)
            if reading:
                store(volume, voxel + z, multiply_add(weight, light, dose))
            else:
                store(planes, at, multiply_add(weight, dose, light))


@_kernel
def blur(planes: Array, weights: Array, views: int, width: int, out: Array) -> None:
    """Near the focus most weights are 0."""
    columns, count, shifts = weights.shape
    reach, step = shifts // 2, count * width
    for view in range(views):
        for u in range(columns):
            low, high = max(0, reach - u), min(shifts, columns + reach - u)
            for plane in range(count):
                at = (view * columns + u) * step + plane * width
                own = splat(out, weights[u, plane, reach])
                for z in range(at, at + width, LANES):
                    store(out, z, multiply(own, load(planes, z)))
                for j in range(low, high):
                    if j == reach or weights[u, plane, j] == 0:
                        continue
                    weight, shift = splat(out, weights[u, plane, j]), (j - reach) * step
                    for z in range(at, at + width, LANES):
                        store(out, z, multiply_add(weight, load(planes, z + shift), load(out, z)))
