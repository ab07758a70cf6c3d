"""The bodies of a mesh or CAD file: closed, facing outwards, in mm with z up."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..arrays.grid import box_of
from ..errors import InputError
from ..files import existing, reading
from ..formats.glb import read_glb
from ..formats.limits import LARGEST_MESH_FILE, MESH_SUFFIXES, check_size, check_text
from ..formats.obj import read_obj
from ..formats.objects import MeshObject
from ..formats.ply import read_ply
from ..formats.step import read_step
from ..formats.stl import read_stl
from ..formats.three_mf import read_3mf
from ..formats.triangles import cones
from .mending.hairlines import closed_up
from .mending.mesh import Mends
from .mending.nesting import solidify
from .solid import Solid

_MM = {"um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3, "in": 25.4, "ft": 304.8}
_WITHOUT_UNITS = {".stl": read_stl, ".obj": read_obj, ".ply": read_ply}
_Y_UP = np.array([[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1.0]])
_VOLUME_CELLS = 200  # across
_FARTHEST = 1e12  # mm; the squares of larger lengths lose all that matters


@dataclass(frozen=True, eq=False)
class Body:
    """One connected piece with its cavities, or one lattice."""

    name: str
    triangles: Array
    cut_out: Array | None

    @property
    def volume(self) -> float:
        """Before anything is cut out of it. A lattice's overlaps count twice."""
        return float(cones(self.triangles).sum())


def solid_of(bodies: list[Body]) -> Solid:
    """Bodies with the same cut-out stay one object."""
    groups: dict[int, list[Body]] = {}
    for body in bodies:
        groups.setdefault(id(body.cut_out), []).append(body)
    return Solid.union(
        Solid.of(np.concatenate([body.triangles for body in group]), group[0].cut_out)
        for group in groups.values()
    )


def read_bodies(path: Path, units: str | None, notes: list[str]) -> list[Body]:
    """In the order in which the file has them. All that was mended is told in one note."""
    bodies, own_notes, mends = [], list[str](), Mends()

    def closed(found: MeshObject) -> tuple[Array, Array]:
        if found.sound:
            return found.triangles, np.zeros(len(found.triangles), int)
        return solidify(path.name, found.triangles, mends, own_notes)

    for found in _read_objects(path, units, own_notes):
        cut_outs = [closed(one)[0] for one in found.cut_outs]
        cut_out, (triangles, labels) = np.concatenate(cut_outs) if cut_outs else None, closed(found)
        order = np.argsort(labels, kind="stable")
        pieces = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
        pieces.sort(key=lambda piece: piece[0])
        bodies += [Body(found.name, triangles[piece], cut_out) for piece in pieces]
    if not bodies:
        raise InputError(f"{path.name}: is an open surface, not a solid: it has no inside to print")
    if len(bodies) > 1:
        moved = closed_up([body.triangles for body in bodies], mends)
        bodies = [
            replace(body, triangles=corners) for body, corners in zip(bodies, moved, strict=True)
        ]
    notes += dict.fromkeys(own_notes)
    if told := "; ".join(f"{what} ({count})" for what, count in mends.items() if count):
        notes.append(f"{path.name}: was mended, to a volume of {_volume(bodies):.3g} mm^3: {told}.")
    return bodies


def _volume(bodies: list[Body]) -> float:
    """Counted on a grid, since bodies may overlap."""
    solid = solid_of(bodies)
    low, high = box_of(solid.bodies)
    sides = (high - low) / _VOLUME_CELLS
    voxels = solid.moved((solid.triangles - low) / sides - 0.5).voxels((_VOLUME_CELLS,) * 3)
    return float(np.count_nonzero(voxels) * sides.prod())


def _read_objects(path: Path, units: str | None, notes: list[str]) -> list[MeshObject]:
    path, suffix = existing(path), path.suffix.lower()
    if suffix not in MESH_SUFFIXES:
        raise InputError(f"{path}: expected a mesh ({', '.join(MESH_SUFFIXES)})")
    with reading(path, f"a mesh in {suffix[1:].upper()} format"), np.errstate(all="ignore"):
        check_size(path, path.stat().st_size, LARGEST_MESH_FILE)
        data, turn = path.read_bytes(), np.eye(4)
        if suffix in _WITHOUT_UNITS:
            check_text(path, data)
        if suffix == ".3mf":
            objects, unit = read_3mf(path, data, notes)
        elif suffix == ".glb":
            objects, unit, turn = read_glb(path, data, notes), _MM["m"], _Y_UP
            notes.append(
                f"{path.name}: read with y up and in {units or 'metres'}, as GLB files are."
            )
        elif suffix in _WITHOUT_UNITS:
            objects, unit = _WITHOUT_UNITS[suffix](path, data, notes), 1.0
        elif units:
            raise InputError(
                f"units: {path.name} is read in its own; use --scale to change its size"
            )
        else:
            objects, unit = read_step(path, data, notes), _MM["m"]
        del data
        matrix = turn * ([_MM[units] if units else unit] * 3 + [1])
        objects = [found.transformed(matrix) for found in objects if len(found.triangles)]
    if not objects:
        raise InputError(f"{path}: holds no triangles")
    for found in (one for whole in objects for one in (whole, *whole.cut_outs)):
        if not (np.abs(found.triangles) < _FARTHEST).all():
            raise InputError(f"{path}: has corners that are NaN or infinite, or absurdly far off")
    return objects
