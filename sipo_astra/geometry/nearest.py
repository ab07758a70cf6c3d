"""The nearest point of a set of triangles, through a tree of bounding boxes."""

from math import ceil, log2
from typing import Any

import numba
import numpy as np

from ..arrays import Array
from ..device.compiling import kernel

_LEAF = 16  # triangles, which are measured side by side as vectors


class TriangleTree:
    """A complete binary tree: node k has the children 2k and 2k + 1, split at the median."""

    def __init__(self, triangles: Array) -> None:
        depth = max(0, ceil(log2(len(triangles) / _LEAF)))
        order = np.linspace(0, len(triangles) - 1, _LEAF << depth).round().astype(np.int32)
        centres = np.ascontiguousarray(triangles.sum(axis=1).T, np.float32)
        for level in range(depth):
            nodes = order.reshape(1 << level, -1)
            sample = centres[:, nodes[:, :: max(1, nodes.shape[1] // 16)].T]
            along = centres[np.ptp(sample, axis=1).argmax(axis=0)[:, None], nodes]
            halves = np.argpartition(along, nodes.shape[1] // 2, axis=1)
            order = np.take_along_axis(nodes, halves, axis=1).ravel()
        corners = triangles[order].astype(np.float32)
        by_leaf = np.ascontiguousarray(corners.reshape(1 << depth, -1, 3).transpose(1, 0, 2))
        self._boxes = np.zeros((2 << depth, 6), np.float32)
        self._boxes[1 << depth :] = np.hstack([by_leaf.min(axis=0), by_leaf.max(axis=0)])
        for level in reversed(range(depth)):
            left, right = (self._boxes[2 << level : 4 << level][side::2] for side in (0, 1))
            level_boxes = self._boxes[1 << level : 2 << level]
            level_boxes[:, :3], level_boxes[:, 3:] = (
                np.minimum(left, right)[:, :3],
                np.maximum(left, right)[:, 3:],
            )
        corners[:, 1:] -= corners[:, :1]
        self._triangles = corners.reshape(-1, 9)
        self._leaves = np.ascontiguousarray(corners.reshape(-1, _LEAF, 9).transpose(0, 2, 1))

    def offsets(self, points: Array, reach: float) -> Array:
        """(point, xyz) from the nearest point to each. Beyond `reach` it is that long, along z."""
        out, at = np.empty((len(points), 3), "f"), np.ascontiguousarray(points, np.float32)
        tree = self._triangles, self._leaves, self._boxes
        scratch = np.empty(64, np.int64), np.empty(64), np.empty(_LEAF, np.float32)
        _nearest(at, tree, float(reach), scratch, out)
        return out


@kernel(nogil=True, fastmath=True, error_model="numpy", _nrt=False)
def _nearest(points: Array, tree: Any, reach: float, scratch: Any, out: Array) -> None:
    """Neighbouring points have neighbouring answers, so a search climbs from the last one's
    leaf.
    """
    (triangles, leaves, boxes), (stack, gaps, squares) = tree, scratch
    first_leaf = last = len(leaves)
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        best, nearest, climbed = reach * reach, -1, last
        stack[0], gaps[0], top = last, _box_gap(boxes, last, x, y, z), 1
        while top or climbed > 1:
            if top:
                top -= 1
                node, gap = stack[top], gaps[top]
            else:
                node, climbed = climbed ^ 1, climbed >> 1
                gap = _box_gap(boxes, node, x, y, z)
            if gap >= best:
                continue
            if node < first_leaf:
                left = _box_gap(boxes, 2 * node, x, y, z)
                right = _box_gap(boxes, 2 * node + 1, x, y, z)
                nearer = int(right < left)
                stack[top], gaps[top] = 2 * node + 1 - nearer, max(left, right)
                stack[top + 1], gaps[top + 1] = 2 * node + nearer, min(left, right)
                top += 2
                continue
            least = _measure_leaf(leaves, node - first_leaf, (x, y, z), squares)
            if least < best:
                best, last = least, node
                for t in range(_LEAF):
                    nearest = (node - first_leaf) * _LEAF + t if squares[t] == least else nearest
        offset = (0.0, 0.0, reach) if nearest < 0 else _from_triangle(triangles, nearest, x, y, z)
        out[i, 0], out[i, 1], out[i, 2] = offset


@numba.njit(fastmath=True, error_model="numpy", _nrt=False, no_cpython_wrapper=True)  # type: ignore
def _measure_leaf(leaves: Array, number: int, point: Any, squares: Array) -> float:
    """The squared distances of its triangles, as in `_from_triangle`, in single precision."""
    k, zero, tiny = numba.uint64(number), np.float32(0), np.float32(1e-20)
    for j in range(numba.uint64(len(squares))):
        px, py, pz = (
            point[0] - leaves[k, 0, j],
            point[1] - leaves[k, 1, j],
            point[2] - leaves[k, 2, j],
        )
        ax, ay, az = leaves[k, 3, j], leaves[k, 4, j], leaves[k, 5, j]
        bx, by, bz = leaves[k, 6, j], leaves[k, 7, j], leaves[k, 8, j]
        nx, ny, nz = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
        qx, qy, qz = ny * pz - nz * py, nz * px - nx * pz, nx * py - ny * px
        area, height = nx * nx + ny * ny + nz * nz, px * nx + py * ny + pz * nz
        s, t = qx * bx + qy * by + qz * bz, -(qx * ax + qy * ay + qz * az)
        edges = min(
            min(_to_edge(px, py, pz, ax, ay, az), _to_edge(px, py, pz, bx, by, bz)),
            _to_edge(px - ax, py - ay, pz - az, bx - ax, by - ay, bz - az),
        )
        over = (s > zero) & (t > zero) & (s + t < area)
        squares[j] = height * height / (area + tiny) if over else edges
    least = squares[0]
    for j in range(1, _LEAF):
        least = min(least, squares[j])
    return least


@numba.njit(
    fastmath=True, error_model="numpy", _nrt=False, no_cpython_wrapper=True, forceinline=True
)  # type: ignore
def _to_edge(px: float, py: float, pz: float, ax: float, ay: float, az: float) -> Any:
    share = (px * ax + py * ay + pz * az) / (ax * ax + ay * ay + az * az + np.float32(1e-20))
    share = min(max(share, np.float32(0)), np.float32(1))
    dx, dy, dz = px - share * ax, py - share * ay, pz - share * az
    return dx * dx + dy * dy + dz * dz


@numba.njit(fastmath=True, _nrt=False, no_cpython_wrapper=True)  # type: ignore
def _box_gap(boxes: Array, node: int, x: float, y: float, z: float) -> float:
    k, zero = numba.uint64(node), np.float32(0)
    dx = max(max(boxes[k, 0] - x, x - boxes[k, 3]), zero)
    dy = max(max(boxes[k, 1] - y, y - boxes[k, 4]), zero)
    dz = max(max(boxes[k, 2] - z, z - boxes[k, 5]), zero)
    return float(dx * dx + dy * dy + dz * dz)


@numba.njit(fastmath=True, error_model="numpy", _nrt=False, no_cpython_wrapper=True)  # type: ignore
def _from_triangle(
    triangles: Array, index: int, x: float, y: float, z: float
) -> tuple[float, float, float]:
    """A triangle is a corner and its two edges a and b. Its nearest point is at s a + t b."""
    k = numba.uint64(index)
    px, py, pz = float(x - triangles[k, 0]), float(y - triangles[k, 1]), float(z - triangles[k, 2])
    ax, ay, az = (
        np.float64(triangles[k, 3]),
        np.float64(triangles[k, 4]),
        np.float64(triangles[k, 5]),
    )
    bx, by, bz = (
        np.float64(triangles[k, 6]),
        np.float64(triangles[k, 7]),
        np.float64(triangles[k, 8]),
    )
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
