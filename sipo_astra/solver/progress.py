"""All that a solve knows, apart from the slices on the shelf. Every rank holds the same copy."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

MEASURE, SCOUT, HARD, SETTLE = "measure", "scout", "hard", "settle"


@dataclass
class Progress:
    # One row a slice.
    marks: Array  # what the best patterns achieve, as `Batch.marks`
    levels: Array  # where the iteration last had the levels
    difficulty: Array  # the objective that the slice would have alone
    mass: Array  # the sum of its multipliers' sizes
    age: Array  # its iterations in this phase
    excess: Array  # how far its levels lay above the accepted ones after its last epoch
    caution: Array  # how many times shorter than estimated its steps within tiles are
    tilts: Array  # while it settles; see `balance`
    hard: Array
    # The epoch under way, or none if `length` is 0.
    core: Array
    bound_slices: Array
    live_levels: Array  # its levels, while it is on the shelf
    # The levels, and what goes with them.
    hard_levels: Array
    accept: Array  # the levels that settle a slice
    margins: Array  # how far inside each hard level, and the cap, the iteration aims
    record_bounds: Array  # the stall rule's memory, with the two `record_` numbers below
    estimates: Array  # the optimum, as the last two hard epochs saw it
    cut: Array  # the hard set's latest, as `certificate.cuts`

    phase: str = MEASURE
    length: int = 0
    done: int = 0
    bound: float = 0.0
    dimming: float = 1.0  # the floor at which slices that share light count as settled
    kept_objective: float = np.inf  # that of the shelf's `kept_patterns`
    hard_tilt: float = 1.0
    hard_age: int = 0
    hard_until: int = 0
    patience: int = 1  # stretches the wait before a settling slice counts as stuck
    next_proof: int = 0
    next_polish: int = 0
    work: int = 0  # slices times iterations
    steps: int = 0  # iterations of any batch
    record_pending: int = 0
    record_step: int = 0

    @classmethod
    def fresh(cls, slices: int) -> "Progress":
        def each(*columns: int, dtype: type = np.float64) -> Array:
            return np.zeros((slices, *columns), dtype)

        return cls(
            marks=each(5),
            levels=each(3) + 1,
            difficulty=each(),
            mass=each(),
            age=each(dtype=np.int64),
            excess=each(),
            caution=each() + 1,
            tilts=each() + 1,
            hard=each(dtype=bool),
            core=each(dtype=bool),
            bound_slices=each(dtype=bool),
            live_levels=np.zeros((0, 3)),
            hard_levels=np.ones(3),
            accept=np.zeros(3),
            margins=np.zeros(4),
            record_bounds=np.full(2, np.inf),
            estimates=np.zeros(2),
            cut=np.zeros(5),
        )
