"""How a scan lies against a solid, found from any way up. Lengths are in mm.

Points slide down the solid's signed distance, as in point-to-plane ICP. The libraries' ICP takes
one start at a time, and this needs a thousand.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Array
from .lattice import Cells
from .scanned import Scanned

_STARTS = 1000
# The points, the steps and the starts that are kept, in each round.
_ROUNDS = (150, 10, 150), (800, 12, 24), (20_000, 6, 1)
_SCALES = 0.85, 1.08  # the scan's size over the solid's


@dataclass(frozen=True, eq=False)
class Pose:
    turn: Array  # from the scan's axes to the vial's. It may be a reflection too.
    pivot: Array  # in the scan
    place: Array  # where that lies in the vial
    scale: float = 1.0

    @property
    def is_mirrored(self) -> bool:
        return bool(np.linalg.det(self.turn) < 0)

    def to_vial(self, points: Array) -> Array:
        return (points - self.pivot) @ self.turn.T / self.scale + self.place

    def to_scan(self, points: Array) -> Array:
        return (points - self.place) * self.scale @ self.turn + self.pivot

    def moved(self, step: Array) -> "Pose":
        """By a rotation vector and a shift, in the vial."""
        turn = Rotation.from_rotvec(step[:3]).as_matrix() @ self.turn
        return replace(self, turn=turn, place=self.place + step[3:6])


class Aligner:
    def __init__(self, cells: Cells, depths: Array, near: float) -> None:
        """A point further than `near` from the surface, as on a holder, hardly counts."""
        self._cells, self._depths, self._near = cells, depths, near
        self._slopes, self._surface = cells.slopes(depths), cells.surface(depths)
        self._centre = cells.points[depths.ravel() > 0].mean(axis=0)

    def search(self, scan: Scanned, mirrored: bool) -> tuple[Pose, float]:
        """The best pose, and the share of the two surfaces that it leaves apart."""
        random = np.random.default_rng(0)
        points = random.permutation(scan.surface) - scan.centre
        turns = Rotation.random(_STARTS, random_state=0).as_matrix() * (-1 if mirrored else 1)
        # A holder draws the scan's centre away from the part's.
        spread = (
            np.ptp(self._surface, axis=0).max() * np.linspace(0, 0.15, _STARTS)[:, None] ** 2 / 0.15
        )
        places, scales = self._centre + spread * random.normal(size=(_STARTS, 3)), np.ones(_STARTS)
        for number, (count, steps, kept) in enumerate(_ROUNDS):
            for step in range(steps):
                near = self._near * (1 + 4 * (number == 0) * (1 - step / steps))
                turns, places, scales = self._step(
                    points[:count], turns, places, scales, near, number > 0
                )
            poses = [
                Pose(turn, scan.centre, place, scale)
                for turn, place, scale in zip(turns, places, scales, strict=True)
            ]
            costs = np.array(
                [self._cost(scan, pose, points[:count] + scan.centre) for pose in poses]
            )
            best = _unlike(turns, np.argsort(costs), kept)
            turns, places, scales = turns[best], places[best], scales[best]
        return poses[best[0]], float(costs[best[0]])

    def cost(self, scan: Scanned, pose: Pose) -> float:
        """On the points that a search ends on."""
        points = np.random.default_rng(0).permutation(scan.surface)
        return self._cost(scan, pose, points[: _ROUNDS[-1][0]])

    def refined(self, points: Array, pose: Pose) -> Pose:
        """At its own scale."""
        state = pose.turn[None], pose.place[None], np.array([pose.scale])
        for _ in range(8):
            state = self._step(points - pose.pivot, *state, self._near, False)
        return replace(pose, turn=state[0][0], place=state[1][0])

    def _step(
        self, points: Array, turns: Array, places: Array, scales: Array, near: float, scaling: bool
    ) -> tuple[Array, Array, Array]:
        arms = points @ turns.transpose(0, 2, 1) / scales[:, None, None]
        at = arms + places[:, None]
        depths = self._cells.read(self._depths, at)
        normals = np.stack([self._cells.read(slope, at) for slope in self._slopes], axis=-1)
        growth = (arms * normals).sum(axis=-1, keepdims=True) * scaling
        rows = np.concatenate([np.cross(arms, normals), normals, growth], axis=-1)
        weighted = (rows / (1 + (depths[..., None] / near) ** 2) ** 2).transpose(0, 2, 1)
        normal = weighted @ rows
        normal += np.eye(7) * (1e-4 * np.trace(normal, axis1=1, axis2=2)[:, None, None] + 1e-9)
        steps = -np.linalg.solve(normal, weighted @ depths[..., None])[..., 0]
        turns = Rotation.from_rotvec(steps[:, :3]).as_matrix() @ turns
        return (
            turns,
            places + steps[:, 3:6],
            (scales * np.exp(-steps[:, 6].clip(-0.1, 0.1))).clip(*_SCALES),
        )

    def _cost(self, scan: Scanned, pose: Pose, points: Array) -> float:
        """The solid's surface must lie at the scan's too, or a small feature might be missed."""
        apart = np.minimum(
            (self._cells.read(self._depths, pose.to_vial(points)) / self._near) ** 2, 1
        )
        surface = self._surface[:: len(self._surface) // len(points) + 1]
        missed = (2 * scan.at(pose.to_scan(surface)).clip(0, 1) - 1) ** 4
        return float(apart.mean() + missed.mean()) / 2


def _unlike(turns: Array, order: Array, most: int) -> list[int]:
    """The first of those that differ by over a few degrees."""
    kept = [int(order[0])]
    for index in order[1:].tolist():
        if len(kept) < most and np.abs(turns[kept] - turns[index]).max(axis=(1, 2)).min() > 0.06:
            kept.append(index)
    return kept
