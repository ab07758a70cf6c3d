"""The nearest point of a set of triangles, through a tree of bounding boxes."""

from math import ceil, log2

import numba
import numpy as np

from ..arrays import Array
from ..compiling import kernel

_LEAF = 4  # triangles


class TriangleTree:
    """A complete binary tree: node k has the children 2k and 2k + 1, split at the median."""

    def __init__(self, triangles: Array) -> None:
        depth = max(0, ceil(log2(len(triangles) / _LEAF)))
        leaf = -(-len(triangles) >> depth)
        order = np.linspace(0, len(triangles) - 1, leaf << depth).round().astype(np.int32)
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
            own = self._boxes[1 << level : 2 << level]
            own[:, :3], own[:, 3:] = np.minimum(left, right)[:, :3], np.maximum(left, right)[:, 3:]
        corners[:, 1:] -= corners[:, :1]
        self._triangles = corners.reshape(-1, 9)

    def offsets(self, points: Array, reach: float) -> Array:
        """(point, xyz) from the nearest point to each. Beyond `reach` it is that long, along z."""
        out, stack = np.empty((len(points), 3), np.float32), np.empty(64, np.int64)
        at = np.ascontiguousarray(points, np.float32)
        _nearest(at, self._triangles, self._boxes, float(reach), stack, np.empty(64), out)
        return out


@kernel(nogil=True, fastmath=True, error_model="numpy", _nrt=False)
def _nearest(
    points: Array,
    triangles: Array,
    boxes: Array,
    reach: float,
    stack: Array,
    gaps: Array,
    out: Array,
) -> None:
    leaves = len(boxes) // 2
    size, last = len(triangles) // leaves, leaves
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        best, ox, oy, oz = reach * reach, 0.0, 0.0, reach
        # Neighbouring points have neighbouring answers, so the last one's leaf goes first.
        stack[0], stack[1], gaps[0], gaps[1], top = 1, last, 0.0, 0.0, 2
        while top:
            top -= 1
            node = stack[top]
            if gaps[top] >= best:
                continue
            if node < leaves:
                left, right = (
                    _box_gap(boxes, 2 * node, x, y, z),
                    _box_gap(boxes, 2 * node + 1, x, y, z),
                )
                nearer = int(right < left)
                stack[top], gaps[top] = 2 * node + 1 - nearer, max(left, right)
                stack[top + 1], gaps[top + 1] = 2 * node + nearer, min(left, right)
                top += 2
                continue
            for t in range((node - leaves) * size, (node - leaves + 1) * size):
                dx, dy, dz = _from_triangle(triangles, t, x, y, z)
                if dx * dx + dy * dy + dz * dz < best:
                    best, ox, oy, oz, last = dx * dx + dy * dy + dz * dz, dx, dy, dz, node
        out[i, 0], out[i, 1], out[i, 2] = ox, oy, oz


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
