"""The tracer, as the operators call it. Lengths are in voxels."""

from collections.abc import Collection

import numpy as np

from ..arrays import Array
from ..physics.light.projector import launched
from ..physics.light.scene import Scene, Surface
from ..physics.light.tracer import Tracer
from .printers import Printers

RAYS_A_TASK = 1 << 15  # so that their records stay in the cache


def tracer_for(
    printers: Printers, scene: Scene, faintest: float, stops: Collection[Surface] = ()
) -> Tracer:
    """`faintest` is a share of the light that reaches the axis."""
    highest = np.inf if printers.flat else printers.slices + printers.radius
    return Tracer(
        scene, faintest * float(np.exp(-scene.attenuation * printers.radius)), highest, stops
    )


def from_pixels(
    printers: Printers,
    views: Array,
    pixels: Array,
    turn: Array | float = 0.0,
    through: Array | complex = 0j,
) -> Array:
    """Rays of some frames, `turn` radians after their own angles. The arrays broadcast.

    `pixels` is complex: the column, and the row as its imaginary part. Both may have fractions.
    """
    beams = printers.optics.beams
    offsets = np.broadcast_to(beams.offsets, beams.angles_deg.shape)[views]
    across = (pixels.real - (beams.columns - 1) / 2 - offsets) * beams.pitch
    theta = np.radians(beams.angles_deg)[views] + turn
    picture = across + 1j * (printers.row_heights[0] + pixels.imag * printers.row_pitch)
    return at_picture(printers, theta, picture, through)


def at_picture(
    printers: Printers, theta: Array, picture: Array, through: Array | complex = 0j
) -> Array:
    """As `launched`. In an extrusion, every ray stays level."""
    places = (
        np.asarray(np.real(places) if printers.flat else places) for places in (picture, through)
    )
    return launched(printers.optics.beams, printers.scene, theta, *places)


def nearest_to_axis(runs: Array) -> Array:
    """How far along each level run that is."""
    return -np.einsum("ij,ij->i", runs["start"][:, :2], runs["direction"][:, :2])


def turn_of(runs: Array) -> Array:
    """The angle of the view that would send each run its way, if nothing bent it."""
    return np.arctan2(runs["direction"][:, 0], -runs["direction"][:, 1])


def travel_at(printers: Printers, runs: Array, along: Array) -> Array:
    """This far along each run; see `physics.light.lens`."""
    lens = printers.optics.beams.lens
    assert lens
    path = (runs["path"] + along / runs["index"]) * runs["cosine"]
    return path * printers.scene.bath_index / lens.distance


def thinning(printers: Printers, runs: Array, along: Array) -> Array:
    """The share of its light that a level run of an extrusion keeps, as a lens spreads its rows."""
    lens = printers.optics.beams.lens
    return (
        1 / lens.zoom(travel_at(printers, runs, along))
        if lens and printers.flat
        else np.ones(len(runs))
    )
