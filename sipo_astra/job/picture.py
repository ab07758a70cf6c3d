"""A projector's own pixels, of which a pattern's pixel is a square block."""

from math import ceil, floor
from typing import Annotated

from pydantic import Field

from .fields import Count, Positive, Settings

MOST_PIXELS = 16384  # along a side
_Side = Annotated[Count, Field(le=MOST_PIXELS)]


class Picture(Settings):
    """Pairs are for the columns and the rows, counted as in a pattern: the rows upwards."""

    pixels: tuple[_Side, _Side]
    pixel_size: Positive  # at a lens's focus
    first: tuple[int, int]  # of those that may be lit
    count: tuple[Count, Count]
    clockwise: bool = False  # whether its frames come at falling angles

    def blocks(self, axis: int, block: int, reach: float) -> tuple[int, float]:
        """How many blocks cover `reach` of them to each side, and where the middle falls in those.

        The second is in blocks, from their own middle.
        """
        middle, first = self.pixels[axis] / 2, self.first[axis]
        edge = floor(middle) if self.pixels[axis] % 2 == 0 else floor(middle - block / 2)
        low = max(ceil((first - edge) / block), floor((middle - edge) / block - reach + 1e-6))
        high = floor((first + self.count[axis] - edge) / block)
        high = min(high, ceil((middle - edge) / block + reach - 1e-6))
        return high - low, (middle - edge) / block - (low + high) / 2

    def first_of(self, axis: int, block: int, count: int, offset: float) -> int:
        """The pixel at which those blocks begin."""
        return round(self.pixels[axis] / 2 - (offset + count / 2) * block)
