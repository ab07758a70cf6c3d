"""The nearest point of a set of triangles, through a tree of bounding boxes."""

from typing import Any

import numba
import numpy as np

from ..arrays import Array
from ..device.compiling import inlined, kernel
from ..device.cpu.lanes import (
    add,
    divide,
    least_with_lane,
    load_wide,
    maximum,
    minimum,
    multiply,
    multiply_add,
    splat_wide,
    store_wide,
    subtract,
    where_less,
)
from ..device.meshes import BRANCHES, MOST_LEVELS, BoxTree

_FAR = 1e18  # where the boxes of missing branches lie; its square is still a float32
_TAKEN = np.int32(2**31 - 1)


def box_tree(triangles: Array) -> BoxTree:
    corners = triangles.astype(np.float32).take(_in_leaves(triangles), axis=0)
    by_leaf = np.ascontiguousarray(corners.reshape(-1, 3 * BRANCHES, 3).transpose(1, 0, 2))
    boxes, levels = np.hstack([by_leaf.min(axis=0), by_leaf.max(axis=0)]), list[Array]()
    while len(boxes) > 1 or not levels:
        boxes = np.pad(boxes, [(0, -len(boxes) % BRANCHES), (0, 0)], constant_values=_FAR)
        levels.insert(0, boxes.reshape(-1, BRANCHES, 6).transpose(0, 2, 1))
        boxes = np.hstack([levels[0][:, :3].min(axis=2), levels[0][:, 3:].max(axis=2)])
    corners[:, 1:] -= corners[:, :1]
    return BoxTree(
        boxes=np.ascontiguousarray(np.concatenate(levels)),
        firsts=np.cumsum([0, *map(len, levels[:-1])]).astype(np.int32),
        leaves=np.ascontiguousarray(corners.reshape(-1, BRANCHES, 9).transpose(0, 2, 1)),
    )


def _in_leaves(triangles: Array) -> Array:
    """Their numbers, halved until each part is a leaf. A few come twice, to fill the last."""
    count = len(triangles) + -len(triangles) % BRANCHES
    order = np.linspace(0, len(triangles) - 1, count).round().astype(np.int32)
    centres = np.ascontiguousarray((triangles[:, 0] + triangles[:, 1] + triangles[:, 2]).T, "f")
    size = 1 << (count - 1).bit_length()
    while size > BRANCHES:
        whole = count // size * size
        for nodes in (order[:whole].reshape(-1, size), order[None, whole:]):
            if len(nodes) and nodes.shape[1] > size // 2:
                sample = centres[:, nodes[:, :: size // 16].T]
                along = centres[np.ptp(sample, axis=1).argmax(axis=0)[:, None], nodes]
                nodes[:] = np.take_along_axis(nodes, np.argpartition(along, size // 2), axis=1)
        size //= 2
    return order


def offsets(tree: BoxTree, points: Array, reach: float) -> Array:
    """(point, xyz) from the nearest point to each. Beyond `reach` it is that long, along z."""
    out, at = np.empty((len(points), 3), "f"), np.ascontiguousarray(points, np.float32)
    gaps, limit = np.empty((MOST_LEVELS + 1, BRANCHES), np.float32), np.array([reach**2], "f")
    scratch = gaps, gaps.view(np.int32), int(limit.view(np.int32)[0])
    _nearest(at, (tree.boxes, tree.firsts, tree.leaves), float(reach), scratch, out)
    return out


@kernel(nogil=True, fastmath=True, error_model="numpy", _nrt=False)
def _nearest(points: Array, tree: Any, reach: float, scratch: Any, out: Array) -> None:
    """It goes down the nearest branch that it has not yet taken.

    Squares sort as their bits do. The last four then carry the branch, so one minimum finds both.
    """
    (boxes, firsts, leaves), (squares, keys, limit) = tree, scratch
    for i in range(len(points)):
        point = points[i, 0], points[i, 1], points[i, 2]
        best, nearest, level, node = limit, -1, 0, 0
        _measure_boxes(boxes, 0, point, squares, 0)
        while level >= 0:
            least = _least(keys, level)
            if least >= best:
                level, node = level - 1, node // BRANCHES
                continue
            keys[level, least % BRANCHES], below = _TAKEN, node * BRANCHES + least % BRANCHES
            if level + 1 < len(firsts):
                level, node = level + 1, below
                _measure_boxes(boxes, firsts[level] + node, point, squares, level)
                continue
            _measure_leaf(leaves, below, point, squares)
            found = _least(keys, MOST_LEVELS)
            if found < best:
                best, nearest = found, below * BRANCHES + found % BRANCHES
        offset = (0.0, 0.0, reach) if nearest < 0 else _from_triangle(leaves, nearest, point)
        out[i, 0], out[i, 1], out[i, 2] = offset


@inlined
def _least(keys: Array, level: int) -> int:
    return least_with_lane(load_wide(keys, level * BRANCHES))  # type: ignore[no-any-return]


@inlined
def _measure_boxes(boxes: Array, node: int, point: Any, squares: Array, level: int) -> None:
    total = zero = splat_wide(boxes, 0)
    for axis in range(3):
        at, place = (6 * node + axis) * BRANCHES, splat_wide(boxes, point[axis])
        under = subtract(load_wide(boxes, at), place)
        gap = maximum(maximum(under, subtract(place, load_wide(boxes, at + 3 * BRANCHES))), zero)
        total = multiply_add(gap, gap, total)
    store_wide(squares, level * BRANCHES, total)


@inlined
def _measure_leaf(leaves: Array, number: int, point: Any, squares: Array) -> None:
    """The squared distances of its triangles, as in `_from_triangle`, in single precision."""
    at, zero = 9 * BRANCHES * number, splat_wide(leaves, 0)
    place = splat_wide(leaves, point[0]), splat_wide(leaves, point[1]), splat_wide(leaves, point[2])
    p = _less(place, _vector(leaves, at))
    a, b = _vector(leaves, at + 3 * BRANCHES), _vector(leaves, at + 6 * BRANCHES)
    normal, ends = _cross(a, b), (zero, splat_wide(leaves, 1), splat_wide(leaves, 1e-20))
    q, area, height = _cross(normal, p), _dot(normal, normal), _dot(p, normal)
    s, t = _dot(q, b), subtract(zero, _dot(q, a))
    within = minimum(minimum(s, t), subtract(area, add(s, t)))
    edges = minimum(_to_edge(p, a, ends), _to_edge(p, b, ends))
    edges = minimum(edges, _to_edge(_less(p, a), _less(b, a), ends))
    over = where_less(zero, within, divide(multiply(height, height), add(area, ends[2])))
    beside = subtract(edges, where_less(zero, within, edges))
    store_wide(squares, MOST_LEVELS * BRANCHES, add(over, beside))


@inlined
def _to_edge(p: Any, a: Any, ends: Any) -> Any:
    zero, one, tiny = ends
    share = minimum(maximum(divide(_dot(p, a), add(_dot(a, a), tiny)), zero), one)
    way = _less(p, (multiply(share, a[0]), multiply(share, a[1]), multiply(share, a[2])))
    return _dot(way, way)


@inlined
def _vector(leaves: Array, at: int) -> Any:
    x, y = load_wide(leaves, at), load_wide(leaves, at + BRANCHES)
    return x, y, load_wide(leaves, at + 2 * BRANCHES)


@inlined
def _less(a: Any, b: Any) -> Any:
    return subtract(a[0], b[0]), subtract(a[1], b[1]), subtract(a[2], b[2])


@inlined
def _dot(a: Any, b: Any) -> Any:
    return multiply_add(a[0], b[0], multiply_add(a[1], b[1], multiply(a[2], b[2])))


@inlined
def _cross(a: Any, b: Any) -> Any:
    return _less(
        (multiply(a[1], b[2]), multiply(a[2], b[0]), multiply(a[0], b[1])),
        (multiply(a[2], b[1]), multiply(a[0], b[2]), multiply(a[1], b[0])),
    )


@inlined
def _from_triangle(leaves: Array, index: int, point: Any) -> tuple[float, float, float]:
    """A triangle is a corner and its two edges a and b. Its nearest point is at s a + t b."""
    k, j, wide = numba.uint64(index // BRANCHES), numba.uint64(index % BRANCHES), np.float64
    px, py = wide(point[0] - leaves[k, 0, j]), wide(point[1] - leaves[k, 1, j])
    pz = wide(point[2] - leaves[k, 2, j])
    ax, ay, az = wide(leaves[k, 3, j]), wide(leaves[k, 4, j]), wide(leaves[k, 5, j])
    bx, by, bz = wide(leaves[k, 6, j]), wide(leaves[k, 7, j]), wide(leaves[k, 8, j])
    aa, ab, bb = (
        ax * ax + ay * ay + az * az,
        ax * bx + ay * by + az * bz,
        bx * bx + by * by + bz * bz,
    )
    pa, pb = px * ax + py * ay + pz * az, px * bx + py * by + pz * bz
    area, s, t = aa * bb - ab * ab, float(bb * pa - ab * pb), float(aa * pb - ab * pa)
    if s > 0 and t > 0 and s + t < area:
        s, t = s / area, t / area
    else:  # the best of the three edges
        on_a, on_b = min(max(pa / (aa + 1e-30), 0.0), 1.0), min(max(pb / (bb + 1e-30), 0.0), 1.0)
        cc, pc = aa - 2 * ab + bb, pb - pa - ab + aa
        on_c = min(max(pc / (abs(cc) + 1e-30), 0.0), 1.0)
        by_a, by_b = on_a * (on_a * aa - 2 * pa), on_b * (on_b * bb - 2 * pb)
        s, t = (on_a, 0.0) if by_a < by_b else (0.0, on_b)
        if aa - 2 * pa + on_c * (on_c * cc - 2 * pc) < min(by_a, by_b):
            s, t = 1 - on_c, on_c
    return px - s * ax - t * bx, py - s * ay - t * by, pz - s * az - t * bz
