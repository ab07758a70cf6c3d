"""Place meshes in the vial, choose their grid, and fill it."""

from dataclasses import replace
from itertools import combinations
from math import ceil
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Array
from ..errors import InputError
from ..job.settings import DEFAULT_RESOLUTION, LARGEST_GRID, Job
from ..optics.setup import medium_in_mm
from .limits import MESH_SUFFIXES, check_grid
from .mesh_files import Body, read_bodies, solid_of
from .mesh_shape import MeshShape
from .placement import grid_in_vial
from .raster import thinnest_wall
from .solid import Solid
from .volume import Target

_USUAL_SIZES = 0.5, 500.0  # mm; a part beyond these was probably saved in another unit
_WHOLE_SLICES = 0.02  # of a voxel, by which rounding may make a part look higher
_MOST_ADVISED = 50e6  # voxels, which a laptop can slice
_FILL = 0.9  # of the vial's width, or of the light's reach: a part needs resin around it


def voxelise_meshes(job: Job) -> Target:
    """All the job's meshes share the target's frame, and move with it."""
    notes: list[str] = []
    turn = Rotation.from_euler("xyz", job.rotate, degrees=True).as_matrix()

    def turned(bodies: list[Body]) -> Solid:
        solid = solid_of(bodies)
        return solid.moved(solid.triangles @ turn.T)

    def load(path: Path) -> Solid:
        return turned(read_bodies(path, job.units, notes))

    roles = _by_role(job, read_bodies(job.target, job.units, notes), notes)
    bodies = [(turned(roles["part"]), job.response), *((load(path), m) for path, m in job.body)]
    corners = np.concatenate([solid.bodies for solid, _ in bodies]).reshape(-1, 3)
    centre, radius = enclosing_circle(corners[:, :2])
    bottom, height = corners[:, 2].min(), float(np.ptp(corners[:, 2]))
    extent = float(np.ptp(corners, axis=0).max()) * (job.scale or 1)
    if not (job.height or job.fit or _USUAL_SIZES[0] <= extent <= _USUAL_SIZES[1]):
        notes.append(
            f"{job.target.name}: the part is {extent:.3g} mm across; "
            "if that is wrong, give --units."
        )
    scale = _scale(job, radius, height)
    size, n = _grid(job, 2 * radius * scale, height * scale)
    check_grid(job.target, (height * scale / size, n, n), "; check --units, or use larger voxels")
    shape = max(2, ceil(height * scale / size - _WHOLE_SLICES)), n, n
    middle = np.array([*centre, bottom + height / 2])

    def on_grid(triangles: Array) -> Array:
        return (triangles - middle) * (scale / size) + (np.array(shape[::-1]) - 1) / 2

    def filled(solid: Solid) -> Array:
        return solid.moved(on_grid(solid.triangles)).voxels(shape)

    solids = [filled(solid) for solid, _ in bodies]
    values = solids[0]
    if job.body or job.response != Job.model_fields["response"].default:
        values = np.zeros(shape, np.float32)
        for solid, (_, response) in zip(solids, bodies, strict=True):
            values[solid] = response
    whole = Solid.union(solid for solid, _ in bodies)
    # Rounded as the files hold it, so that a resumed solve has the very same surface.
    centred = ((whole.triangles - middle) * (scale / size)).astype(np.float32)
    to_design = np.eye(4)
    to_design[:3] = turn.T @ np.c_[np.eye(3) * size / scale, middle]
    surface = MeshShape(whole.moved(centred.astype(np.float64)))
    target = Target(values, size, surface=surface, to_design=to_design)
    placed = on_grid(corners.reshape(-1, 3, 3))
    if thin := thinnest_wall(placed, values > 0):
        notes.append(
            f"{job.target.name}: "
            f"some walls are thinner than a voxel of {size:.3g} mm and may be lost "
            "or thickened, "
            f"such as one of {thin[0] * size:.2g} mm near {target.place(tuple(thin[1]))}. "
            + _keeping(job, 0.9 * thin[0] * size, 0.9 * thin[0], shape)
        )
    if len(roles["part"]) > 1 and (gap := thinnest_wall(placed[:, ::-1], values == 0)):
        notes.append(
            f"{job.target.name}: some gaps are narrower than a voxel of {size:.3g} mm, and than "
            "the "
            f"usual tolerance, so they will close; such as one of {gap[0] * size:.2g} mm near "
            f"{target.place(tuple(gap[1]))}."
        )
    if not values.any():
        raise InputError(
            f"{job.target}: no voxel of {size:.3g} mm lies inside it; "
            "use smaller ones, or check --units"
        )
    extras = {}
    for name, field in (("insert", "insert"), ("protect", "protected")):
        source = getattr(job, name)
        if isinstance(source, Path) and source.suffix.lower() in MESH_SUFFIXES:
            extras[field] = filled(load(source))
        elif roles[name]:
            extras[field] = filled(turned(roles[name]))
    return replace(
        target,
        insert=extras.get("insert"),
        protected=extras.get("protected"),
        warnings=tuple(notes),
    )


def _keeping(job: Job, size: float, share: float, shape: tuple[int, ...]) -> str:
    """The advice for a thin wall, which voxels of this `size`, a `share` of today's, would keep."""
    if job.printer and size < job.printer.pixel_size:
        return "That is finer than this printer's pixels, so thicken it, or print it larger."
    if np.prod(shape) / share**3 > _MOST_ADVISED or max(shape) / share > LARGEST_GRID:
        return "Voxels that keep it would be too many, so thicken it, or print it larger."
    return f"--voxel-size {size:.2g} keeps it."


def _by_role(job: Job, bodies: list[Body], notes: list[str]) -> dict[str, list[Body]]:
    """The part is every body that has no other role, unless its own are named."""
    named = {"insert": job.insert_bodies, "protect": job.protect_bodies, "part": job.part_bodies}
    numbers, every = [n for own in named.values() for n in set(own)], range(1, len(bodies) + 1)
    if any(n not in every for n in numbers) or len(set(numbers)) < len(numbers):
        raise InputError(
            f"{job.target}: has the bodies 1 to {len(bodies)}, and each can have one role; "
            "'sipo bodies' lists them"
        )
    rest = tuple(n for n in every if n not in numbers)
    if not (job.part_bodies or rest):
        raise InputError(f"{job.target}: no body is left to be the part")
    if numbers:
        notes[:] = [note for note in notes if "--insert-bodies" not in note]
    if job.part_bodies and rest:
        notes.append(
            f"{job.target.name}: {len(rest)} of its {len(bodies)} bodies have no role, "
            "and were left out."
        )
    named["part"] = job.part_bodies or rest
    return {role: [bodies[n - 1] for n in dict.fromkeys(own)] for role, own in named.items()}


def _scale(job: Job, radius: float, height: float) -> float:
    if min(radius, height) <= 0:
        raise InputError(f"{job.target}: is flat, and has no inside to print")
    scale = job.scale or (job.height / height if job.height else 1.0)
    reach = tallest = np.inf
    if job.vial_diameter:
        reach = medium_in_mm(job, job.vial_diameter / 2).reachable_radius
    if job.printer:
        tallest = job.printer.upright[0] * job.printer.pixel_size
        if job.throw_distance:  # the picture is smallest on the lens's side of the vial
            nearest = job.throw_distance - min(reach, radius * scale, job.throw_distance / 2)
            tallest *= nearest / (job.focus_distance or job.throw_distance)
    fitting = _FILL * min(reach / radius, tallest / height)
    if job.fit:
        return fitting
    if radius * scale > reach:
        raise InputError(
            f"{job.target}: the part is {2 * radius * scale:.4g} mm wide, but light reaches only a "
            f"radius of {reach:.4g} mm ({2 * reach:.4g} mm across) in the {job.vial_diameter:g} mm "
            f"vial; --scale {fitting:.3g} or --fit makes it fit, unless --units is wrong"
        )
    if height * scale > tallest:
        raise InputError(
            f"{job.target}: the part is {height * scale:.4g} mm high, and the projector's picture "
            f"{tallest:.4g} mm; --scale {fitting:.3g} makes it fit"
        )
    return scale


def _grid(job: Job, width: float, height: float) -> tuple[float, int]:
    """The voxel's size, and how many lie across the grid."""
    size = job.voxel_size or (
        job.printer.pixel_size if job.printer and not job.resolution else None
    )
    if size is None:
        n = job.resolution or DEFAULT_RESOLUTION
        if job.vial_diameter:
            return job.vial_diameter / (n - 1), n
        return max(width / (_FILL * (n - 1)), height / n), n
    if job.vial_diameter:
        return size, grid_in_vial(job.vial_diameter / size, width / size)
    return size, 2 * ceil(max(width / size / _FILL + 1, 8) / 2)


def enclosing_circle(points: Array) -> tuple[Array, float]:
    """The smallest circle around (point, xy): add the farthest point until none lies outside."""
    support, centre, radius = points[:1], points[0], 0.0
    while True:
        distances = np.hypot(*(points - centre).T)
        if distances.max() <= radius * (1 + 1e-7):
            return centre, float(distances.max())
        support = np.vstack([support, points[distances.argmax()]])
        centres = [(a + b) / 2 for a, b in combinations(support, 2)]
        for a, b, c in combinations(support, 3):
            sides = np.array([b - a, c - a])
            centres.append(a + np.linalg.lstsq(sides, (sides**2).sum(axis=1) / 2)[0])
        radii = np.linalg.norm(np.array(centres)[:, None] - support, axis=2).max(axis=1)
        centre, radius = centres[radii.argmin()], float(radii.min())
