"""The solids that a job names, in one frame and in the design's mm, before they are scaled."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Array
from ..arrays.grid import box_of
from ..errors import InputError
from ..formats.limits import MESH_SUFFIXES, check_triangles
from ..formats.triangles import mapped_by
from ..geometry.layout import enclosing_circle, laid_out
from ..geometry.mesh_files import Body, read_bodies, solid_of
from ..geometry.solid import Solid
from ..job.part import PlacedPart
from ..job.settings import Job

_CYLINDER_SIDES = 256


@dataclass(frozen=True, eq=False)
class Piece:
    """One part, with what belongs to it."""

    name: str
    bodies: list[tuple[Solid, float]]  # each with its response. Later ones win overlaps.
    extras: dict[str, list[Solid]] = field(default_factory=dict)  # by role: see `Target.meshes`
    separate: bool = False  # whether its file has several bodies

    def moved(self, matrix: Array, by: Array | float = 0.0) -> "Piece":
        def move(solid: Solid) -> Solid:
            return solid.moved(mapped_by(matrix, solid.triangles) + by)

        extras = {role: list(map(move, solids)) for role, solids in self.extras.items()}
        return replace(self, bodies=[(move(solid), m) for solid, m in self.bodies], extras=extras)

    @property
    def corners(self) -> Array:
        return np.concatenate([solid.bodies for solid, _ in self.bodies]).reshape(-1, 3)

    @property
    def cylinder(self) -> tuple[Array, float, float]:
        """Around it: the middle of its bottom, its radius and its height."""
        corners = self.corners
        centre, radius = enclosing_circle(corners[:, :2])
        return np.array([*centre, corners[:, 2].min()]), radius, float(np.ptp(corners[:, 2]))


def turn_of(degrees: tuple[float, ...]) -> Array:
    return Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()


def pieces_of(job: Job, notes: list[str]) -> list[tuple[Piece, tuple[float, ...] | None]]:
    """Turned, each with the place that was asked for it, if any was."""
    if not job.parts:
        return [(one_part(job, notes).moved(turn_of(job.rotate)), None)] * job.copies
    shared = "body", "subtract", "part_bodies", "insert_bodies", "protect_bodies"
    for setting in (*shared, "insert", "protect", "glass", "metal"):
        if getattr(job, setting) is not None and np.size(getattr(job, setting)):
            raise InputError(f"{setting}: shares the frame of one part, and this job has several")
    if any(part.place and part.copies * job.copies > 1 for part in job.parts):
        raise InputError("parts: copies of a part cannot share one place; leave the place out")
    found = [(_of_several(job, part, notes), part) for part in job.parts]
    return [(piece, part.place) for piece, part in found for _ in range(part.copies * job.copies)]


def arranged(
    pieces: list[tuple[Piece, tuple[float, ...] | None]],
    spacing: float,
    reach: float,
    tallest: float,
) -> list[Piece]:
    """About the axis. Those with no place of their own go above the others."""
    check_triangles(
        Path("parts"), sum(len(solid.triangles) for p, _ in pieces for solid, _ in p.bodies)
    )
    feet, radii, heights = map(np.array, zip(*(piece.cylinder for piece, _ in pieces), strict=True))
    free = np.array([place is None for _, place in pieces])
    places = np.array([place or (0, 0, 0) for _, place in pieces], float)
    if free.any():
        above = (places[:, 2] + heights + spacing)[~free].max(initial=0)
        room = tallest - above + places[~free, 2].min(initial=0)
        places[free] = (
            laid_out(radii[free], heights[free], spacing, reach, room) + np.r_[0, 0, above]
        )
    return [
        piece.moved(np.eye(3), by) for (piece, _), by in zip(pieces, places - feet, strict=True)
    ]


def _of_several(job: Job, part: PlacedPart, notes: list[str]) -> Piece:
    solid = solid_of(read_bodies(part.mesh, job.units, notes))
    piece = Piece(part.mesh.name, [(solid, part.response or job.response)])
    return piece.moved(turn_of(job.rotate) @ turn_of(part.rotate) * part.scale)


def one_part(job: Job, notes: list[str]) -> Piece:
    """All the job's meshes share the target's frame, and move with it."""

    def load(path: Path) -> Solid:
        return solid_of(read_bodies(path, job.units, notes))

    cuts = [load(path) for path in job.subtract]
    if any(cut.groups.any() for cut in cuts):
        raise InputError("subtract: a mesh with negative volumes of its own cannot be taken out")
    cut = np.concatenate([cut.triangles for cut in cuts]) if cuts else None
    found = (
        [_stock(job, cut)]
        if job.block or job.cylinder
        else read_bodies(job.target, job.units, notes)
    )
    roles, responses = _by_role(job, found, notes), job.body_responses
    if any(number > len(found) or found[number - 1] not in roles["part"] for number in responses):
        raise InputError(
            f"body: the numbers must be of the part's bodies; 'sipo bodies' lists {len(found)}"
        )
    rest = (
        [body for body in roles["part"] if found.index(body) + 1 not in responses]
        if responses
        else roles["part"]
    )
    bodies = [(solid_of(rest), job.response)] if rest else []
    bodies += [(solid_of([found[number - 1]]), response) for number, response in responses.items()]
    bodies += [(load(path), response) for path, response in job.body_meshes]
    if cut is not None:
        bodies = [(solid.without(cut), response) for solid, response in bodies]
    extras = {}
    for role, sources in (("insert", job.inserts), ("protect", [job.protect])):
        meshes = [
            source
            for source in sources
            if isinstance(source, Path) and source.suffix.lower() in MESH_SUFFIXES
        ]
        extras[role] = [*map(load, meshes), *([solid_of(roles[role])] if roles[role] else [])]
    for role in ("glass", "metal"):
        for number, insert in enumerate(getattr(job, role)):
            extras[f"{role} {number}"] = [solid := load(insert.mesh)]
            if solid.groups.any():
                raise InputError(
                    f"{role}: {insert.mesh.name} has negative volumes; cut them out first"
                )
    if job.insert is not None and not extras["insert"] and (job.glass or job.metal):
        raise InputError("insert: beside glass or metal, a black insert must be a mesh too")
    if len(job.inserts) > max(1, len(extras["insert"])):
        raise InputError("insert: with a mesh as the part, several inserts must all be meshes")
    return Piece(job.target.name, bodies, extras, len(roles["part"]) > 1)


def _stock(job: Job, cut: Array | None) -> Body:
    """Centred on what is cut out of it, or else on the origin."""
    import trimesh  # slow to import

    if job.cylinder:
        mesh = trimesh.creation.cylinder(job.cylinder[0] / 2, job.cylinder[1], _CYLINDER_SIDES)
    else:
        mesh = trimesh.creation.box(job.block)
    middle = 0 if cut is None else box_of(cut).mean(axis=0)
    return Body(job.target.name, np.array(mesh.triangles) + middle, None)


def _by_role(job: Job, bodies: list[Body], notes: list[str]) -> dict[str, list[Body]]:
    """The part is every body that has no other role, unless its own are named."""
    named = {"insert": job.insert_bodies, "protect": job.protect_bodies, "part": job.part_bodies}
    numbers, every = (
        [n for chosen in named.values() for n in set(chosen)],
        range(1, len(bodies) + 1),
    )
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
    return {role: [bodies[n - 1] for n in dict.fromkeys(chosen)] for role, chosen in named.items()}
