"""The kernels that read a grid of depths."""

import numpy as np

from ..arrays import Array
from ..device.compiling import kernel

_kernel = kernel(nogil=True, fastmath=True, error_model="numpy", _nrt=False)
_Slope = tuple[float, float, float, float]  # a value, and its gradient


@_kernel
def depths_at(depths: Array, points: Array, spacing: float, out: Array) -> None:
    """Rows of (the unit gradient, the depth). Beyond the grid, the depth falls."""
    count, rows, columns = depths.shape
    for i in range(len(points)):
        x, y = min(max(points[i, 0], 0), columns - 1), min(max(points[i, 1], 0), rows - 1)
        z = min(max(points[i, 2], 0), count - 1)
        left, near, low = (
            min(int(x), columns - 2),
            min(int(y), rows - 2),
            max(min(int(z), count - 2), 0),
        )
        u, v, w = x - left, y - near, z - low
        value = gx = gy = gz = 0.0
        for up in range(2):
            k, weight = min(low + up, count - 1), w if up else 1 - w
            a, b = depths[k, near, left], depths[k, near, left + 1]
            c, d = depths[k, near + 1, left], depths[k, near + 1, left + 1]
            front, back = a + u * (b - a), c + u * (d - c)
            plane = front + v * (back - front)
            value, gz = value + weight * plane, plane - gz
            gx, gy = gx + weight * (b - a + v * (d - c - b + a)), gy + weight * (back - front)
        ex, ey, ez = x - points[i, 0], y - points[i, 1], (z - points[i, 2]) * (count > 1)
        length = np.sqrt(gx * gx + gy * gy + gz * gz) + 1e-12
        out[i, 0], out[i, 1], out[i, 2] = gx / length, gy / length, gz / length
        out[i, 3] = value - spacing * np.sqrt(ex * ex + ey * ey + ez * ez)


@_kernel
def restore_ridges(depths: Array, points: Array, reach: float, out: Array) -> None:
    """Mend those rows of `depths_at` that lie within the grid, and within reach of the surface.

    Linear interpolation cuts up to half a cell off the middle of a wall or a gap.
    """
    count, rows, columns = depths.shape
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        is_within = 1 <= x < columns - 2 and 1 <= y < rows - 2 and 1 <= z < count - 2
        if is_within and abs(out[i, 3]) < reach:
            k, j, left = int(z), int(y), int(x)
            place = j, left, y - j, x - left
            value, gz, gy, gx = _between(
                _plane(depths[k - 1], *place), _plane(depths[k], *place),
                _plane(depths[k + 1], *place), _plane(depths[k + 2], *place), z - k,
            )  # fmt: skip
            length = np.sqrt(gx * gx + gy * gy + gz * gz) + 1e-12
            out[i, 0], out[i, 1], out[i, 2], out[i, 3] = (
                gx / length,
                gy / length,
                gz / length,
                value,
            )


@_kernel
def _plane(depths: Array, j: int, left: int, v: float, u: float) -> _Slope:
    return _between(
        _line(depths[j - 1], left, u), _line(depths[j], left, u),
        _line(depths[j + 1], left, u), _line(depths[j + 2], left, u), v,
    )  # fmt: skip


@_kernel
def _line(depths: Array, left: int, u: float) -> _Slope:
    return _between(
        (float(depths[left - 1]), 0.0, 0.0, 0.0), (float(depths[left]), 0.0, 0.0, 0.0),
        (float(depths[left + 1]), 0.0, 0.0, 0.0), (float(depths[left + 2]), 0.0, 0.0, 0.0), u,
    )  # fmt: skip


@_kernel
def _between(p: _Slope, q: _Slope, r: _Slope, s: _Slope, t: float) -> _Slope:
    """At `t` from q to r. The slope along that line comes first in the gradient.

    Four values do not tell a ridge from a bend, so this is the mean of a tent and a parabola.
    """
    a, b = 2 * q[0] - p[0] - r[0], 2 * r[0] - q[0] - s[0]
    of_a = of_b = slope = 0.0
    if a * b > 0:
        if abs(a) * t < abs(b) * (1 - t):
            of_a, slope = t / 2, a / 2
        else:
            of_b, slope = (1 - t) / 2, -b / 2
        if abs(a) < abs(b):
            of_a, slope = of_a + t * (1 - t) / 4, slope + a * (1 - 2 * t) / 4
        else:
            of_b, slope = of_b + t * (1 - t) / 4, slope + b * (1 - 2 * t) / 4
    wq, wr = 1 - t + 2 * of_a - of_b, t + 2 * of_b - of_a
    return (
        wq * q[0] + wr * r[0] - of_a * p[0] - of_b * s[0],
        r[0] - q[0] + slope,
        wq * q[1] + wr * r[1] - of_a * p[1] - of_b * s[1],
        wq * q[2] + wr * r[2] - of_a * p[2] - of_b * s[2],
    )
