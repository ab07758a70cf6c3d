"""What the point operator asks of a field."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from ...arrays import Array, DeviceArray
from ...device.base import Backend
from .heights import Heights


@dataclass(frozen=True)
class Patch:
    """A rectangle of samples. Its values are (outer, channel, inner, layer)."""

    outer: int
    inner: int


@dataclass(frozen=True)
class Crop:
    """The part of a patch that some points read."""

    inner: slice
    layers: slice
    points: int = 0  # how many


Wanted = dict[int, Crop]  # for some of the patches
Span = tuple[float, float]
Read = Callable[[int, DeviceArray], None]
Write = Callable[[int, DeviceArray], None]  # fills a C-contiguous array with a patch's values


class Field(ABC):
    """Turns (row, angle, column) patterns into samples of a share of their dose, patch by patch.

    A channel is a part of that which has one lens blur. A scenario is a sum of channels.
    """

    patches: list[Patch]
    scenarios: Array  # (scenario, channel)
    weights: Array  # (fraction, 4), for interpolating between the samples
    reach = 0  # how many slices further than the direct light its own goes, but for faint tails
    is_faint = False  # whether steps may leave it out, if each restart makes up for that

    @property
    def quick(self) -> "Field":
        """A rough likeness that takes less time, and that no other row lights; or else itself."""
        return self

    @abstractmethod
    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """Each place's patch, and its position there along `outer` and `inner`."""

    @abstractmethod
    def between(self, span: Span, backend: Backend, dtype: type) -> "FieldOperator":
        """For points between these heights."""


class FieldOperator(ABC):
    heights: Heights  # the layers of its samples
    rows: slice  # those that light them, which are all that it is given

    @abstractmethod
    def forward(self, patterns: DeviceArray, patches: Wanted, read: Read) -> None:
        """Hand each of these patches to `read`, with its values."""

    @abstractmethod
    def backward(self, patches: Wanted, write: Write, out: DeviceArray) -> None:
        """The transpose, of the values that `write` gives for each patch."""


def by_pixel(patterns: DeviceArray) -> DeviceArray:
    """(row, angle, column) patterns, seen as (angle * column, row)."""
    return patterns.reshape(len(patterns), patterns.shape[1] * patterns.shape[2]).T
