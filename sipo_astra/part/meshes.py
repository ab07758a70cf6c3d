"""Place meshes in the vial, choose their grid, and fill it."""

from dataclasses import dataclass, replace
from functools import reduce
from math import ceil

import numpy as np

from ..arrays import Array
from ..arrays.grid import box_of
from ..errors import InputError
from ..formats.limits import LARGEST_GRID, check_grid
from ..geometry.mesh_shape import MeshShape
from ..geometry.placement import grid_in_vial
from ..geometry.raster import thinnest_wall
from ..geometry.shells import filled
from ..geometry.solid import Solid
from ..geometry.volume import Target
from ..job.part import DEFAULT_RESOLUTION
from ..job.settings import Job
from ..job.vial import medium_in_mm, needs_whole_vial, picture_reach, resin_span
from .assembly import Piece, arranged, one_part, pieces_of, turn_of

_SPACING = 8  # pixels between parts
_USUAL_SIZES = 0.5, 500.0  # mm; a part beyond these was probably saved in another unit
_WHOLE_SLICES = 0.02  # of a voxel, by which rounding may make a part look higher
_MOST_ADVISED = 50e6  # voxels, which a laptop can slice
_FILL = 0.9  # of the vial's width, or of the light's reach: a part needs resin around it


@dataclass(frozen=True, eq=False)
class _Placed:
    """Pieces in the design's mm, and how they go into the vial."""

    pieces: list[Piece]
    middle: Array  # what goes to the grid's centre
    scale: float
    height: float  # that the grid must have, before the scale
    from_design: Array  # (4, 4): what has been done to the part so far


def voxelise_meshes(job: Job) -> Target:
    notes: list[str] = []
    placed = (_as_placed if job.as_placed else _centred)(job, notes)
    middle, scale, height = placed.middle, placed.scale, placed.height * placed.scale
    plane = np.concatenate([piece.corners[:, :2] for piece in placed.pieces]) - middle[:2]
    size, n = _grid(job, 2 * np.hypot(*plane.T).max() * scale, height)
    check_grid(job.target, (height / size, n, n), "; check --units, or use larger voxels")
    slices = max(2, ceil(height / size - _WHOLE_SLICES))
    if job.picture:  # so that the slices are its rows
        slices += (slices - job.picture.pixels[1]) % 2
    to_design = np.eye(4)
    to_design[:3] = np.c_[np.eye(3) * size / scale, middle]
    to_design = np.linalg.inv(placed.from_design) @ to_design
    # From here on, lengths are in voxels from the grid's centre.
    pieces = [
        piece.moved(np.eye(3) * scale / size, -middle * scale / size) for piece in placed.pieces
    ]
    insert_scale = 1 - job.shrinkage if job.scale_inserts else 1 / scale
    target = _filled(job, pieces, (slices, n, n), size, insert_scale)
    scale *= 1 - job.shrinkage  # that of the washed part
    notes += _too_fine(job, target, pieces)
    if not target.values.any():
        raise InputError(
            f"{job.target}: no voxel of {size:.3g} mm lies inside it; "
            "use smaller ones, or check --units"
        )
    if job.subtract and not _is_cut(target, pieces):
        raise InputError(f"subtract: {_why_uncut(pieces, size)}")
    if target.insert is not None and not job.scale_inserts and abs(scale - 1) > 1e-6:
        notes.append(
            f"The part was scaled by {scale:.3g}, and its insert, a real object, was not. If the "
            "insert is to be made to suit, give --scale-inserts."
        )
    if len(pieces) == 1:
        return replace(target, warnings=tuple(notes), to_design=to_design)
    boxes = [box_of(piece.corners).tolist() for piece in pieces]
    parts = tuple(zip((piece.name for piece in pieces), boxes, strict=True))
    return replace(target, warnings=tuple(dict.fromkeys(notes)), parts=parts)


def _centred(job: Job, notes: list[str]) -> _Placed:
    pieces, centre = _in_the_vial(job, notes)
    corners = np.concatenate([piece.corners for piece in pieces])
    _note_odd_size(job, corners, notes)
    height = float(np.ptp(corners[:, 2]))
    scale = _scale(job, corners[:, :2] - centre, height)
    notes += _fitted(job, corners, scale)
    centre = centre - np.array(job.place) / scale
    if (
        any(job.place)
        and (radius := _width(job, corners[:, :2] - centre) * scale / 2) > room_of(job)[0]
    ):
        raise InputError(
            f"place: puts the part up to {radius:.3g} mm from the axis, and light "
            f"reaches only {room_of(job)[0]:.3g} mm"
        )
    turn = np.eye(4)
    turn[:3, :3] = turn_of(job.rotate)
    return _Placed(
        pieces, np.array([*centre, corners[:, 2].min() + height / 2]), scale, height, turn
    )


def _as_placed(job: Job, notes: list[str]) -> _Placed:
    """The part is turned and scaled about the middle of its box. Nothing else moves."""
    piece, move = one_part(job, notes), np.eye(4)
    middle = box_of(piece.corners).mean(axis=0)
    corners = (piece.corners - middle) @ turn_of(job.rotate).T
    if job.box_size:
        scale = job.box_size / np.ptp(piece.corners, axis=0).max() / (1 - job.shrinkage)
    else:
        _note_odd_size(job, corners, notes)
        scale = _scale(job, corners[:, :2], float(np.ptp(corners[:, 2])), check=False)
    notes += _fitted(job, corners, scale)
    move[:3, :3] = turn_of(job.rotate) * scale
    move[:3, 3] = np.add(job.box_centre or middle, (*job.place, 0)) - move[:3, :3] @ middle
    piece = replace(piece.moved(move[:3, :3], move[:3, 3]), extras=piece.extras)
    if (width := _width(job, piece.corners[:, :2])) > 2 * room_of(job)[0] * (1 + 1e-6):
        raise InputError(
            f"{job.target}: the part reaches {width / 2:.4g} mm from the axis, and light only "
            f"{room_of(job)[0]:.4g} mm in this vial"
        )
    height = 2 * float(np.abs(piece.corners[:, 2]).max())
    if job.vial_height and height > job.vial_height * (1 + 1e-6):
        raise InputError(
            f"{job.target}: the part reaches {height / 2:.4g} mm above or below the vial's middle, "
            f"and the resin only {job.vial_height / 2:.4g} mm; see the job's vial.height"
        )
    return _Placed([piece], np.zeros(3), 1.0, height, move)


def _fitted(job: Job, corners: Array, scale: float) -> list[str]:
    scale *= 1 - job.shrinkage
    sides = " x ".join(f"{side:.3g}" for side in np.ptp(box_of(corners), axis=0) * scale)
    return [f"--fit scaled {job.target.name} by {scale:.4g}, to {sides} mm."] * job.fit


def _note_odd_size(job: Job, corners: Array, notes: list[str]) -> None:
    extent = float(np.ptp(box_of(corners), axis=0).max()) * (job.scale or 1)
    if not (job.height or job.fit or _USUAL_SIZES[0] <= extent <= _USUAL_SIZES[1]):
        notes.append(
            f"{job.target.name}: the part is {extent:.3g} mm across; "
            "if that is wrong, give --units."
        )


def _width(job: Job, plane: Array) -> float:
    """Of the narrowest vial of the job's shape that holds these (x, y) points."""
    square = job.vial == "square" and not job.vial_meshes
    return 2 * float(np.abs(plane).max() if square else np.hypot(*plane.T).max())


def _in_the_vial(job: Job, notes: list[str]) -> tuple[list[Piece], Array]:
    """The pieces, and the (x, y) that goes on the axis."""
    pieces = pieces_of(job, notes)
    if len(pieces) == 1 and pieces[0][1] is None:
        return [pieces[0][0]], pieces[0][0].cylinder[0][:2]
    if job.height:
        raise InputError("height: is for one part; scale several with --scale or --fit")
    _, radii, heights = zip(*(piece.cylinder for piece, _ in pieces), strict=True)
    scale, (reach, tallest) = _scale(job, np.array([[max(radii), 0]]), max(heights)), room_of(job)
    if job.fit:  # a stack, which is then scaled as a whole
        scale, tallest = _scale(job, np.array([[max(radii), 0]]), 1.2 * sum(heights)), np.inf
    size = _grid(job, 2 * max(radii) * scale, sum(heights) * scale)[0]
    lengths = np.array([job.spacing or _SPACING * size, _FILL * reach, tallest]) / scale
    return arranged(pieces, *lengths), np.zeros(2)


def _voxels(solid: Solid, shape: tuple[int, ...]) -> Array:
    on_grid = solid.moved(solid.triangles + (np.array(shape[::-1]) - 1) / 2)
    return on_grid.voxels((shape[0], shape[1], shape[2]))


def _filled(
    job: Job, pieces: list[Piece], shape: tuple[int, ...], size: float, insert_scale: float
) -> Target:
    bodies = [body for piece in pieces for body in piece.bodies]
    binary = all(response == Job.model_fields["response"].default for _, response in bodies)
    values = np.zeros(shape, bool if binary else np.float32)
    for solid, response in bodies:
        values[_voxels(solid, shape)] = response

    roles: dict[str, list[Solid]] = {}
    for role, solids in (item for piece in pieces for item in piece.extras.items()):
        for solid in solids:
            middle = box_of(solid.bodies).mean(axis=0)
            scale = 1.0 if role == "protect" else insert_scale
            roles.setdefault(role, []).append(
                solid.moved(middle + (solid.triangles - middle) * scale)
            )
    protected = [_voxels(solid, shape) for solid in roles.pop("protect", ())]
    inserts = [
        _of_insert(job, role, solid, shape) for role, solids in roles.items() for solid in solids
    ]
    insert, protect = (
        reduce(np.logical_or, masks) if masks else None for masks in (inserts, protected)
    )
    meshes = {
        role: np.concatenate([solid.triangles for solid in solids]).astype(np.float32)
        for role, solids in roles.items()
        if not any(solid.groups.any() for solid in solids)  # or else its voxels stand for it
    }
    # Rounded as the files hold it, so that a resumed solve has the very same surface.
    whole = Solid.union(solid for solid, _ in bodies)
    surface = MeshShape(whole.moved(whole.triangles.astype(np.float32).astype(np.float64)))
    return Target(values, size, insert, protect, surface=surface, meshes=meshes)


def _of_insert(job: Job, role: str, solid: Solid, shape: tuple[int, ...]) -> Array:
    """Its voxels, and those of its cavities unless they hold resin."""
    kind, _, number = role.partition(" ")
    is_open = solid.groups.any() or (kind == "glass" and job.glass[int(number)].holds_resin)
    return _voxels(solid if is_open else Solid.of(filled(solid.triangles)), shape)


def with_inserts_to_the_ends(job: Job, target: Target) -> Target:
    """On a padded grid, where inserts may begin or end beyond the part."""
    shift, found = np.array(target.shift[::-1]), list[Array]()
    for role, triangles in target.meshes.items():
        if role not in ("outer", "inner"):
            found.append(_of_insert(job, role, Solid.of(triangles + shift), target.shape))
    is_black = job.insert is not None or job.insert_bodies
    if not found or (is_black and "insert" not in target.meshes):  # only its voxels are known
        return target
    return replace(target, insert=reduce(np.logical_or, found) & (target.values == 0))


def _is_cut(target: Target, pieces: list[Piece]) -> bool:
    whole = (_voxels(Solid.of(solid.bodies), target.shape) for solid, _ in pieces[0].bodies)
    return any((mask & (target.values == 0)).any() for mask in whole)


def _why_uncut(pieces: list[Piece], size: float) -> str:
    shares = np.random.default_rng(0).dirichlet(np.ones(3), 64)
    for solid, _ in pieces[0].bodies:
        cuts = solid.triangles[solid.groups % 2 == 1]
        spots = (shares @ cuts[:: len(cuts) // 4096 + 1]).reshape(-1, 3)
        if Solid.of(solid.bodies).contains(spots).any():
            return (
                f"it is thinner than a voxel of {size:.3g} mm, and takes none out; use smaller ones"
            )
    return "it lies outside the part, whose frame it shares"


def _too_fine(job: Job, target: Target, pieces: list[Piece]) -> list[str]:
    triangles = np.concatenate([piece.corners for piece in pieces]).reshape(-1, 3, 3)
    triangles += (np.array(target.shape[::-1]) - 1) / 2
    notes, size = [], target.voxel_size or 1.0
    if thin := thinnest_wall(triangles, target.values > 0):
        notes.append(
            f"{job.target.name}: some walls are thinner than a voxel of {size:.3g} mm and may be "
            f"lost or thickened, such as one of {thin[0] * size:.2g} mm near "
            f"{target.place(tuple(thin[1]))}. "
            + _keeping(job, 0.9 * thin[0] * size, 0.9 * thin[0], target.shape)
        )
    if pieces[0].separate and (gap := thinnest_wall(triangles[:, ::-1], target.values == 0)):
        notes.append(
            f"{job.target.name}: some gaps are narrower than a voxel of {size:.3g} mm, and than "
            f"the usual tolerance, so they will close; such as one of {gap[0] * size:.2g} mm near "
            f"{target.place(tuple(gap[1]))}."
        )
    return notes


def _keeping(job: Job, size: float, share: float, shape: tuple[int, ...]) -> str:
    """The advice for a thin wall, which voxels of this `size`, a `share` of today's, would keep."""
    if job.printer and size < job.printer.pixel_size:
        return "That is finer than this printer's pixels, so thicken it, or print it larger."
    if np.prod(shape) / share**3 > _MOST_ADVISED or max(shape) / share > LARGEST_GRID:
        return "Voxels that keep it would be too many, so thicken it, or print it larger."
    return f"--voxel-size {size:.2g} keeps it."


def room_of(job: Job) -> tuple[float, float]:
    """In mm: how far from the axis the light reaches, and how high the picture is."""
    reach = (
        medium_in_mm(job, job.vial_diameter / 2).reachable_radius if job.vial_diameter else np.inf
    )
    return reach, job.printer.upright[0] * job.printer.pixel_size if job.printer else np.inf


def _scale(job: Job, plane: Array, height: float, check: bool = True) -> float:
    """For a part with these (x, y) points. With `check`, one that does not fit is refused."""
    radius, width = float(np.hypot(*plane.T).max()), _width(job, plane)
    if min(radius, height) <= 0:
        raise InputError(f"{job.target}: is flat, and has no inside to print")
    scale = job.scale or (job.height / height if job.height else 1.0)
    reach, tallest = room_of(job)
    if job.printer and job.throw_distance:  # the picture is smallest on the lens's side of the vial
        nearest = job.throw_distance - min(reach, radius * scale, job.throw_distance / 2)
        tallest *= nearest / (job.focus_distance or job.throw_distance)
    lit = min(reach, picture_reach(job)) if job.within_picture else reach
    fitting = _FILL * min(lit / radius, tallest / height)
    scale, fitting = scale / (1 - job.shrinkage), fitting * (1 - job.shrinkage * (not job.fit))
    if job.fit or not check:
        return fitting / (1 - job.shrinkage) if job.fit else scale
    if width * scale > 2 * reach:
        raise InputError(
            f"{job.target}: the part is {width * scale:.4g} mm wide, but light reaches only a "
            f"radius of {reach:.4g} mm ({2 * reach:.4g} mm across) in the {job.vial_diameter:g} mm "
            f"vial; --scale {fitting:.3g} or --fit makes it fit, unless --units is wrong"
        )
    has_lift = job.within_picture and job.printer and job.printer.max_rise
    if height * scale > tallest and not has_lift:
        raise InputError(
            f"{job.target}: the part is {height * scale:.4g} mm high, and the projector's picture "
            f"{tallest:.4g} mm; --scale {fitting:.3g} makes it fit, and a printer with a lift "
            "takes max_rise in its file"
        )
    return scale


def _grid(job: Job, width: float, height: float) -> tuple[float, int]:
    """The voxel's size, and how many lie across the grid."""
    size = job.voxel_size or (
        job.printer.pixel_size if job.printer and not job.resolution else None
    )
    span = resin_span(job)
    if size is None:
        n = job.resolution or DEFAULT_RESOLUTION
        if job.vial_diameter and span:
            return job.vial_diameter / (n - 1), round((n - 1) * span / job.vial_diameter) + 1
        return max(width / (_FILL * (n - 1)), height / n), n
    if span:
        return size, grid_in_vial(span / size, np.inf if needs_whole_vial(job) else width / size)
    return size, 2 * ceil(max(width / size / _FILL + 1, 8) / 2)
