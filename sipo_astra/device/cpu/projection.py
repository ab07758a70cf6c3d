"""Numba kernels for Pᵀ and P.

One index and one weight serve eight lanes. The lanes hold a voxel's images under the layout's
symmetries and, where it has fewer than eight of those, neighbouring slices: a "stack".
Views go by in chunks that fit the first-level cache. There each column is a cell of two vectors,
so that a tap touches one cache line: for Pᵀ a pixel and the step to the next, for P the moments
that are their transpose. A thread takes whole stacks, or a part of one stack's chunks.
P scatters: a table to gather from would take 8 bytes a tap, and gains only on dense slices.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from ...arrays import Array
from ..compiling import kernel
from .lanes import (
    LANES,
    add,
    four_places,
    four_splats,
    load,
    multiply_add,
    reverse,
    splat,
    split,
    store,
    subtract,
    take_ticket,
    transpose,
    where_less,
)

CHUNK = LANES  # views
CELL = 2 * LANES
TILE = 64  # orbits whose taps are computed in one go
# Without reference counts and wrappers, a helper costs little to call or to compile.
_jit: Any = numba.njit  # its types lack the options used here
_helper = _jit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")
_kernel = kernel(_nrt=False, nogil=True, no_cfunc_wrapper=True, error_model="numpy")
_index = numba.uint64  # unsigned indices spare Numba's test for negative ones


class Layout(NamedTuple):
    """A `Symmetry` and its views, as the kernels read them. Cell c holds column c - 1."""

    pixels: Array
    sources: Array  # (view, element): the view read; ~view where its columns run backwards
    centres: Array  # (orbit, 2) x and y
    views: Array  # (chunk, 3, view in it): cells per x, per y, and at the centre
    spans: Array  # (view, 2) the cells that the orbits' first voxels reach
    width: int  # cells kept for a view
    # For tabulated optics only; `starts` is empty otherwise.
    starts: Array  # (chunk * orbit + 1,) where each orbit's taps begin
    places: Array  # (tap,) offset into the packed chunk
    weights: Array  # (tap, 2)
    depths: Array


class Scratch(NamedTuple):
    """One thread's working memory. Each array starts on a cache line."""

    orbits: Array
    values: Array  # a vector for each orbit
    packed: Array
    stops: Array
    rows: Array  # one view of each lane, before the transposition
    cells: Array
    shares: Array


@_helper
def _read_rows(layout: Layout, patterns: Array, first: int, view: int, rows: Array) -> None:
    """Line up each lane's view, forwards and with a dark border, over the view's span."""
    slices, views, columns = patterns.shape
    order = layout.pixels.shape[1]
    low, high = max(layout.spans[view, 0] - 1, 0), min(layout.spans[view, 1], columns)
    for lane in range(min(LANES, (slices - first) * order)):
        z, source = first + lane // order, layout.sources[view, lane % order]
        row, sink = (z * views + max(source, ~source)) * columns, lane * layout.width + 1
        for u in range(columns if columns < LANES else 0):
            rows[sink + u] = patterns.flat[row + (columns - 1 - u if source < 0 else u)]
        for u in range(low, 0 if columns < LANES else high, LANES):
            at = min(u, columns - LANES)
            if source < 0:
                store(rows, sink + at, reverse(load(patterns, row + columns - LANES - at)))
            else:
                store(rows, sink + at, load(patterns, row + at))
        rows[sink - 1] = rows[sink + columns] = rows[sink + columns + 1] = 0


@_helper
def _pack(
    layout: Layout, patterns: Array, first: int, chunk: int, steps: bool, rows: Array, packed: Array
) -> None:
    """Fill a chunk's cells with each pixel, and the next one or the step to it."""
    for view in range(chunk * CHUNK, min(patterns.shape[1], (chunk + 1) * CHUNK)):
        _read_rows(layout, patterns, first, view, rows)
        low, high, base = layout.spans[view, 0], layout.spans[view, 1], view % CHUNK * layout.width
        for cell in range(low, high + 1, LANES):
            transpose(rows, cell, layout.width, packed, (base + cell) * CELL, CELL)
        for at in range((base + low) * CELL, (base + high) * CELL, CELL):
            right = load(packed, at + CELL)
            store(packed, at + LANES, subtract(right, load(packed, at)) if steps else right)


@_helper
def _unpack(
    layout: Layout, packed: Array, first: int, chunk: int, steps: bool, rows: Array, out: Array
) -> None:
    """The transpose of `_pack`. It adds to `out`, and leaves the cells at 0."""
    slices, views, columns = out.shape
    order, zero = layout.pixels.shape[1], splat(out, 0)
    for view in range(chunk * CHUNK, min(views, (chunk + 1) * CHUNK)):
        low, high, base = layout.spans[view, 0], layout.spans[view, 1], view % CHUNK * layout.width
        carried = zero
        for at in range((base + low) * CELL, (base + high + 1) * CELL, CELL):
            left, right = load(packed, at), load(packed, at + LANES)
            store(packed, at, add(carried, subtract(left, right) if steps else left))
            store(packed, at + LANES, zero)
            carried = right
        for cell in range(low, high + 1, LANES):
            transpose(packed, (base + cell) * CELL, CELL, rows, cell, layout.width)
        for at in range((base + low) * CELL, (base + high + 1) * CELL, CELL):
            store(packed, at, zero)
        low, high = max(low - 1, 0), min(high, columns)
        whole = low + max(high - low, 0) // LANES * LANES
        for lane in range(min(LANES, (slices - first) * order)):
            z, sink = first + lane // order, layout.sources[view, lane % order]
            target = max(sink, ~sink)
            row, source = (z * views + target) * columns, lane * layout.width + 1
            for u in range(low, whole, LANES):
                at, value = row + u, load(rows, source + u)
                if sink < 0:
                    at, value = row + columns - LANES - u, reverse(value)
                store(out, at, add(load(out, at), value))
            for u in range(whole, high):
                out[z, target, _index(columns - 1 - u if sink < 0 else u)] += rows[source + u]


@_helper
def _choose(layout: Layout, volume: Array, first: int, orbits: Array) -> int:
    """List the orbits that are not 0 in some lane, or all if `volume` is empty."""
    total, order = layout.pixels.shape
    count = 0
    for orbit in range(total):
        some = len(volume) == 0
        for z in range(first, min(len(volume), first + LANES // order)):
            for element in range(order):
                if some:
                    break
                some = volume[z, _index(max(layout.pixels[orbit, element], 0))] != 0
        orbits[count] = orbit
        count += some
    return count


@_helper
def _in_a_row(layout: Layout, orbits: Array, i: int, slices: int) -> bool:
    """Whether eight orbits from this one are neighbours in eight slices: a square to transpose."""
    if slices < LANES or i + LANES > len(orbits):
        return False
    first, astray = layout.pixels[_index(orbits[i]), 0], 0
    for k in range(1, LANES):
        astray += layout.pixels[_index(orbits[_index(i + k)]), 0] != first + k
    return astray == 0


@_helper
def _exchange(layout: Layout, orbits: Array, stack: Array, lanes: Array, inwards: bool) -> None:
    """Copy each orbit's voxels from the (slice, pixel) `stack` into a vector, or back."""
    order, (slices, plane) = layout.pixels.shape[1], stack.shape
    i = 0
    while i < len(orbits):
        pixels = layout.pixels[_index(orbits[i])]
        if _in_a_row(layout, orbits, i, slices):
            if inwards:
                transpose(stack, pixels[0], plane, lanes, i * LANES, LANES)
            else:
                transpose(lanes, i * LANES, LANES, stack, pixels[0], plane)
            i += LANES
            continue
        for z in range(slices):
            for element in range(order):
                pixel, lane = pixels[element], _index(i * LANES + z * order + element)
                if inwards:
                    lanes[lane] = stack[z, _index(pixel)] if pixel >= 0 else 0
                elif pixel >= 0:
                    stack[z, _index(pixel)] = lanes[lane]
        i += 1


@_helper
def _scale(lanes: Array, count: int, factor: float) -> None:
    for i in range(count * LANES):
        lanes[i] *= lanes.dtype.type(factor)


@_helper
def _locate(
    layout: Layout, chunk: int, columns: int, orbits: Array, cells: Array, shares: Array
) -> None:
    """Where each of these orbits falls in each of a chunk's views."""
    limit, views, at = splat(shares, columns + 1), layout.views, chunk * 3 * CHUNK
    per_x, per_y, centre = load(views, at), load(views, at + CHUNK), load(views, at + 2 * CHUNK)
    for i in range(len(orbits)):
        orbit = _index(orbits[i])
        x, y = splat(shares, layout.centres[orbit, 0]), splat(shares, layout.centres[orbit, 1])
        u = multiply_add(x, per_x, multiply_add(y, per_y, centre))
        whole, share = split(u, limit, layout.width, CELL)
        store(cells, i * CHUNK, whole)
        store(shares, i * CHUNK, share)


@_helper
def _gather(cells: Array, shares: Array, packed: Array, at: int, count: int, sums: Array) -> None:
    for i in range(count):
        total = load(sums, (at + i) * LANES)
        for tap in (i * CHUNK, i * CHUNK + 4):
            places, parts = four_places(cells, tap), four_splats(shares, tap)
            for k in range(4):
                left, step = load(packed, places[k]), load(packed, places[k] + LANES)
                total = add(total, multiply_add(parts[k], step, left))
        store(sums, (at + i) * LANES, total)


@_helper
def _scatter(
    cells: Array, shares: Array, values: Array, at: int, count: int, packed: Array
) -> None:
    for i in range(count):
        value = load(values, (at + i) * LANES)
        for tap in (i * CHUNK, i * CHUNK + 4):
            places, parts = four_places(cells, tap), four_splats(shares, tap)
            for k in range(4):
                left, step = load(packed, places[k]), load(packed, places[k] + LANES)
                store(packed, places[k], add(left, value))
                store(packed, places[k] + LANES, multiply_add(parts[k], value, step))


@_helper
def _gather_table(
    layout: Layout, chunk: int, orbits: Array, packed: Array, stops: Array, sums: Array
) -> None:
    """`stops` is empty where nothing casts a shadow."""
    starts, places, weights = layout.starts, layout.places, layout.weights
    for i in range(len(orbits)):
        row = _index(chunk * len(layout.pixels) + orbits[i])
        lefts, rights = load(sums, i * LANES), splat(sums, 0)
        first, last = _index(starts[row]), _index(starts[row + _index(1)])
        for tap in range(first, first if len(stops) else last):
            lefts = multiply_add(splat(sums, weights[tap, 0]), load(packed, places[tap]), lefts)
            right = load(packed, places[tap] + LANES)
            rights = multiply_add(splat(sums, weights[tap, 1]), right, rights)
        for tap in range(first, last if len(stops) else first):
            for side in range(2):
                cell, depth = places[tap] + side * LANES, splat(sums, layout.depths[tap])
                seen = where_less(depth, load(stops, cell), load(packed, cell))
                lefts = multiply_add(splat(sums, weights[tap, side]), seen, lefts)
        store(sums, i * LANES, add(lefts, rights))


@_helper
def _scatter_table(
    layout: Layout, chunk: int, orbits: Array, values: Array, stops: Array, packed: Array
) -> None:
    starts, places, weights = layout.starts, layout.places, layout.weights
    for i in range(len(orbits)):
        row, value = _index(chunk * len(layout.pixels) + orbits[i]), load(values, i * LANES)
        first, last = _index(starts[row]), _index(starts[row + _index(1)])
        for tap in range(first, first if len(stops) else last):
            cell = places[tap]
            left = multiply_add(splat(values, weights[tap, 0]), value, load(packed, cell))
            right = multiply_add(splat(values, weights[tap, 1]), value, load(packed, cell + LANES))
            store(packed, cell, left)
            store(packed, cell + LANES, right)
        for tap in range(first, last if len(stops) else first):
            for side in range(2):
                cell, depth = places[tap] + side * LANES, splat(values, layout.depths[tap])
                seen, weight = where_less(depth, load(stops, cell), value), weights[tap, side]
                store(packed, cell, multiply_add(splat(values, weight), seen, load(packed, cell)))


@_helper
def _clear(array: Array, start: int, stop: int) -> None:
    for i in range(start, stop):
        array.flat[_index(i)] = 0


@_kernel
def backproject(
    layout: Layout,
    scratch: Scratch,
    tasks: Array,
    tickets: Array,
    patterns: Array,
    shadows: Array,
    wanted: Array,
    spare: Array,
    result: Array,
) -> None:
    """Take (first slice, part) `tasks` until none is left. Only `wanted` voxels get a dose.

    `result` is (slice, pixel), and takes part 0. `spare` has one more for each further part.
    """
    orbits, sums, packed, stops, rows, cells, shares = scratch
    slices, views, columns = patterns.shape
    order = layout.pixels.shape[1]
    ideal, shadowed = len(layout.starts) == 0, len(shadows) > 0
    for _ in range(len(tasks)):
        task = take_ticket(tickets)
        if task >= len(tasks):
            return
        first, part = np.int64(tasks[task, 0]), tasks[task, 1]
        count = _choose(layout, wanted, first, orbits)
        _clear(sums, 0, count * LANES)
        for chunk in range(part, len(layout.views) if count else 0, len(spare) + 1):
            _pack(layout, patterns, first, chunk, ideal, rows, packed)
            if shadowed:
                _pack(layout, shadows, first, chunk, ideal, rows, stops)
            for a in range(views - chunk * CHUNK, CHUNK):  # views that only pad read cell 0
                _clear(packed, a * layout.width * CELL, (a * layout.width + 1) * CELL)
            for at in range(0, count if ideal else 0, TILE):
                _locate(layout, chunk, columns, orbits[at : min(count, at + TILE)], cells, shares)
                _gather(cells, shares, packed, at, min(TILE, count - at), sums)
            if not ideal:
                _gather_table(
                    layout, chunk, orbits[:count], packed, stops[: shadowed * len(stops)], sums
                )
        out, last = spare[part - 1] if part else result, min(slices, first + LANES // order)
        _clear(out, first * out.shape[1], last * out.shape[1])
        _scale(sums, count, 1 / views)
        _exchange(layout, orbits[:count], out[first:last], sums, np.bool_(False))


@_kernel
def project(
    layout: Layout,
    scratch: Scratch,
    tasks: Array,
    tickets: Array,
    volume: Array,
    shadows: Array,
    spare: Array,
    result: Array,
) -> None:
    """The transpose of `backproject`. `volume` is (slice, pixel), and its zeros are skipped."""
    orbits, values, packed, stops, rows, cells, shares = scratch
    slices, views, columns = result.shape
    order = layout.pixels.shape[1]
    ideal, shadowed = len(layout.starts) == 0, len(shadows) > 0
    _clear(packed, 0, len(packed))
    for _ in range(len(tasks)):
        task = take_ticket(tickets)
        if task >= len(tasks):
            return
        first, part = np.int64(tasks[task, 0]), tasks[task, 1]
        count = _choose(layout, volume, first, orbits)
        out, last = spare[part - 1] if part else result, min(slices, first + LANES // order)
        _clear(out, first * views * columns, last * views * columns)
        _exchange(layout, orbits[:count], volume[first:last], values, np.bool_(True))
        _scale(values, count, 1 / views)
        for chunk in range(part, len(layout.views) if count else 0, len(spare) + 1):
            if shadowed:
                _pack(layout, shadows, first, chunk, ideal, rows, stops)
            for at in range(0, count if ideal else 0, TILE):
                _locate(layout, chunk, columns, orbits[at : min(count, at + TILE)], cells, shares)
                _scatter(cells, shares, values, at, min(TILE, count - at), packed)
            if not ideal:
                _scatter_table(
                    layout, chunk, orbits[:count], values, stops[: shadowed * len(stops)], packed
                )
            _unpack(layout, packed, first, chunk, ideal, rows, out)
