"""Numba kernels for the planes behind a lens. `base.Backend` says what each computes.

Arrays of values are flat, with `width` slices innermost.
"""

from ...arrays import Array
from ...compiling import kernel
from .lanes import LANES, load, multiply, multiply_add, splat, store, where_less

_kernel = kernel(_nrt=False, nogil=True, no_cfunc_wrapper=True, error_model="numpy")


@_kernel
def exchange(
    planes: Array, stops: Array, volume: Array, readers: Array, pixels: Array, starts: Array,
    places: Array, weights: Array, columns: int, count: int, width: int, reading: bool,
) -> None:  # fmt: skip
    """`readers` has a row for each view in `planes`, and `count` is the planes of a view."""
    for view in range(len(readers)):
        for element in range(readers.shape[1]):
            reader = readers[view, element]
            own, step = (reader, count * width) if reader >= 0 else (~reader, -count * width)
            origin = (view * columns + (0 if reader >= 0 else columns - 1)) * count * width
            for tap in range(starts[own], starts[own + 1]):
                voxel = pixels[places[tap, 0], element] * width
                if voxel < 0:
                    continue
                first = origin + places[tap, 1] * step + places[tap, 2] * width
                cells = first, first + width, first + step, first + step + width
                w0, w1 = splat(volume, weights[tap, 0]), splat(volume, weights[tap, 1])
                w2, w3 = splat(volume, weights[tap, 2]), splat(volume, weights[tap, 3])
                if len(stops):
                    depth = splat(volume, weights[tap, 4])
                    for z in range(0, width, LANES):
                        for k in range(4):
                            at, weight = cells[k] + z, splat(volume, weights[tap, k])
                            weight = where_less(depth, load(stops, at), weight)
                            light, dose = load(planes, at), load(volume, voxel + z)
                            if reading:
                                store(volume, voxel + z, multiply_add(weight, light, dose))
                            else:
                                store(planes, at, multiply_add(weight, dose, light))
                elif reading:
                    for z in range(0, width, LANES):
                        dose = multiply_add(w0, load(planes, cells[0] + z), load(volume, voxel + z))
                        dose = multiply_add(w1, load(planes, cells[1] + z), dose)
                        dose = multiply_add(w2, load(planes, cells[2] + z), dose)
                        store(volume, voxel + z, multiply_add(w3, load(planes, cells[3] + z), dose))
                else:
                    for z in range(0, width, LANES):
                        dose = load(volume, voxel + z)
                        a, b, c, d = cells[0] + z, cells[1] + z, cells[2] + z, cells[3] + z
                        store(planes, a, multiply_add(w0, dose, load(planes, a)))
                        store(planes, b, multiply_add(w1, dose, load(planes, b)))
                        store(planes, c, multiply_add(w2, dose, load(planes, c)))
                        store(planes, d, multiply_add(w3, dose, load(planes, d)))


@_kernel
def blur(planes: Array, weights: Array, views: int, width: int, out: Array) -> None:
    columns, count, shifts = weights.shape
    reach, step = shifts // 2, count * width
    for view in range(views):
        for u in range(columns):
            low, high = max(0, reach - u), min(shifts, columns + reach - u)
            for plane in range(count):
                at = (view * columns + u) * step + plane * width
                for z in range(at, at + width, LANES):
                    source = z + (low - reach) * step
                    total = multiply(splat(out, weights[u, plane, low]), load(planes, source))
                    for j in range(low + 1, high):
                        source += step
                        weight = splat(out, weights[u, plane, j])
                        total = multiply_add(weight, load(planes, source), total)
                    store(out, z, total)
