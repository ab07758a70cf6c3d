"""Where slices wait between batches: in memory, on disk beyond a budget, and spread over ranks."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, DeviceArray, is_on_device, on_host
from ..device.communicator import Communicator


class LayerStore:
    """Named fields of float32 slices. One that was never put reads as zeros.

    Slice z is at home on rank z % size, so that the ranks' shares follow the part's shape.
    """

    def __init__(
        self,
        count: int,
        shapes: dict[str, tuple[int, int]],
        communicator: Communicator,
        budget: float = np.inf,
        folder: Path | None = None,
    ) -> None:
        """`shapes` has a slice's shape for each field, and `budget` is in bytes."""
        self.count, self.shapes, self.communicator = count, shapes, communicator
        self._budget, self._parent = budget, folder
        self._held: dict[tuple[str, int], Array | Path] = {}
        self._bytes = 0
        self._folder: Path | None = None

    def sibling(self) -> "LayerStore":
        """Another store, with what is left of this one's budget."""
        left = self._budget - self._bytes
        return LayerStore(self.count, self.shapes, self.communicator, left, self._parent)

    def is_home(self, z: Any) -> Any:
        """For a slice, or an array of them."""
        return z % self.communicator.size == self.communicator.rank

    def get(self, field: str, z: int) -> Array:
        """A slice that is at home here."""
        held = self._held.get((field, z))
        if isinstance(held, Path):
            return np.fromfile(held, np.float32).reshape(self.shapes[field])
        return np.zeros(self.shapes[field], np.float32) if held is None else held

    def put(self, field: str, z: int, values: DeviceArray | None) -> None:
        old = self._held.pop((field, z), None)
        if isinstance(old, Path):
            old.unlink()
        elif old is not None:
            self._bytes -= old.nbytes
        if values is None:
            return
        # Frozen slices are the store's own, and can be shared.
        if is_on_device(values) or values.flags.writeable:
            values = on_host(values) if is_on_device(values) else np.array(values, np.float32)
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
        communicator, mine = self.communicator, shares[self.communicator.rank]
        stack = np.empty((len(mine), *self.shapes[field]), np.float32)
        for index, z in enumerate(mine):
            if self.is_home(z):
                stack[index] = self.get(field, z)
        receives = [
            (z % communicator.size, stack[i]) for i, z in enumerate(mine) if not self.is_home(z)
        ]
        communicator.exchange(
            [(rank, self.get(field, z)) for rank, z in self._away(shares)], receives
        )
        return stack

    def save(self, field: str, shares: list[Array], stack: DeviceArray) -> None:
        """The reverse of `load`. Collective."""
        communicator, mine = self.communicator, shares[self.communicator.rank]
        away = list(self._away(shares))
        receives = [(rank, np.empty(self.shapes[field], np.float32)) for rank, _ in away]
        sends = [
            (z % communicator.size, on_host(stack[i]))
            for i, z in enumerate(mine)
            if not self.is_home(z)
        ]
        communicator.exchange(sends, receives)
        for (_, z), (_, values) in zip(away, receives, strict=True):
            self.put(field, z, values)
        for index, z in enumerate(mine):
            if self.is_home(z):
                self.put(field, z, stack[index])

    def collect(self, field: str, slices: Array) -> Array:
        """Slices on the leading rank, and an empty stack on the others. Collective."""
        return self.load(field, [slices] + [slices[:0]] * (self.communicator.size - 1))

    def everywhere(self, field: str) -> Array:
        """The slices of a field that any rank holds. Collective."""
        held = np.isin(np.arange(self.count), self.here(field))
        return np.flatnonzero(self.communicator.gather(*held).any(axis=0))

    def close(self) -> None:
        self._held.clear()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _away(self, shares: list[Array]) -> Iterator[tuple[int, int]]:
        """(rank, slice) for this rank's own slices that another works on."""
        for rank, slices in enumerate(shares):
            if rank != self.communicator.rank:
                yield from ((rank, int(z)) for z in slices if self.is_home(z))
