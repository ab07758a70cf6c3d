"""The signed distance of a target that came as voxels."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..arrays.runs import runs, with_halo
from .shapes import DEPTH_UNIT, ExactShape, GridShape, Shape
from .volume import Target

_SMOOTHING = 0.6  # sigma, in voxels: enough to take the stairs out of a slope
_KEPT_SIDE = 0.04  # of the step: smoothing moves no voxel's centre across the outline
_REACH = 16  # voxels, beyond which a depth is not told apart
# Between the voxel centres, the ridge of a wall reads up to half a voxel too shallow. A picture
# can afford a finer grid.
_FINER, _SMALL_PICTURE = 4, 1 << 18
_PATCH = 0.6  # the radius of the flat piece of surface that each voxel beside it stands for


def outline_of(target: Target) -> Shape:
    """The target's own surface if it has one, and otherwise a smooth one around its voxels."""
    if target.surface is not None:
        return target.surface.shifted(np.array(target.shift[::-1]))
    return _shape(target.values, None)


def level_surface(levels: Array, value: float) -> GridShape:
    """Where (z, y, x) grey levels cross this value. The part is where they lie above it."""
    return _shape(levels, value)


def exact_surface(depths: Array, band: int, finer: int) -> ExactShape:
    """From true depths on a lattice so much `finer` than the voxels. They end at `band` cells."""
    box = _box(depths > 0, band)
    near, reach = depths[box], finer * _REACH
    whole = np.empty(near.shape, np.int16)
    for slab, wide, inner in _slabs(near, reach):
        far = np.abs(_depths(near[wide].astype("f"), reach)[inner]).clip(band) / DEPTH_UNIT
        own = near[slab]
        whole[slab] = np.rint(
            np.where(np.abs(own) < band / DEPTH_UNIT, own, far * np.sign(own)) / finer
        )
    middles = [b.start + (s - n) / 2 for b, s, n in zip(box, near.shape, depths.shape, strict=True)]
    return ExactShape(whole, 1 / finer, np.array(middles[::-1]) / finer)


def _box(solid: Array, margin: int) -> tuple[slice, ...]:
    used = [np.flatnonzero(solid.any(axis=axes)) for axes in ((1, 2), (0, 2), (0, 1))]
    return tuple(slice(max(0, u[0] - margin), u[-1] + margin + 1) for u in used)


def _slabs(field: Array, reach: int) -> Iterator[tuple[slice, slice, slice]]:
    for slab in runs(len(field), max(4 * reach, (1 << 22) // field[0].size)):
        yield slab, *with_halo(slab, reach, len(field))


def _shape(values: Array, value: float | None) -> GridShape:
    solid, flat = values > (value or 0), len(values) == 1
    box = _box(solid, 4)
    widths = [(0, 0) if flat else (2, 2), (2, 2), (2, 2)]
    if value is None:
        field = np.pad(solid[box], widths)
    else:
        field = np.pad(
            values[box], widths, constant_values=min(values.min(), 2 * value - values.max())
        )
    middles = [
        b.start + (s - 1) / 2 - w[0] for b, s, w in zip(box, field.shape, widths, strict=True)
    ]
    centre = (middles - (np.array(values.shape) - 1) / 2)[::-1]
    if flat and value is not None and field.size <= _SMALL_PICTURE:
        zoom = [(_FINER * (side - 1) + 1) / side for side in field.shape]
        signed = ndimage.zoom(field.astype("f") - np.float32(value), zoom, order=1)
        fine = _depths(signed, _FINER * _REACH) / (_FINER * DEPTH_UNIT)
        return GridShape(np.rint(fine).astype(np.int16), 1 / _FINER, centre)
    depths = np.empty(field.shape, np.int16)
    for slab, wide, inner in _slabs(field, _REACH):
        signed = (
            _smoothed(field[wide]) if value is None else field[wide].astype("f") - np.float32(value)
        )
        depths[slab] = np.rint(_depths(signed)[inner] / DEPTH_UNIT)
    return GridShape(depths, 1.0, centre)


def _smoothed(solid: Array) -> Array:
    smooth = ndimage.gaussian_filter(solid.astype("f"), _SMOOTHING, mode="nearest", radius=2) - 0.5
    return np.where(solid, np.maximum(smooth, _KEPT_SIDE), np.minimum(smooth, -_KEPT_SIDE))


def _depths(signed: Array, reach: int = _REACH) -> Array:
    """Voxels beside the surface get theirs from the slope, and the others from the nearest such."""
    inside = signed > 0
    sign = np.where(inside, np.float32(1), np.float32(-1))
    beside = np.zeros_like(inside)
    for axis in range(3):
        crossed, marked = np.diff(inside, axis=axis), np.moveaxis(beside, axis, 0)
        marked[1:] |= np.moveaxis(crossed, axis, 0)
        marked[:-1] |= np.moveaxis(crossed, axis, 0)
    if not beside.any():
        return sign * reach
    at, here = np.nonzero(beside), signed[beside]
    slopes = np.stack([_slope(signed, at, axis, here) for axis in range(3)])
    steepness = np.sqrt((slopes**2).sum(axis=0)) + 1e-30
    inward, own_depth = slopes / steepness, here / steepness
    nearest = ndimage.distance_transform_edt(~beside, return_distances=False, return_indices=True)
    numbers = np.zeros(signed.shape, np.int32)
    numbers[beside] = np.arange(len(here))
    seed = numbers[tuple(nearest)]
    across, square = own_depth[seed], np.zeros(signed.shape, np.float32)
    along = np.zeros_like(square)
    for axis, place in enumerate(np.ix_(*(np.arange(n, dtype=np.int32) for n in signed.shape))):
        step = (place - nearest[axis]).astype("f")
        along += step * inward[axis][seed]
        square += step * step
    sideways = (np.sqrt((square - along * along).clip(0)) - _PATCH).clip(0)
    return sign * np.minimum(np.sqrt((across + along) ** 2 + sideways**2), reach)


def _slope(signed: Array, at: tuple[Array, ...], axis: int, here: Array) -> Array:
    """Towards the nearer crossing along this axis, or else the central difference."""
    before, after = (
        signed[(*at[:axis], (at[axis] + step).clip(0, signed.shape[axis] - 1), *at[axis + 1 :])]
        for step in (-1, 1)
    )
    back, ahead = (
        (here - before) * ((before > 0) != (here > 0)),
        (after - here) * ((after > 0) != (here > 0)),
    )
    crossing = np.where(np.abs(back) > np.abs(ahead), back, ahead)
    return np.where(crossing != 0, crossing, (after - before) / 2)
