"""A job as it stands in the vial, for the report's viewer, with what cannot print marked."""

from typing import Any

import numpy as np
from scipy import ndimage

from ..arrays import Array, centres, voxels_at
from ..errors import InputError
from ..geometry.features import middles
from ..geometry.outlines import outline_of
from ..geometry.volume import Target
from ..job.part import Part
from ..job.settings import Job
from ..outputs.printer_files import check_playable
from ..outputs.report.page import packed
from ..part.load import has_meshes, load_target
from ..part.meshes import room_of
from ..printing.curing import lattice_points
from ..printing.stills import ERROR_COLOURS
from ..setup.loading import load_inputs
from ..setup.model import build_model

_SAMPLES = 500_000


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
    size, used = target.voxel_size or 1.0, target.values > 0
    sides = [
        (np.ptp(np.flatnonzero(used.any(axis=k))) + 1) * size for k in ((0, 1), (0, 2), (1, 2))
    ]
    view, thin = _view(job, target, least)
    notes = [note for note in target.warnings if least or "than a voxel" not in note]
    if thin:
        notes.insert(
            0, f"Walls under {least * size:.2g} mm may not print. They are marked in orange."
        )
    return {
        "view": view,
        "fault": fault,
        "notes": notes,
        "size": sides,
        "has_size": bool(target.voxel_size),
    }


def _view(job: Job, target: Target, least: float) -> tuple[dict[str, Any], bool]:
    """`least` is the thinnest wall that prints, in voxels."""
    size, shape = target.voxel_size or 1.0, outline_of(target)
    (reach, tallest), vial = np.array(room_of(job)) / size, (job.vial_diameter or np.inf) / size / 2
    half = max(target.shape[1] / 2, vial if vial < 2 * target.shape[1] else 0)
    sides = np.array([2 * half, 2 * half, max(target.shape[0] * 1.15, 4)])
    step = float(sides.prod() / _SAMPLES) ** (1 / 3)
    axes = [(centres(int(side / step) + 6) * step).astype("f") for side in sides]
    points, counts = lattice_points(*axes), [len(axis) for axis in axes]
    depths, inward = shape.depth(points, 2 * step)
    radii, heights = np.hypot(*points.T[:2]), np.abs(points[:, 2])
    within = np.minimum(target.shape[0], tallest) / 2 + 2 * step - heights
    near = np.abs(depths) < step
    seeds = points[near] - inward[near] * (depths[near, None] + 0.1)
    thin = middles(shape, seeds, *shape.depth(seeds, 1.0), least / 2) if least else seeds[:0]
    thin = thin[shape.depth(thin, 1.0)[0] > 0]
    marks = _marked(thin, counts, step).ravel()
    # A wall that is thinner than the samples must still be seen.
    solid = np.minimum(depths + 0.7 * step * marks, target.shape[0] / 2 - heights + step)
    marks |= (radii > reach) | (heights > tallest / 2)
    from_wall = np.abs(points[:, :2]).max(axis=1) if job.vial == "square" else radii
    glass = np.minimum(step - np.abs(from_wall - vial - step), within)
    lit = np.minimum(reach - radii, within) if reach < np.inf else glass
    inserts = 0.0 * radii if target.insert is None else 1.0 * voxels_at(target.insert, points)
    inserts *= np.abs(points[:, :2]).max(axis=1) < target.shape[1] / 2
    planes = [
        0.5 + solid / (4 * step),
        0.5 + np.maximum(glass, lit) / (4 * step),
        inserts,
        1.0 * marks,
    ]
    view = {"data": packed(planes), "size": counts, "scenarios": 1, "marked": True}
    return view | {"colours": (ERROR_COLOURS / 255).tolist()}, bool(len(thin))


def _marked(points: Array, counts: list[int], step: float) -> Array:
    marks = np.zeros(counts[::-1], bool)
    cells = (
        np.rint(points / step + (np.array(counts) - 1) / 2)
        .astype(int)
        .clip(0, np.array(counts) - 1)
    )
    marks[tuple(cells.T[::-1])] = True
    return np.asarray(ndimage.maximum_filter(marks, 3))
