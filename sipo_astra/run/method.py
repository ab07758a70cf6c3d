"""What a run asks of a formulation's way from the model to a result."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..pdhg.base import Solver
from ..pdhg.layer_store import LayerStore
from ..pdhg.saved import State
from ..printing.simulated import Simulated
from ..setup.inputs import Inputs
from ..setup.model import Model
from ..store.result_writer import ResultWriter
from .hardware import Hardware


class WindowEstimate(NamedTuple):
    """What window a job can have. Both are 0 if nothing bounds it."""

    bound: float
    estimate: float  # it settles several times as soon
    cap_price: float  # see `WorkingSlab`


class Method(ABC):
    """Its methods are collective."""

    model: Model
    store: LayerStore
    capacity: int  # slices in a batch
    memory: int  # about the bytes that this process will take

    @abstractmethod
    def __init__(self, inputs: Inputs, hardware: Hardware, folder: Path, capacity: int) -> None:
        """An epoch depends on the capacity, so a resumed solve keeps its own while that fits."""

    @abstractmethod
    def check(self) -> None:
        """Refuse a new job that no light can print."""

    def start_from(self, folder: Path) -> None:
        """Take an earlier job's patterns, before `start`."""
        raise InputError("start_from: is for slice")

    @property
    def first_estimate(self) -> WindowEstimate | None:
        """A slice's, once it has bounded its window."""
        return None

    @abstractmethod
    def state_of_patterns(self) -> State:
        """That of a solve which knows nothing but the patterns in `store`."""

    @abstractmethod
    def start(self, state: State | None) -> Solver:
        """From the beginning, or from a solver's state with its slices in `store`."""

    def remedy(self, say: Callable[[str], None]) -> dict[str, Any] | None:
        """For a job with no usable window: a `setting`, and a `value` that gave one."""
        return None

    @abstractmethod
    def deliver(self, writer: ResultWriter | None) -> dict[str, Any]:
        """Check the best patterns in float64. The rank with a writer gets the summary's figures."""

    @abstractmethod
    def simulated(self, writer: ResultWriter) -> Simulated:
        """The print of what was delivered. It is for the rank with the writer alone."""
