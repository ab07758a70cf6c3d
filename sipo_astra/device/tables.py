"""The operators' tables, in the forms that a backend's kernels read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ..arrays import Array, DeviceArray
from ..arrays.runs import span_or_first


class Sampling(NamedTuple):
    """Where the points from `first` to `last` lie in a field, and how they read it.

    The field is flat, in the order (outer, channel, inner, layer), and wraps around along `outer`.
    """

    size: int
    outer: int  # strides
    inner: int
    starts: DeviceArray  # (channel,) int32
    plane: DeviceArray  # (fraction, 4): the weights along `outer`, and along `inner`
    taps: DeviceArray  # (channel, fraction, 4): those along the layers
    cells: DeviceArray  # (point,) int32: the first of its 4 x 4 x 4 values
    fractions: DeviceArray  # (point, 3) uint8
    first: int
    last: int


@dataclass(frozen=True)
class PlaneTaps:
    """How voxels read the planes behind a lens. The taps are those of each orbit's first voxel."""

    most: int  # taps in one view
    readers: DeviceArray  # (view, element): whose taps serve it; the complement if mirrored
    pixels: DeviceArray  # (orbit, element): the voxel's number in the volume, or -1
    starts: DeviceArray  # (view + 1,) where each view's taps begin
    places: DeviceArray  # (tap, 3): the orbit, and the first of two columns and of two planes
    weights: DeviceArray  # (tap, 5): for each (column, plane), and then the depth in the resin


@dataclass(frozen=True)
class SparseRows:
    """A matrix in compressed rows."""

    starts: DeviceArray  # (row + 1,) int64
    columns: DeviceArray  # (entry,) int32
    weights: DeviceArray  # (entry,) float32


BAND_COLUMNS = 16


@dataclass(frozen=True, eq=False)
class Banded:
    """A matrix in blocks of as many columns each. The last block ends with its last column."""

    blocks: DeviceArray  # (block, row, column), with zeros beyond each one's span
    spans: Array  # (block, 2) on the host: the rows of the matrix that each one holds
    columns: int

    @classmethod
    def of(cls, matrix: Array, width: int, xp: ModuleType) -> "Banded":
        columns, padded = matrix.shape[1], np.pad(matrix, [(0, 0), (width, 0)])
        ends = np.arange(width, columns + width, width).clip(0, columns)
        parts = [padded[:, end : end + width] for end in ends]
        spans = [span_or_first(part.any(axis=1)) for part in parts]
        deepest = max(span.stop - span.start for span in spans)
        blocks = np.zeros((len(parts), deepest, width), matrix.dtype)
        for block, part, span in zip(blocks, parts, spans, strict=True):
            block[: span.stop - span.start] = part[span]
        ranges = np.array([(span.start, span.stop) for span in spans], np.int64)
        return cls(xp.asarray(blocks), ranges, columns)

    def products(self) -> Iterator[tuple[slice, DeviceArray, slice]]:
        """Each block, between its rows and the columns that no earlier one has."""
        width = self.blocks.shape[2]
        for number, (first, last) in enumerate(self.spans.tolist()):
            columns = slice(number * width, min(self.columns, (number + 1) * width))
            block = self.blocks[number, : last - first, columns.start - columns.stop :]
            yield slice(first, last), block, columns


@dataclass(frozen=True)
class Lines:
    """Straight lines through a (y, x, layer, lane) lattice, each with a value for every lane.

    A line takes one cell a step along x or y. In each it shares its weight between two cells
    across, on the layer that its height rounds down to. Lanes are two, four or eights.
    """

    numbers: DeviceArray  # (line, 4) int32: its row of values, first cell, steps, and 1 if along y
    # (line, 6) float32: the place across, the height and the weight at its first cell; and for each
    # step what is added to the first two, and the factor on the third.
    courses: DeviceArray
    parts: Sequence[slice]  # runs of lines that share no row of values
