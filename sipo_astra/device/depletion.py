"""The state that a backend's diffusion kernel advances."""

from typing import NamedTuple

from ..arrays import DeviceArray

DEPLETION_CELLS = 16


class Depletion(NamedTuple):
    """A stock that diffuses among (column, cell) cells while it is drawn on.

    Values are float32, and a column's cells come in runs of `DEPLETION_CELLS`.
    """

    stock: DeviceArray
    after: DeviceArray  # the stock after a step
    deficit: DeviceArray  # what has been drawn beyond the stock
    moments: DeviceArray  # when the deficit passed its limit, in steps; 0 until then
    neighbours: DeviceArray  # (column, 4) int32
    kinds: DeviceArray  # (column,) int32: its row of `open`
    open: DeviceArray  # (kind, cell): 1 where the stock can flow, and otherwise 0
    # The share that flows to each column beside it, a factor on the draw, the limit, and a factor
    # on that share for the cells above and below.
    numbers: DeviceArray
    band: int  # no column's number is further than this from its neighbours'

    def swapped(self) -> "Depletion":
        return self._replace(stock=self.after, after=self.stock)
