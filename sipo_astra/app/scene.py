"""A job as it stands in the vial, as triangles in mm, with what cannot print marked."""

import base64
from typing import Any

import numpy as np
from skimage.measure import marching_cubes

from ..arrays import Array
from ..arrays.grid import centres
from ..errors import InputError
from ..formats.triangles import areas
from ..geometry.features import middles
from ..geometry.mesh_shape import MeshShape
from ..geometry.outlines import outline_of
from ..geometry.shapes import Shape
from ..geometry.volume import Target
from ..job.part import Part
from ..job.settings import Job
from ..outputs.printer_files import check_playable
from ..part.load import has_meshes, load_target
from ..part.meshes import room_of
from ..printing.curing import lattice_points
from ..setup.loading import load_inputs
from ..setup.model import build_model

_SAMPLES, _SEEDS, _MOST_TRIANGLES = 1_000_000, 40_000, 600_000


def scene_of(job: Job) -> dict[str, Any]:
    """A job that would be refused is still shown, if its part can be read, with the `fault`."""
    try:
        check_playable(job)
        model, fault = build_model(load_inputs(job)), None
        target, least = model.inputs.target, model.domain.min_feature
    except InputError as error:
        part_settings = {name: getattr(job, name) for name in ("target", *Part.model_fields)}
        unlimited = {"fit": False, "voxel_size": None, "resolution": 48} if has_meshes(job) else {}
        try:
            target = load_target(Job().model_copy(update=part_settings | unlimited))
        except InputError:
            raise error from None
        fault, least = str(error), 0.0
    size, shape = target.voxel_size or 1.0, outline_of(target)
    part = _triangles(shape, target)
    thin = _thin_places(shape, part, least)
    notes = [note for note in target.warnings if least or "than a voxel" not in note]
    if len(thin):
        notes.insert(
            0, f"Walls under {least * size:.2g} mm may not print. They are marked in orange."
        )
    reach, tallest = room_of(job)
    has_lift = job.printer and job.printer.max_rise
    volumes = {"part": part, "inserts": _inserts(target), "thin": thin}
    return {
        "view": {
            name: base64.b64encode((points * size).astype("<f4").tobytes()).decode()
            for name, points in volumes.items()
        },
        "vial": {
            "radius": job.vial_diameter and job.vial_diameter / 2,
            "is_square": job.vial == "square",
            "reach": min(reach, 1e6),
            "tallest": 1e6 if has_lift else min(tallest, 1e6),
        },
        "fault": fault,
        "notes": notes,
        "size": (np.ptp(part, axis=(0, 1)) * size).round(5).tolist(),
        "has_size": bool(target.voxel_size),
        "is_mesh": has_meshes(job),
    }


def _triangles(shape: Shape, target: Target) -> Array:
    """A mesh's own, unless something is cut out of it or they are too many to draw."""
    if isinstance(shape, MeshShape):
        solid = shape.solid
        if not solid.groups.any() and len(solid.groups) <= _MOST_TRIANGLES:
            return solid.triangles
    step = max(0.5, (np.prod(np.add(target.shape, 2)) / _SAMPLES) ** (1 / 3))
    x, y, z = ((centres(int(side / step) + 6) * step).astype("f") for side in target.shape[::-1])
    points = lattice_points(x, y, z)
    depths = np.minimum(
        shape.depth(points, 2 * step)[0], target.shape[0] / 2 - np.abs(points[:, 2])
    )
    return _surface(depths.reshape(len(z), len(y), len(x)), step)


def _surface(depths: Array, step: float) -> Array:
    corners, faces = marching_cubes(
        np.pad(depths, 1, constant_values=-1), min(0.0, 0.9 * depths.max())
    )[:2]
    return ((corners - (np.array(depths.shape) + 1) / 2) * step)[:, ::-1][faces]


def _inserts(target: Target) -> Array:
    meshes = [
        triangles for role, triangles in target.meshes.items() if role not in ("outer", "inner")
    ]
    if meshes:
        return np.concatenate(meshes) + target.shift[::-1]
    if target.insert is None or not target.insert.any():
        return np.zeros((0, 3, 3))
    return _surface(target.insert - np.float32(0.5), 1.0)


def _thin_places(shape: Shape, triangles: Array, least: float) -> Array:
    """Along the middles of walls under the `least` that prints, in voxels."""
    if not least:
        return np.zeros((0, 3))
    random, sizes = np.random.default_rng(0), areas(triangles)
    chosen = triangles[random.choice(len(sizes), _SEEDS, p=sizes / sizes.sum())]
    on_surface = np.einsum("pc,pcx->px", random.dirichlet(np.ones(3), _SEEDS), chosen)
    seeds = (on_surface + random.normal(0, 0.1, on_surface.shape)).astype("f")
    thin = middles(shape, seeds, *shape.depth(seeds, 1.0), least / 2)[0]
    return thin[shape.depth(thin, 1.0)[0] > 0]
