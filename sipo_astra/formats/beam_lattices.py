"""The beams and balls of a 3MF lattice, as closed surfaces that may overlap."""

from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .limits import check_triangles
from .objects import corners_of

_CAPS = "sphere", "hemisphere", "butt"
_MANY_BEAMS = 20_000  # beyond this they get fewer sides


def lattice_triangles(
    path: Path,
    vertices: Array,
    lattice: dict[str, str],
    beams: list[dict[str, str]],
    balls: list[dict[str, str]],
) -> Array:
    """The arguments hold the attributes of those elements."""
    sides = 16 if len(beams) < _MANY_BEAMS else 8
    check_triangles(path, (2 * len(beams) + len(balls)) * sides * sides)
    indices = np.array([[beam["v1"], beam["v2"]] for beam in beams], np.int64).reshape(-1, 2)
    ends = corners_of(path, vertices, indices)
    first = [beam.get("r1", lattice["radius"]) for beam in beams]
    radii = np.array([first, [b.get("r2", r) for b, r in zip(beams, first, strict=True)]], float).T
    caps = [[b.get(f"cap{k}", lattice.get("cap", "sphere")) for k in (1, 2)] for b in beams]
    if unknown := {cap for pair in caps for cap in pair} - set(_CAPS):
        raise InputError(
            f"{path}: a beam has the cap '{min(unknown):.30}', which 3MF does not define"
        )
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    kept = (lengths >= float(lattice.get("minlength", 0))) & (lengths > 0)
    ends, radii, kinds = ends[kept], radii[kept], np.array(caps, str).reshape(-1, 2)[kept]
    axes = (ends[:, 1] - ends[:, 0]) / lengths[kept, None]
    along = np.stack([0 * radii[:, 0]] * 2 + [lengths[kept]] * 2, axis=1)
    found = [_revolved(ends[:, 0], axes, along, np.pad(radii, [(0, 0), (1, 1)]), sides)]
    outward, half = np.stack([-axes, axes], axis=1), kinds == "hemisphere"
    found.append(_domes(ends[half], outward[half], radii[half], sides, whole=False))
    spheres = [np.column_stack([ends[kinds == "sphere"], radii[kinds == "sphere"]])]
    if (mode := lattice.get("ballmode", "none")) != "none":
        sizes = dict.fromkeys(
            np.unique(indices[kept]).tolist() if mode == "all" else (), lattice["ballradius"]
        )
        sizes |= {int(ball["vindex"]): ball.get("r", lattice["ballradius"]) for ball in balls}
        middles = corners_of(path, vertices, np.array(list(sizes), np.int64))
        spheres.append(np.column_stack([middles, np.array(list(sizes.values()), float)]))
    unique = np.unique(np.concatenate(spheres), axis=0)
    up = np.tile([0.0, 0, 1], (len(unique), 1))
    return np.concatenate([*found, _domes(unique[:, :3], up, unique[:, 3], sides, whole=True)])


def _domes(middles: Array, axes: Array, radii: Array, sides: int, whole: bool) -> Array:
    latitudes = np.linspace(-np.pi / 2 * whole, np.pi / 2, (sides // 4 << whole) + 1)
    along, out = np.sin(latitudes), np.cos(latitudes).round(12)
    along, out = (along, out) if whole else (np.r_[0, along], np.r_[0, out])
    radii = radii[:, None] * (1 + (2 * np.pi / sides) ** 2 / 12)  # flat facets lose volume
    return _revolved(middles, axes, radii * along, radii * out, sides)


def _revolved(origins: Array, axes: Array, along: Array, out: Array, sides: int) -> Array:
    """Each profile, from the axis and back to it, turned about its axis."""
    turn = np.arange(sides) * 2 * np.pi / sides
    one = np.cross(axes, np.eye(3)[np.abs(axes).argmin(axis=1)])
    one /= np.linalg.norm(one, axis=1, keepdims=True)
    rim = (
        np.cos(turn)[:, None] * one[:, None] + np.sin(turn)[:, None] * np.cross(axes, one)[:, None]
    )
    rim *= np.sqrt(turn[1] / np.sin(turn[1]))  # the polygon has the circle's area
    centres = origins[:, None] + along[..., None] * axes[:, None]
    rings = centres[:, :, None] + out[..., None, None] * rim[:, None]
    ahead = np.roll(rings, -1, axis=2)
    lower = np.stack([rings[:, 1:-1], ahead[:, 1:-1], ahead[:, 2:]], axis=3)
    upper = np.stack([rings[:, :-2], ahead[:, 1:-1], rings[:, 1:-1]], axis=3)
    return np.concatenate([lower.reshape(-1, 3, 3), upper.reshape(-1, 3, 3)])
