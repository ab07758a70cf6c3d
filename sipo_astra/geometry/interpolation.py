"""The kernel that reads a grid of depths."""

import numpy as np

from ..arrays import Array
from ..device.compiling import kernel


@kernel(nogil=True, fastmath=True, error_model="numpy", _nrt=False)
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
