"""Where slices wait between batches: in memory, on disk beyond a budget, and spread over ranks."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..optics.model import Optics
from .team import Team


class Shelf:
    """Named fields of float32 slices. One that was never put reads as zeros.

    A field whose name ends in "patterns" has the rays' shape, and any other the voxels'.
    Slice z is at home on rank z % size, so that the ranks' shares follow the part's shape.
    """

    def __init__(
        self, optics: Optics, team: Team, budget: float = np.inf, folder: Path | None = None
    ) -> None:
        self.team, self._optics, self._budget, self._parent = team, optics, budget, folder
        self._held: dict[tuple[str, int], Array | Path] = {}
        self._bytes = 0
        self._folder: Path | None = None

    def empty_twin(self) -> "Shelf":
        """Another shelf, with what is left of this one's budget."""
        return Shelf(self._optics, self.team, self._budget - self._bytes, self._parent)

    def shape(self, field: str) -> tuple[int, int]:
        n = self._optics.beams.n
        return self._optics.ray_shape if field.endswith("patterns") else (n, n)

    def is_home(self, z: int) -> bool:
        return z % self.team.size == self.team.rank

    def get(self, field: str, z: int) -> Array:
        """A slice that is at home here."""
        held = self._held.get((field, z))
        if isinstance(held, Path):
            return np.fromfile(held, np.float32).reshape(self.shape(field))
        return np.zeros(self.shape(field), np.float32) if held is None else held

    def put(self, field: str, z: int, values: Array | None) -> None:
        old = self._held.pop((field, z), None)
        if isinstance(old, Path):
            old.unlink()
        elif old is not None:
            self._bytes -= old.nbytes
        if values is None:
            return
        if values.flags.writeable:  # frozen slices are the shelf's own, and can be shared
            values = np.array(values, np.float32)
            values.flags.writeable = False
        if self._bytes + values.nbytes <= self._budget:
            self._held[field, z] = values
            self._bytes += values.nbytes
            return
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix=".slices-", dir=self._parent))
        path = self._folder / f"{field}-{z}"
        path.write_bytes(values.data)
        self._held[field, z] = path

    def here(self, field: str) -> list[int]:
        """The slices of a field that this rank holds."""
        return sorted(z for name, z in self._held if name == field)

    def clear(self, *fields: str) -> None:
        for field, z in [key for key in self._held if key[0] in fields]:
            self.put(field, z, None)

    def copy(self, source: str, sink: str, slices: Array, factor: float | Array = 1.0) -> None:
        for z, scale in zip(slices, np.broadcast_to(factor, slices.shape), strict=True):
            if self.is_home(z):
                values = self.get(source, z)
                self.put(sink, z, values if scale == 1 else values * scale if scale else None)

    def load(self, field: str, shares: list[Array]) -> Array:
        """This rank's share of the slices, stacked. Collective."""
        team, mine = self.team, shares[self.team.rank]
        stack = np.empty((len(mine), *self.shape(field)), np.float32)
        for index, z in enumerate(mine):
            if self.is_home(z):
                stack[index] = self.get(field, z)
        receives = [(z % team.size, stack[i]) for i, z in enumerate(mine) if not self.is_home(z)]
        team.exchange([(rank, self.get(field, z)) for rank, z in self._away(shares)], receives)
        return stack

    def save(self, field: str, shares: list[Array], stack: Array) -> None:
        """The reverse of `load`. Collective."""
        team, mine = self.team, shares[self.team.rank]
        away = list(self._away(shares))
        receives = [(rank, np.empty(self.shape(field), np.float32)) for rank, _ in away]
        sends = [(z % team.size, stack[i]) for i, z in enumerate(mine) if not self.is_home(z)]
        team.exchange(sends, receives)
        for (_, z), (_, values) in zip(away, receives, strict=True):
            self.put(field, z, values)
        for index, z in enumerate(mine):
            if self.is_home(z):
                self.put(field, z, stack[index])

    def collect(self, field: str, slices: Array) -> Array:
        """Slices on the leading rank, and an empty stack on the others. Collective."""
        return self.load(field, [slices] + [slices[:0]] * (self.team.size - 1))

    def everywhere(self, field: str, count: int) -> Array:
        """The slices of a field that any rank holds. Collective."""
        held = np.isin(np.arange(count), self.here(field))
        return np.flatnonzero(self.team.gather(*held).any(axis=0))

    def close(self) -> None:
        self._held.clear()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _away(self, shares: list[Array]) -> Iterator[tuple[int, int]]:
        """(rank, slice) for this rank's own slices that another works on."""
        for rank, slices in enumerate(shares):
            if rank != self.team.rank:
                yield from ((rank, int(z)) for z in slices if self.is_home(z))
