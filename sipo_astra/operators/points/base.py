"""What the point operator asks of a dose field in the plane."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from ...arrays import Array, DeviceArray
from ...backends.base import Backend
from .heights import Heights, Terms


@dataclass(frozen=True)
class Patch:
    """A rectangle of samples. Its values are (outer, channel, inner, level)."""

    outer: int
    inner: int


@dataclass(frozen=True)
class Crop:
    """The part of a patch that some points read."""

    inner: slice
    levels: slice


Wanted = dict[int, Crop]  # for some of the patches


class Field(ABC):
    """Turns (row, angle, column) patterns into samples of their dose, patch by patch.

    A channel is a share of the dose that has one lens blur. A scenario is a sum of channels.
    """

    patches: list[Patch]
    blurs_along: list[float]  # of each channel
    scenarios: Array  # (scenario, channel)
    weights: Array  # (fraction, 4), for interpolating between the samples
    terms: Terms

    @abstractmethod
    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """Each place's patch, and its position there along `outer` and `inner`."""

    @abstractmethod
    def on(self, backend: Backend, dtype: type, heights: Heights) -> "FieldOperator":
        """For these levels, and the rows that light them."""


class FieldOperator(ABC):
    @abstractmethod
    def forward(
        self,
        patterns: DeviceArray,
        patches: Wanted,
        read: Callable[[int, DeviceArray], None],
    ) -> None:
        """Hand each of these patches to `read`, with its values."""

    @abstractmethod
    def backward(
        self, patches: Wanted, write: Callable[[int], DeviceArray], out: DeviceArray
    ) -> None:
        """The transpose, of the values that `write` gives for each patch."""
