"""What a run asks of a solver."""

from dataclasses import dataclass
from typing import Protocol

from .layer_store import LayerStore
from .saved import State


@dataclass(frozen=True)
class Progress:
    """A figure is None until there is one."""

    activity: str
    objective: float | None
    lower_bound: float | None
    stage: int = 0
    share: float | None = None  # of the activity that is done, by how near its goal is
    figures: str = ""  # the same in the formulation's own words, if it has others


class Solver(Protocol):
    """Its methods are collective."""

    @property
    def verdict(self) -> str | None:
        """A status, or None while there is more to do."""

    @property
    def refuted(self) -> bool:
        """Whether the specification is known to be impossible."""

    @property
    def work(self) -> int:
        """Slices times steps, so far."""

    @property
    def iterations(self) -> int:
        """That work, in steps of every slice that needs solving."""

    @property
    def progress(self) -> Progress: ...

    def advance(self, max_iterations: int | None) -> bool:
        """Take a block of steps. False once the budget allows no more."""

    def renew_patience(self) -> None:
        """The goal has changed, so a stall is counted anew."""

    def snapshot(self) -> tuple[State, LayerStore]:
        """All that a solver needs to go on from here."""

    def close(self) -> None: ...
