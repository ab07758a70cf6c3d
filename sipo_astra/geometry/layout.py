"""Where several parts go in one vial. Each is taken as the upright cylinder around it."""

from itertools import combinations

import numpy as np

from ..arrays import Array
from ..errors import InputError


def laid_out(radii: Array, heights: Array, spacing: float, reach: float, tallest: float) -> Array:
    """(part, xyz): each one's middle in the plane, and its bottom.

    Parts above one another share no rays, so layers hold as few as the picture's height allows.
    """
    for most in range(1, len(radii) + 1):
        order = np.arange(len(radii)) if most == 1 else np.argsort(-heights, kind="stable")
        places, bottom, start = np.zeros((len(radii), 3)), 0.0, 0
        while start < len(order):
            groups = (order[start : start + count] for count in range(most, 0, -1))
            level = next(
                g
                for g in groups
                if len(g) == 1 or _ring(radii[g], spacing) + radii[g].max() <= reach
            )
            turns = 2 * np.pi * np.arange(len(level)) / len(level)
            places[level, :2] = _ring(radii[level], spacing) * np.c_[np.cos(turns), np.sin(turns)]
            places[level, 2], bottom = bottom, bottom + heights[level].max() + spacing
            start += len(level)
        if bottom - spacing <= tallest:
            return places
    raise InputError(
        f"parts: these {len(radii)} do not fit the vial and the projector's picture together; "
        "print "
        "fewer, or give --scale or --fit"
    )


def _ring(radii: Array, spacing: float) -> float:
    """The radius of the least circle on which these stand evenly, far enough apart."""
    return (
        float((radii.max() + spacing / 2) / np.sin(np.pi / len(radii))) if len(radii) > 1 else 0.0
    )


def enclosing_circle(points: Array) -> tuple[Array, float]:
    """The smallest circle around (point, xy): add the farthest point until none lies outside."""
    support, centre, radius = points[:1], points[0], 0.0
    x, y = points.T.copy()
    while True:
        distances = np.sqrt((x - centre[0]) ** 2 + (y - centre[1]) ** 2)
        if distances.max() <= radius * (1 + 1e-7):
            return centre, float(distances.max())
        support = np.vstack([support, points[distances.argmax()]])
        centres = [(a + b) / 2 for a, b in combinations(support, 2)]
        for a, b, c in combinations(support, 3):
            sides = np.array([b - a, c - a])
            centres.append(a + np.linalg.lstsq(sides, (sides**2).sum(axis=1) / 2)[0])
        radii = np.linalg.norm(np.array(centres)[:, None] - support, axis=2).max(axis=1)
        centre, radius = centres[radii.argmin()], float(radii.min())
