"""Rows that one rank owns and another reads."""

import numpy as np

from ..arrays import Array, DeviceArray, on_host
from ..arrays.runs import length_of
from ..device.base import Backend
from ..device.communicator import Communicator

_Runs = dict[int, slice]  # by the other rank


class Halo:
    """Rank k owns the rows from `starts[k]` to `starts[k + 1]`, and reads those of `needs[k]`."""

    def __init__(self, ranks: Communicator, backend: Backend, starts: Array, needs: Array) -> None:
        self._ranks, self._backend = ranks, backend

        def shared(reader: int, owner: int, origin: int) -> slice:
            low = max(needs[reader, 0], starts[owner])
            high = max(low, min(needs[reader, 1], starts[owner + 1]))
            return slice(int(low - origin), int(high - origin))

        me, everyone = ranks.rank, range(ranks.size)
        self._read = {k: run for k in everyone if length_of(run := shared(me, k, needs[me, 0]))}
        self._lent = {k: run for k in everyone if length_of(run := shared(k, me, starts[me]))}

    def gather(self, held: DeviceArray, needed: DeviceArray) -> None:
        """Collective. Rows that no rank owns are left as they are."""
        for rank, part in self._swapped(held, self._lent, self._read).items():
            needed[self._read[rank]] = part

    def add_back(self, needed: DeviceArray, held: DeviceArray) -> None:
        """The transpose."""
        held.fill(0)
        for rank, part in self._swapped(needed, self._read, self._lent).items():
            held[self._lent[rank]] += part

    def _swapped(self, rows: DeviceArray, sent: _Runs, wanted: _Runs) -> dict[int, DeviceArray]:
        me, backend = self._ranks.rank, self._backend
        sends = [(k, on_host(rows[run])) for k, run in sent.items() if k != me]
        receives = [
            (k, np.empty((length_of(run), *rows.shape[1:]), rows.dtype))
            for k, run in wanted.items()
            if k != me
        ]
        self._ranks.exchange(sends, receives)
        kept = {me: rows[sent[me]]} if me in sent else {}
        return kept | {rank: backend.xp.asarray(part) for rank, part in receives}
