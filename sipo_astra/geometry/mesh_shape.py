"""The exact signed distance of a mesh."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import ceil
from operator import call
from typing import Any

import numpy as np

from ..arrays import Array, is_on_device
from ..arrays.grid import dots
from ..arrays.runs import runs
from ..device.cpu import CpuBackend
from ..device.meshes import BoxTree, MeshKernels, signed
from ..formats.triangles import normals
from .nearest import box_tree, offsets
from .occupancy import Occupancy
from .shapes import Shape
from .solid import Solid

_LONGEST_EDGE = 3.0  # voxels; a larger face is halved before it is probed
_SLIVER = 4.0  # a face's length over its height, beyond which it is first cut across
_FINEST_EDGE = 0.12  # voxels, along the line where two bodies meet
_SMALL_EDGE = 0.7  # voxels: a face of the file that is this small is judged by its middle
_LAST: dict[bytes, "_Prepared"] = {}
_OFF_FACE = 2e-3  # voxels: how far to each side a face is probed
WORTH_A_LAUNCH = 2048  # points. Fewer take the host about as long as a GPU takes to answer.
_PROBE_GAP = 0.4  # voxels; no wider strut goes unseen where it meets a face


@dataclass(frozen=True, eq=False)
class MeshShape(Shape):
    solid: Solid
    host: CpuBackend = field(default_factory=lambda: CpuBackend(1))
    device: MeshKernels | None = None

    def arrays(self) -> dict[str, Array]:
        return {"triangles": self.solid.triangles.astype(np.float32), "groups": self.solid.groups}

    def shifted(self, by: Array) -> "MeshShape":
        return MeshShape(self.solid.moved(self.solid.triangles + by)) if by.any() else self

    def on(self, host: CpuBackend, device: MeshKernels | None) -> "MeshShape":
        return MeshShape(self.solid, host, device)

    def depth(self, points: Array, reach: float) -> tuple[Array, Array]:
        tree = self._prepared.tree
        if self.device and is_on_device(points):
            return self.device.depth(tree, self.solid.bins, points, reach)
        # Beside a GPU, the host is asked too little for a grid of cells to pay.
        cells = self.solid if self.device else self._prepared.cells
        device = self.device if len(points) >= WORTH_A_LAUNCH else None
        depths, inward = np.empty(len(points), "f"), np.empty((len(points), 3), "f")

        def measure(run: slice) -> None:
            some = points[run]
            depths[run], inward[run] = (
                device.depth(tree, self.solid.bins, some, reach)
                if device
                else signed(offsets(tree, some, reach), cells.contains(some))
            )

        self.host.each(measure, runs(len(points), _points_a_call(device)))
        return depths, inward

    @cached_property
    def _prepared(self) -> "_Prepared":
        """The last one is kept, since a result's report reads the same mesh back from its file."""
        key = hashlib.sha256(self.solid.triangles.tobytes() + self.solid.groups.tobytes()).digest()
        if key not in _LAST:
            _LAST.clear()
            _LAST[key] = _Prepared(self.solid, box_tree(_exposed(self)))
        return _LAST[key]


@dataclass(frozen=True, eq=False)
class _Prepared:
    solid: Solid
    tree: BoxTree

    @cached_property
    def cells(self) -> Occupancy:
        return Occupancy(self.solid)


def _points_a_call(device: MeshKernels | None) -> int:
    return 1 << 18 if device else 1 << 12


def _exposed(shape: MeshShape) -> Array:
    """The triangles, cut down to those with the part on one side only.

    A face that is buried in another body, or that touches one, is no surface.
    """
    solid, kept = shape.solid, list[Array]()
    works: list[Callable[[], Any]] = [lambda: _in_strips(solid.triangles), lambda: solid.bins]
    pending = shape.host.each(call, works)[0]
    most = 4 * _points_a_call(shape.device)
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
            parts = [faces[run] for run in runs(len(faces), most // len(probes))]
            found = shape.host.each(partial(_share_exposed, shape, probes), parts)
            share[alike] = np.concatenate(found)
        done = (share == 0) | (share == 1) | (longest <= _FINEST_EDGE)
        kept.append(pending[done & (share >= 0.5)])
        pending = _halved(pending[~done])
    exposed = np.concatenate(kept)
    return exposed if len(exposed) else solid.triangles


def _in_strips(triangles: Array) -> Array:
    """With the long slivers cut across. Halving one would give the square of so many pieces."""
    a, b, c = _longest_edge_first(triangles).transpose(1, 0, 2)
    length = np.linalg.norm(b - a, axis=1)
    height = np.linalg.norm(normals(triangles), axis=1) / np.maximum(length, 1e-300)
    is_sliver = (length > 2 * _LONGEST_EDGE) & (length > _SLIVER * height)
    a, b, c, length, height = (array[is_sliver] for array in (a, b, c, length, height))
    foot = a + (b - a) * (((c - a) * (b - a)).sum(axis=1) / length**2)[:, None]
    # Two right triangles, each with its tip and the ends of its base.
    tips, ones, others = np.r_[a, b], np.r_[foot, c] - np.r_[a, b], np.r_[c, foot] - np.r_[a, b]
    widths = np.maximum(np.r_[height, height], _LONGEST_EDGE / 2**0.5)
    counts = np.ceil(np.linalg.norm(np.r_[foot, foot] - tips, axis=1) / widths).astype(int)
    owner = np.repeat(np.arange(len(tips)), counts)
    number = np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
    (p, q), (r, s) = (
        [tips[owner] + way[owner] * ((number + far) / counts[owner])[:, None] for far in (0, 1)]
        for way in (ones, others)
    )
    strips = np.stack([p, q, s], axis=1), np.stack([p, s, r], axis=1)[number > 0]
    return np.concatenate([triangles[~is_sliver], *strips])


def _longest_edge_first(triangles: Array) -> Array:
    edges = (np.roll(triangles, -1, axis=1) - triangles).reshape(-1, 3)
    longest = np.sqrt(dots(edges, edges)).reshape(-1, 3).argmax(axis=1)
    corners = (longest[:, None] + np.arange(3)) % 3 + 3 * np.arange(len(triangles))[:, None]
    return triangles.reshape(-1, 3).take(corners, axis=0)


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


def _share_exposed(shape: MeshShape, probes: Array, triangles: Array) -> Array:
    outward = normals(triangles)
    outward *= _OFF_FACE / np.maximum(np.linalg.norm(outward, axis=1, keepdims=True), 1e-300)
    spots = (probes @ triangles)[:, :, None] + np.stack([outward, -outward], axis=1)[:, None]
    inside = shape.solid.contains(spots.reshape(-1, 3), shape.device)  # a pair shares its bin
    return (inside[::2] != inside[1::2]).reshape(-1, len(probes)).mean(axis=1)


def _halved(triangles: Array) -> Array:
    """Each triangle, cut at the middle of its first edge."""
    a, b, c = triangles.transpose(1, 0, 2)
    middle = (a + b) / 2
    return np.concatenate([np.stack([a, middle, c], axis=1), np.stack([middle, b, c], axis=1)])
