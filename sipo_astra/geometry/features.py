"""The middles of walls, struts, gaps and channels that are too thin for the tolerance to see.

A middle is a place from which the depth rises in no direction. Along the inside of a sharp edge it
does rise, so an edge has none.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..arrays.grid import dots
from ..arrays.picking import connected, numbers_of, picked
from .shapes import Shape

_STEPS = 0.45 * 0.62 ** np.arange(8)  # of the climb, in the greatest depth that is thin
_PROBE, _PROBES = 0.08, 4  # voxels, and how many
_LEVEL = 0.2  # the steepest rise along a middle: that of a wedge of 23 degrees
SURELY_LEVEL = 0.14  # that of 16 degrees. Few seeds end on a middle that is nearly too steep.
_THICK, _NEAR_MISS = 1.2, 0.9  # of the greatest depth that is thin, and of that in turn
_CREASE = 0.9  # two faces whose cosine is under this meet in a crease
_BESIDE, _ACROSS = 0.4, 0.04  # voxels
_SHRINKINGS = 2
_OFF_MIDDLE, _ROUNDING = 0.01, 1e-4  # voxels, and a share


@dataclass(frozen=True)
class _Rays:
    """Points, each with the way in which it leaves the surface on its own side."""

    points: Array
    ways: Array
    heights: Array  # from the surface; under 0 on the other side
    sides: Array  # (point, 1)

    def __getitem__(self, which: Array) -> "_Rays":
        which = numbers_of(which)
        return _Rays(*(picked(array, which) for array in vars(self).values()))

    @property
    def feet(self) -> Array:
        return self.points - self.ways * self.heights[:, None]

    def moved(self, shape: Shape, by: Array | np.float32, reach: float) -> "_Rays":
        points = self.points + self.ways * by
        depths, inward = shape.depth(points, reach)
        return _Rays(points, inward * self.sides, depths * self.sides[:, 0], self.sides)


def middles(
    shape: Shape, seeds: Array, depths: Array, inward: Array, thin: float
) -> tuple[Array, Array]:
    """Those that some seeds climb to, if they lie less deep than `thin`; and their rises."""
    # Few seeds fall within a very thin feature, so those beside the surface also step across it.
    near = np.flatnonzero(np.abs(depths) < _BESIDE)
    way = (depths + np.sign(depths) * _ACROSS)[near]
    across = picked(seeds, near) - picked(inward, near) * way[:, None]
    given, stepped = (seeds, depths, inward), (across, *shape.depth(across, 2 * thin))
    seeds, depths, inward = map(np.concatenate, zip(given, stepped, strict=True))
    within = np.flatnonzero((np.abs(depths) < thin) & (depths != 0))
    sides = np.sign(depths[within])[:, None]
    rays = _Rays(
        picked(seeds, within), picked(inward, within) * sides, np.abs(depths[within]), sides
    )
    # In a thick body, a straight step is all gain.
    ends = rays.moved(shape, (_THICK * thin - rays.heights)[:, None], (_THICK + 0.001) * thin)
    kept = np.flatnonzero(ends.heights < _NEAR_MISS * _THICK * thin)
    found, left = _between_faces(shape, rays[kept], ends[kept], thin)
    points, rises = zip(*found, _climbed(shape, left, thin), strict=True)
    return np.concatenate(points), np.concatenate(rises)


def is_thick(shape: Shape, points: Array, depths: Array, inward: Array, thin: float) -> Array:
    """Whether both sides of the surface nearest to each are thick. No middle is then near."""
    feet, radius, found = points - inward * depths[:, None], _THICK * thin, []
    for way in (np.float32(radius), np.float32(-radius)):
        found.append(shape.depth(feet + inward * way, 1.001 * radius)[0] / way > _NEAR_MISS)
    return found[0] & found[1]


def _between_faces(
    shape: Shape, rays: _Rays, ends: _Rays, thin: float
) -> tuple[list[tuple[Array, Array]], _Rays]:
    """The centres of empty balls that touch two facing sides; and the rays that found none.

    A ball touches the foot of its ray, and shrinks until it holds no other point of the surface.
    """
    found, left = [], []
    for _ in range(_SHRINKINGS):
        chords = ends.feet - rays.feet
        squares, rises = dots(chords, chords), dots(chords, rays.ways)
        radii = squares / np.maximum(2 * rises, 1e-9)
        is_facing = (rises > np.sqrt(np.float32(1 - _LEVEL**2) * squares)) & (radii < thin)
        left.append(rays[~is_facing])
        aside = picked(chords - rays.ways * rises[:, None], is_facing)
        rays, radii = rays[is_facing], radii[is_facing]
        slants = np.sqrt(dots(aside, aside) / squares[is_facing])
        ends = rays.moved(shape, (radii - rays.heights)[:, None], 2 * thin)
        # A ball that is a little too large is nearest to the other side, which may yet slant.
        rise, over = (rays.ways + ends.ways) / 2, radii - ends.heights
        allowed = np.where(dots(rise, rise) < _LEVEL**2, _OFF_MIDDLE, _ROUNDING * radii)
        is_empty = (np.abs(over) < allowed) & (ends.heights > 0)
        found.append((picked(ends.points, is_empty), slants[is_empty]))
        rays, ends = rays[~is_empty], ends[~is_empty]
    columns = zip(*(vars(part).values() for part in (*left, rays)), strict=True)
    return found, _Rays(*map(np.concatenate, columns))


def _climbed(shape: Shape, rays: _Rays, thin: float) -> tuple[Array, Array]:
    for step in (_STEPS * thin).tolist():
        rays = rays.moved(shape, np.float32(step), 2 * thin)
        rays = rays[rays.heights < thin]
    rays = rays[rays.heights > 0]
    # The steepest rise is the shortest mean of the gradients around a point.
    rise = rays.ways
    for _ in range(_PROBES):
        length = np.maximum(np.sqrt(dots(rise, rise))[:, None], 1e-6)
        probes = replace(rays, ways=rise).moved(shape, np.float32(_PROBE) / length, 2 * thin)
        change = probes.ways - rise
        share = -dots(rise, change) / np.maximum(dots(change, change), 1e-9)
        rise = rise + share.clip(0, 1)[:, None] * change
    rises = np.sqrt(dots(rise, rise))
    return picked(rays.points, rises < _LEVEL), rises[rises < _LEVEL]


def along_crease(way: Array, normals: Array, earlier: Array, most: float) -> Array:
    """The move that goes so far along these normals. In a crease, it keeps to the earlier plane."""
    cosine = dots(normals, earlier)
    sideways = normals - cosine[:, None] * earlier
    sine = np.sqrt(np.maximum(1 - cosine * cosine, 1e-6))
    length = np.clip(way / sine, -most, most) / sine
    return np.where(cosine[:, None] < _CREASE, sideways * length[:, None], normals * way[:, None])


def clusters(points: Array, width: float) -> Array:
    """A number for each point, shared by those that chains of neighbouring cells join."""
    from scipy.spatial import KDTree  # slow to import

    cells, of_point = np.unique(np.floor(points / width), axis=0, return_inverse=True)
    pairs = KDTree(cells).query_pairs(1.8, output_type="ndarray")
    return connected(pairs[:, 0], pairs[:, 1], len(cells))[of_point.ravel()]
