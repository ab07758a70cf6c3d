"""All that a surface solve knows, apart from its patterns. Every rank holds the same copy."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, beside, module_of, on_host
from ..arrays.picking import numbers_of
from ..pdhg.safeguard import Safeguard
from ..pdhg.saved import Saved
from ..pdhg.termination import Termination
from .program import LEAST_RAMP_MARGIN, Points, window_of

FITTING, BOUNDING, FINISHING = "fitting", "bounding", "finishing"
SETTLED = 80  # steps, after which a fit or a slab's margin has little left to gain
FIRST_MARGIN_WEIGHT = 0.02  # low enough to leave the fit nearly at its best
FIRST_PRIMAL_WEIGHT = 20.0  # under it, the limits are met slowly
GROWTH = 1.6  # of a weight or a stay that has proved too small
GAIN = 0.2  # of what was left; less counts as none
NEARLY_ALL = 0.8  # of a run of slices, which then does as well as the whole
# These only end what would otherwise go on for ever.
_MOST_WEIGHT, _UNBOUNDED, _MOST_ROUNDS, _MOST_IDLE_TRIALS = 2e3, 15.0, 10, 3


@dataclass
class Multipliers(Saved):
    """Those that are not 0, by the numbers of their points. They lie where those do."""

    numbers: Array
    values: Array  # (scenario, point)

    @classmethod
    def none(cls, scenarios: int) -> "Multipliers":
        return cls(np.zeros(0, np.int64), np.zeros((scenarios, 0), np.float32))

    def __getitem__(self, mask: Array) -> "Multipliers":
        which = numbers_of(mask)
        return Multipliers(self.numbers[which], self.values.take(which, axis=1))

    def at(self, numbers: Array, count: int) -> Array:
        """(scenario, point) for these points, out of `count`."""
        xp = module_of(numbers)
        column = xp.full(count, len(self.numbers), np.int32)
        column[self.numbers] = xp.arange(len(self.numbers), dtype=np.int32)
        padded = np.concatenate([self.values, xp.zeros((len(self.values), 1), np.float32)], axis=1)
        return padded.take(column.take(numbers), axis=1)

    def renumber(self, starts: Array, new_starts: Array) -> None:
        """For when each slice's points begin elsewhere."""
        slices = np.searchsorted(beside(self.numbers, starts), self.numbers, "right") - 1
        self.numbers = self.numbers + beside(self.numbers, new_starts - starts)[slices]

    def replace(self, first: int, last: int, new: "Multipliers") -> None:
        kept = self[(self.numbers < first) | (self.numbers >= last)]
        self.numbers = np.concatenate([kept.numbers, new.numbers])
        self.values = np.concatenate([kept.values, new.values], axis=1)


@dataclass
class WindowBound(Saved):
    """The best bound on the window. It keeps its own points, so it needs nothing else."""

    places: Array
    slopes: Array
    values: Array
    bound: float = np.inf

    def improved_by(self, bound: float, points: Points, multipliers: Multipliers) -> None:
        if bound < self.bound:
            binding = on_host(points[multipliers.numbers])
            self.places, self.slopes = binding.places, binding.slopes
            self.values, self.bound = on_host(multipliers.values), bound


@dataclass
class SliceDoses(Saved):
    """What the patterns reach in each slice, on the worst scenario, and their brightest pixels."""

    least: Array  # at its floors
    most: Array  # at its ceilings
    peak: Array  # for each row
    top: Array = field(default_factory=lambda: np.zeros(0))  # at its tops, where a job has any

    def __post_init__(self) -> None:
        self.top = self.top if len(self.top) else np.zeros(len(self.least))

    @classmethod
    def unknown(cls, slices: int, rows: int) -> "SliceDoses":
        return cls(np.zeros(slices), np.ones(slices), np.zeros(rows))

    @property
    def over_tops(self) -> float:
        """The share by which the cores' doses spread further than they may."""
        return max(0.0, float(self.top.max()) / max(float(self.least.min()), 1e-9) - 1)

    @property
    def extremes(self) -> tuple[float, float, float]:
        return float(self.least.min()), float(self.most.max()), float(self.peak.max())

    def margins(self, accepted: float) -> Array:
        """A slice is short by as much as it passes the tops of the `accepted` margin."""
        margins = np.minimum(self.least - 1, 1 - self.most)
        return np.where(self.top > 0, np.minimum(margins, 2 * accepted + 1 - self.top), margins)


@dataclass
class WorkingSlab(Saved):
    """The slices whose linear program, with no fit, gives the bound."""

    multipliers: Multipliers
    start: int = 0
    stop: int = 0
    margin: float = 0.0  # as the iteration has it: an estimate of the optimum
    bound_on_entry: float = np.inf  # the certificate's
    age: int = 0
    stay_until: int = SETTLED
    bound: float = np.inf  # its own best
    cap_price: float = 0.0  # how fast the margin rises with the logarithm of the peak cap
    needs_exact_steps: bool = False  # once those on quick fields no longer lower its bound

    @property
    def slices(self) -> range:
        return range(self.start, self.stop)

    @property
    def is_unbounded(self) -> bool:
        return self.age >= 2 * SETTLED and window_of(self.margin) >= _UNBOUNDED

    def covers(self, slices: range) -> bool:
        shared = min(slices.stop, self.stop) - max(slices.start, self.start)
        return shared > NEARLY_ALL * len(slices)

    def return_to(self, bound: float) -> None:
        self.stay_until, self.bound_on_entry = int(GROWTH * self.age), bound

    def note_epoch(self, steps: int, margin: float, bound: float, slack: float) -> bool:
        """Whether it is done: its bound is within `slack`, or it cannot better the one in hand."""
        before, self.bound = self.bound, min(self.bound, bound)
        self.age, self.margin, estimate = self.age + steps, margin, window_of(margin)
        self.needs_exact_steps |= self.age > SETTLED and self.bound == before
        near = 1 - slack
        tight = self.bound * near <= estimate and self.bound >= before * near
        easier = estimate >= min(self.bound_on_entry * near, _UNBOUNDED)
        return self.age >= self.stay_until and (tight or easier)


@dataclass
class FitState(Saved):
    """The patterns that will be delivered: their multipliers, and the weights of their objective.

    The margin's weight rises only as far as the window needs, since a high one spoils the fit.
    """

    multipliers: Multipliers
    ages: Array  # each slice's steps
    margin: float = 0.0
    margin_weight: float = FIRST_MARGIN_WEIGHT  # for each point of the fit
    primal_weight: float = FIRST_PRIMAL_WEIGHT  # the dual steps' sum, over the multipliers'
    threshold: float = 1.0  # the dose that the fit wants on the surface

    def move_threshold(self, slopes: Array, share: float) -> None:
        """After an epoch on this `share` of the slices. `slopes` are those of all the points.

        Floors that press harder than the ceilings lift the dose on the surface, and the fit is
        then better about a higher threshold. It stays in the middle half of a window that is
        narrower than the fit's ramp, and in the middle quarter of a wider one.
        """
        forces = self.multipliers.values.sum(axis=0) * np.abs(slopes[self.multipliers.numbers])
        lift = -float(forces.sum()) / max(float(np.abs(forces).sum()), 1e-30)
        room = max(0.0, self.margin / 4, min(self.margin / 2, LEAST_RAMP_MARGIN - self.margin))
        self.threshold = float(np.clip(self.threshold + share * room * lift, 1 - room, 1 + room))

    def note_epoch(self, core: range, steps: int, margin: float) -> None:
        self.ages[core.start : core.stop] += steps
        self.margin = margin

    def weigh_margin_more(self, is_far: bool) -> None:
        self.margin_weight = min(_MOST_WEIGHT, self.margin_weight * GROWTH ** (1 + is_far))

    def adapt_weights(self, wanted: float, reached: float, share: float, is_far: bool) -> None:
        """Weigh the margin more if it is under `wanted`, and otherwise lengthen the dual steps.

        Longer dual steps meet the limits sooner but leave a rougher fit, so they grow most for a
        slab with a small `share` of the slices. They also slow the margin's rise, so they shrink
        when it lags further behind `wanted` than the patterns' `reached` margin lags behind it.
        """
        if self.margin >= wanted:
            self.primal_weight = min(_MOST_WEIGHT, self.primal_weight * GROWTH ** (2 - share))
            return
        self.weigh_margin_more(is_far)
        if wanted - self.margin > self.margin - reached:
            self.primal_weight = max(FIRST_PRIMAL_WEIGHT, self.primal_weight / GROWTH)


@dataclass
class FinishingRecord(Saved):
    """How finishing has gone since the last bound."""

    patience: int = 1  # doubles when a new bound gains nothing
    steps_since_gain: int = 0
    best_margin: float = -1.0

    def begin(self, bound_gained: bool) -> None:
        self.patience *= 1 if bound_gained else 2
        self.steps_since_gain, self.best_margin = 0, -1.0

    def note_epoch(self, steps: int, reached: float, accepted: float) -> None:
        self.steps_since_gain += steps
        if reached > self.best_margin + GAIN * (accepted - self.best_margin):
            self.best_margin, self.steps_since_gain = reached, 0

    @property
    def has_run(self) -> bool:
        return self.best_margin > -1 or self.steps_since_gain > 0

    @property
    def stuck(self) -> bool:
        return self.steps_since_gain >= SETTLED * self.patience


@dataclass
class Searches(Saved):
    """The searches between the points and the simulated prints, and the limits that they added."""

    points: Points = field(default_factory=Points.none)
    count: int = 0
    trials: int = 0  # the simulated prints that fell short
    best_trial: float = 0.0  # the widest window that one of them had
    threshold: float = 1.0  # the last one's `Trial.threshold`, which is the next one's guess
    kept_window: float = 0.0  # that of the store's `best_patterns`, if it has any
    idle_trials: int = 0  # how many since then have gained little on it
    passed_at: int = -1  # the solve's work when there was last nothing more to find, or to try
    filled: int = 0  # how many of the points are those of a thinned lattice
    next_draw: int = -1  # the work at which far points are next drawn, if they ever are
    # More steps would only fit the tables' noise, or learn to miss the points that there are.
    is_past_best: bool = False

    def due(self, work: int) -> bool:
        return self.passed_at != work

    @property
    def may_search(self) -> bool:
        return self.count - self.trials < _MOST_ROUNDS

    @property
    def may_retry(self) -> bool:
        has_tries = self.trials < _MOST_ROUNDS and self.idle_trials < _MOST_IDLE_TRIALS
        return has_tries and not self.is_past_best

    def note_early_trial(self, window: float, is_short: bool, noise: float) -> None:
        """One that is short of the solved window, and level with the best print, is past its best.

        One that drops by more than the `noise` has found a new bad place, which a limit can mend.
        """
        has_gained = window > self.best_trial * (1 + noise / 2)
        self.idle_trials = 0 if has_gained else self.idle_trials + 1
        is_level = window >= self.best_trial * (1 - noise) and not has_gained
        self.is_past_best = (is_short and is_level) or not self.may_retry
        self.best_trial = max(self.best_trial, window)

    def note_trial(self, window: float, wanted: float, gap: float) -> None:
        """One within the `gap` of what is wanted may have missed by chance."""
        gained = window > self.best_trial + GAIN * (wanted - self.best_trial)
        self.best_trial = max(self.best_trial, window)
        self.idle_trials = 0 if gained or window > wanted * (1 - gap) else self.idle_trials + 1

    def note_pass(self, work: int) -> None:
        self.passed_at = work

    @property
    def draws_far(self) -> bool:
        return self.next_draw >= 0

    def renew_patience(self) -> None:
        self.idle_trials, self.is_past_best = 0, False

    def forget_trials(self) -> None:
        self.renew_patience()
        self.best_trial, self.kept_window, self.passed_at = 0.0, 0.0, -1

    def note_filled(self, points: Points) -> None:
        self.points = Points.joined([self.points, on_host(points)])
        self.filled += len(points.slopes)

    def note_found(self, points: Points, by_trial: bool) -> None:
        self.points, self.count = Points.joined([self.points, on_host(points)]), self.count + 1
        self.trials += by_trial


@dataclass
class SurfaceState(Saved):
    doses: SliceDoses
    fit: FitState
    working_slab: WorkingSlab
    certificate: WindowBound
    safeguard: Safeguard
    termination: Termination = field(default_factory=Termination)
    finishing: FinishingRecord = field(default_factory=FinishingRecord)
    searches: Searches = field(default_factory=Searches)
    phase: str = FITTING
    work: int = 0  # slices times steps
    point_count: int = 0  # with `point_sum`, it tells whether the points are still the same
    point_sum: float = 0.0

    @classmethod
    def fresh(cls, slices: int, rows: int, scenarios: int) -> "SurfaceState":
        none = Multipliers.none(scenarios)
        return cls(
            SliceDoses.unknown(slices, rows),
            FitState(Multipliers.none(scenarios), np.zeros(slices, np.int64)),
            WorkingSlab(none),
            WindowBound(np.zeros((0, 3), "f"), np.zeros(0, "f"), none.values),
            Safeguard(np.ones(1)),
        )
