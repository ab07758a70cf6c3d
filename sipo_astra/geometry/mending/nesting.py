"""Which closed shells are bodies, which are cavities, and which are neither."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...arrays.picking import connected
from ...errors import InputError
from ...formats.triangles import areas, boxes, cones, encloses, normals, winding
from .box_caps import capped
from .mesh import IndexedMesh, Mends
from .seams import sewn
from .shells import SHEETS, Shells, closed_shells

_MOST_PATCHED = 0.45  # of a shell's own area; with more, it was a sheet
_SAME = 0.005  # of a shell's size
_MOST_DOUBT = 0.03  # of the volume: what another way to close its holes may add or take
_PROBES = 400
_FLAT = 1e-7  # of the volume that its area could hold


@dataclass(eq=False)
class _Shell:
    faces: Array
    volume: float  # negative if it faces inwards
    area: float
    hole: float
    unsure: bool
    box: Array  # (low or high, xyz)
    turned: bool = False
    parent: "_Shell | None" = None

    @property
    def is_solid(self) -> bool:
        return (self.volume > 0) != self.turned

    @property
    def size(self) -> float:
        return float(np.ptp(self.box, axis=0).max())


def solidify(name: str, triangles: Array, mends: Mends, notes: list[str]) -> tuple[Array, Array]:
    """Closed triangles that face outwards, and each one's body. There may be none left."""
    mesh = IndexedMesh.welded(triangles).without_collapsed()
    if not len(mesh.faces):
        raise InputError(f"{name}: its triangles have no area")
    found = closed_shells(sewn(capped(mesh, mends), mends), mends)
    del mesh
    faces, triangles = found.mesh.faces, found.mesh.triangles
    if not len(faces):
        return triangles, found.numbers
    # Shells that share a vertex are one body, as are a cavity and the shell around it.
    bodies = connected(faces[:, :2].ravel(), faces[:, 1:].ravel(), faces.max() + 1)[faces[:, 0]]
    shells = _without_sheets(
        _without_copies(_measured(found, triangles), triangles, mends), triangles, mends
    )
    _check_patches(name, found, shells, triangles)
    _nest(shells, triangles)
    kept = np.zeros(len(faces), bool)
    for shell in shells:
        kept[shell.faces] = True
        if shell.turned:
            triangles[shell.faces] = triangles[shell.faces, ::-1]
        if shell.parent and not shell.is_solid:
            bodies[shell.faces] = bodies[shell.parent.faces[0]]
    outermost = [shell for shell in shells if not shell.parent and not shell.unsure]
    mends["inside-out bodies turned"] += sum(shell.turned for shell in outermost)
    mends["shells with open edges closed flat"] += sum(
        shell.hole > 1e-6 * shell.area for shell in shells
    )
    if buried := sum(shell.is_solid and shell.parent.is_solid for shell in shells if shell.parent):
        notes.append(
            f"{name}: {buried} of its bodies lie wholly inside another and face outwards, so they "
            "were united with it. A cavity's surface must face inwards; or see --insert-bodies."
        )
    return (triangles, bodies) if kept.all() else (triangles[kept], bodies[kept])


def _measured(found: Shells, triangles: Array) -> list[_Shell]:
    """The largest first."""
    numbers, order = found.numbers, np.argsort(found.numbers, kind="stable")
    starts = np.flatnonzero(np.diff(numbers[order], prepend=-1))
    low, high = (corners.take(order, axis=0) for corners in boxes(triangles))
    low, high = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
    columns = (
        np.split(order, starts[1:]),
        *(np.bincount(numbers, measure(triangles)).tolist() for measure in (cones, areas)),
        found.holes.tolist(),
        (np.bincount(numbers, found.unsure) > 0).tolist(),
        np.stack([low, high], axis=1),
    )
    return sorted(map(_Shell, *columns), key=lambda shell: -abs(shell.volume))


def _without_copies(shells: list[_Shell], triangles: Array, mends: Mends) -> list[_Shell]:
    """A shell that is there twice, perhaps in other triangles, would outweigh its cavities."""

    def spread(shell: _Shell) -> Array:
        """The moments of its surface, which tell apart two bodies with one box and volume."""
        scaled = (triangles[shell.faces] - shell.box.mean(axis=0)) / shell.size
        points = np.dstack([(scaled + np.roll(scaled, 1, axis=1)) / 2, np.ones(scaled.shape[:2])])
        return np.einsum("t,tci,tcj->ij", areas(scaled), points, points) / areas(scaled).sum() / 3

    ends, kept = np.array([shell.box for shell in shells]), np.ones(len(shells), bool)
    order = np.argsort(ends[:, 0, 0])
    lefts = ends[order, 0, 0]
    for index, shell in enumerate(shells):
        reach = _SAME * shell.size
        near = order[slice(*np.searchsorted(lefts, shell.box[0, 0] + np.array([-reach, reach])))]
        near = near[(near > index) & (np.abs(ends[near] - shell.box).max(axis=(1, 2)) <= reach)]
        for other in near if kept[index] and shell.volume else ():
            ratio = shells[other].volume / shell.volume
            if abs(ratio - 1) < 4 * _SAME or abs(ratio + 1) < 1e-5:
                kept[other] &= np.abs(spread(shell) - spread(shells[other])).max() > _SAME
    mends["repeated shells dropped"] += int((~kept).sum())
    return [shell for shell, keep in zip(shells, kept, strict=True) if keep]


def _without_sheets(shells: list[_Shell], triangles: Array, mends: Mends) -> list[_Shell]:
    """A shell that is mostly patch was a sheet, unless another open one lines it, as in a pipe."""
    solid = [shell for shell in shells if abs(shell.volume) > _FLAT * shell.area**1.5]
    opened = [shell for shell in solid if shell.hole]
    sheets = [shell for shell in opened if shell.hole > _MOST_PATCHED * (shell.area - shell.hole)]
    lone = {
        id(sheet)
        for sheet in sheets
        if not any(
            _holds(sheet, other, triangles) or _holds(other, sheet, triangles)
            for other in opened
            if other is not sheet
        )
    }
    kept = [shell for shell in solid if id(shell) not in lone]
    lost = {id(shell) for shell in shells} - set(map(id, kept))
    mends[SHEETS] += sum(len(shell.faces) for shell in shells if id(shell) in lost and shell.area)
    return kept


def _check_patches(name: str, found: Shells, shells: list[_Shell], triangles: Array) -> None:
    """A flat rim has one natural patch. A winding one has many, which enclose different volumes.

    Where a fan fills over half of the view, it strays from the smoothest of them.
    """
    faces = np.concatenate([np.zeros(0, int), *(shell.faces for shell in shells)])
    faces, volume = faces[faces >= found.first_patch], sum(abs(shell.volume) for shell in shells)
    middles, doubts = found.mesh.faces[faces, 2], [(0.0, np.zeros(3))]
    order, probes = np.argsort(middles), np.random.default_rng(0).random((_PROBES, 3))
    for fan in (
        np.split(faces[order], np.flatnonzero(np.diff(middles[order])) + 1) if len(faces) else ()
    ):
        patch = triangles[fan] - (middle := triangles[fan[0], 2])
        patch = patch @ np.linalg.eigh(patch[:, 0].T @ patch[:, 0])[1]  # a flat rim has a flat box
        low, sides = patch.min(axis=(0, 1)), np.ptp(patch, axis=(0, 1))
        if sides.prod() > 0.02 * _MOST_DOUBT * volume:
            astray = np.mean([abs(winding(patch, low + sides * probe)) > 0.5 for probe in probes])
            doubts.append((float(astray * sides.prod()), middle))
    if (doubt := sum(size for size, _ in doubts)) > _MOST_DOUBT * volume:
        x, y, z = max(doubts, key=lambda one: one[0])[1]
        raise InputError(
            f"{name}: is open along a winding rim around x {x:.3g}, y {y:.3g} and z {z:.3g} mm, "
            "and "
            f"{min(1, doubt / volume):.0%} of its volume depends on how that is closed; close it "
            "in "
            "the program that made it"
        )


def _nest(shells: list[_Shell], triangles: Array) -> None:
    """An outermost shell is a body. Within it, winding tells cavities from buried bodies."""
    boxes = np.array([shell.box for shell in shells]).reshape(-1, 2, 3)
    for index, shell in enumerate(shells):
        slack = _SAME * shell.size
        around = (boxes[:index, 0] < shell.box[0] + slack) & (
            boxes[:index, 1] > shell.box[1] - slack
        )
        others = (shells[k] for k in np.flatnonzero(around.all(axis=1))[::-1])
        shell.parent = parent = next(
            (other for other in others if _holds(other, shell, triangles)), None
        )
        if parent is None:
            shell.turned = shell.volume < 0
        elif (
            shell.unsure or parent.unsure or (shell.hole and parent.hole and _flush(parent, shell))
        ):
            shell.turned = (shell.volume > 0) == parent.is_solid
        else:
            shell.turned = parent.turned


def _flush(outer: _Shell, inner: _Shell) -> bool:
    return bool(np.abs(outer.box - inner.box).min() < 1e-6 * outer.size)


def _holds(outer: _Shell, inner: _Shell, triangles: Array) -> bool:
    """Strictly; but where both were open, their patches may touch."""
    lining, opened = triangles[inner.faces], bool(outer.hole and inner.hole)
    slack = _SAME * inner.size if opened else 0.0
    if not ((outer.box[0] < inner.box[0] + slack) & (outer.box[1] > inner.box[1] - slack)).all():
        return False
    points = lining.reshape(-1, 3)
    if opened:
        inward = normals(lining) * -np.sign(inner.volume)
        lengths = np.maximum(np.linalg.norm(inward, axis=1, keepdims=True), 1e-300)
        points = (lining.mean(axis=1) + inward / lengths * slack / 5)[
            lengths[:, 0] > 1e-3 * lengths.mean()
        ]
    probes, around = (
        points[np.r_[points.argmin(axis=0), points.argmax(axis=0)]],
        triangles[outer.faces],
    )
    return all(encloses(around, point) for point in probes)
