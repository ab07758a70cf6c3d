"""The exact signed distance of a mesh."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import ceil

import numpy as np

from ..arrays import Array, runs
from ..device.base import Backend
from ..device.cpu import CpuBackend
from ..formats.triangles import normals
from .nearest import TriangleTree
from .occupancy import Occupancy
from .shapes import Shape
from .solid import Solid

_LONGEST_EDGE = 3.0  # voxels; a larger face is halved before it is probed
_FINEST_EDGE = 0.12  # voxels, along the line where two bodies meet
_SMALL_EDGE = 0.7  # voxels: a face of the file that is this small is judged by its middle
_LAST: dict[bytes, tuple[TriangleTree, Occupancy]] = {}
_OFF_FACE = 2e-3  # voxels: how far to each side a face is probed
_POINTS_A_CALL = 4096  # however many threads there are, so that ties fall alike
_PROBE_GAP = 0.4  # voxels; no wider strut goes unseen where it meets a face


@dataclass(frozen=True, eq=False)
class MeshShape(Shape):
    solid: Solid
    host: Backend = field(default_factory=lambda: CpuBackend(1))

    def arrays(self) -> dict[str, Array]:
        return {"triangles": self.solid.triangles.astype(np.float32), "groups": self.solid.groups}

    def shifted(self, by: Array) -> "MeshShape":
        return MeshShape(self.solid.moved(self.solid.triangles + by)) if by.any() else self

    def on(self, host: Backend) -> "MeshShape":
        return MeshShape(self.solid, host)

    def depth(self, points: Array, reach: float) -> tuple[Array, Array]:
        tree, solid = self._prepared
        depths, inward = np.empty(len(points), "f"), np.empty((len(points), 3), "f")

        def measure(run: slice) -> None:
            offsets = tree.offsets(points[run], reach)
            distance = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
            sign = np.where(solid.contains(points[run]), np.float32(1), np.float32(-1))
            depths[run] = sign * distance
            inward[run] = offsets * (sign / np.maximum(distance, 1e-9))[:, None]

        self.host.each(measure, runs(len(points), _POINTS_A_CALL))
        return depths, inward

    @cached_property
    def _prepared(self) -> tuple[TriangleTree, Occupancy]:
        """The last one is kept, since a result's report reads the same mesh back from its file."""
        key = hashlib.sha256(self.solid.triangles.tobytes() + self.solid.groups.tobytes()).digest()
        if key not in _LAST:
            _LAST.clear()
            _LAST[key] = TriangleTree(_exposed(self.solid, self.host)), Occupancy(self.solid)
        return _LAST[key]


def _exposed(solid: Solid, host: Backend) -> Array:
    """The triangles, cut down to those with the part on one side only.

    A face that is buried in another body, or that touches one, is no surface.
    """
    pending, kept = solid.triangles, list[Array]()
    while len(pending):
        pending = _longest_edge_first(pending)
        longest = np.linalg.norm(pending[:, 1] - pending[:, 0], axis=1)
        height = np.linalg.norm(normals(pending), axis=1) / np.maximum(longest, 1e-300)
        along, across = (
            np.ceil(length / _PROBE_GAP).clip(1).astype(int) for length in (longest, height)
        )
        along[(longest <= _SMALL_EDGE) & (not kept)] = 0
        share, probed = np.full(len(pending), 0.5), longest <= _LONGEST_EDGE
        for steps in np.unique((along + 1j * across)[probed]).tolist():
            alike = probed & (along == steps.real) & (across == steps.imag)
            probes = _probes(int(steps.real), int(steps.imag))
            faces = pending[alike]
            parts = [faces[run] for run in runs(len(faces), 4 * _POINTS_A_CALL // len(probes))]
            share[alike] = np.concatenate(host.each(partial(_share_exposed, solid, probes), parts))
        done = (share == 0) | (share == 1) | (longest <= _FINEST_EDGE)
        kept.append(pending[done & (share >= 0.5)])
        pending = _halved(pending[~done])
    found = np.concatenate(kept)
    return found if len(found) else solid.triangles


def _longest_edge_first(triangles: Array) -> Array:
    edges = np.linalg.norm(np.roll(triangles, -1, axis=1) - triangles, axis=2)
    corners = (edges.argmax(axis=1)[:, None] + np.arange(3)) % 3
    return np.take_along_axis(triangles, corners[..., None], axis=1)


def _probes(along: int, across: int) -> Array:
    """The corners' shares in the middle, and in rows beside the first edge, just within the face.

    That edge is cut into `along` steps, and the way to the far corner into `across`.
    """
    lattice = [
        ((1 - up) * (1 - on), (1 - up) * on, up)
        for up in np.linspace(0, 1, (across + 1) * bool(along))
        for on in np.linspace(0, 1, ceil(along * (1 - up)) + 1)
    ]
    return np.vstack([np.full(3, 1 / 3), 0.95 * np.reshape(lattice, (-1, 3)) + 0.05 / 3])


def _share_exposed(solid: Solid, probes: Array, triangles: Array) -> Array:
    outward = normals(triangles)
    outward *= _OFF_FACE / np.maximum(np.linalg.norm(outward, axis=1, keepdims=True), 1e-300)
    spots = probes @ triangles
    one, other = (
        solid.contains((spots + side * outward[:, None]).reshape(-1, 3)) for side in (1, -1)
    )
    return (one != other).reshape(-1, len(probes)).mean(axis=1)


def _halved(triangles: Array) -> Array:
    """Each triangle, cut at the middle of its first edge."""
    a, b, c = triangles.transpose(1, 0, 2)
    middle = (a + b) / 2
    return np.concatenate([np.stack([a, middle, c], axis=1), np.stack([middle, b, c], axis=1)])
