"""Each policy alone."""

import h5py
import numpy as np
import pytest

from sipo_astra.arrays.picking import greatest_in_boxes
from sipo_astra.device.communicator import Communicator
from sipo_astra.geometry.volume import Target
from sipo_astra.pdhg.layer_store import LayerStore
from sipo_astra.pdhg.restarts import Restarts
from sipo_astra.pdhg.safeguard import Safeguard
from sipo_astra.pdhg.termination import Termination
from sipo_astra.physics.resin.curve import Resin
from sipo_astra.store.hdf import get_tree, put_tree
from sipo_astra.surface.state import FitState, Multipliers, Searches
from sipo_astra.voxels import levels
from sipo_astra.voxels.acceptance import Acceptance
from sipo_astra.voxels.bounds import Incumbent, Polishing
from sipo_astra.voxels.margins import Margins
from sipo_astra.voxels.policies import Policies
from sipo_astra.voxels.primal_weights import PrimalWeights
from sipo_astra.voxels.specification import Specification
from sipo_astra.voxels.summaries import Cut, Reached
from sipo_astra.voxels.working_set import WorkingSet

SPEC = Specification(Target(np.ones((2, 2, 2), bool)), np.ones((2, 2, 2), np.uint8), Resin(), 8)


def test_blocks_keep_their_places_after_a_stop_inside_one():
    restarts, checks = Restarts(length=50), []
    for most in (3, 99, 99, 99, 99, 99):
        restarts.count(restarts.next_block(most))
        checks += [restarts.done] * restarts.check_due
    assert checks == [20, 40, 50] and restarts.due
    assert [Restarts.length_after(age) for age in (0, 100, 1000)] == [20, 40, 560]


def test_the_safeguard_shortens_steps_around_an_unstable_slice_until_they_are_plain():
    guard, slices = Safeguard(np.ones(6)), np.array([1, 4])
    assert not guard.tripped(slices, np.array([1.0, 9]), np.ones(2), reach=1)
    assert guard.tripped(slices, np.array([1.0, np.nan]), np.ones(2), reach=1)
    assert list(guard.shortening > 1) == [False] * 3 + [True] * 3
    trips = sum(guard.tripped(slices, np.array([1.0, 99]), np.ones(2)) for _ in range(50))
    assert 5 < trips < 20


def test_only_a_real_gain_puts_off_a_stall():
    termination = Termination()
    termination.note(2.0, 1.0, gap=0.01)
    termination.count(101)
    termination.note(1.9999, 1.0001, gap=0.01)
    assert termination.stalled(patience=100)
    termination.note(1.9999, 1.01, gap=0.01)
    assert not termination.stalled(patience=100)


def test_the_primal_weight_moves_a_little_towards_the_side_that_lags():
    up, down = PrimalWeights(np.ones(2)), PrimalWeights(np.ones(2))
    up.balance(patterns_lag=1, bound_lag=1e-6, usual=1)
    down.balance(patterns_lag=1e-6, bound_lag=1, usual=1)
    assert (up.working, down.working) == (2, 0.5)
    up.begin_finishing(np.array([True, False]))
    up.follow_room(np.array([True, True]), np.array([0.1, 5]))
    assert list(up.finishing) == [8, 3]


def test_a_working_set_that_is_returned_to_stays_longer_and_sheds_idle_slices():
    members = np.array([True, True, False])
    working_set = WorkingSet(np.zeros(3, bool))
    working_set.enter(members)
    working_set.count(200)
    assert working_set.is_new
    working_set.enter(members.copy())
    assert (working_set.is_new, working_set.age, working_set.stay_until) == (False, 200, 300)
    working_set.drop_idle([np.array([0]), np.array([1])], mass=np.array([1, 0.001, 5]))
    assert list(working_set.members) == [True, False, False]


def test_a_polish_that_gains_nothing_is_put_off_for_longer():
    gained, wasted = Polishing(), Polishing()
    assert gained.polish_due(200, cap=None) and not gained.polish_due(200, cap=8)
    gained.note_polish(200, gained=True)
    wasted.note_polish(200, gained=False)
    assert gained.polish_due(300, None) and not wasted.polish_due(300, None)


def test_margins_cost_their_share_of_the_gap():
    program, cut = levels.tolerance(SPEC, 0.1, 0.1), Cut(np.array([1.0, 5, 0]), 7.0, 2.0)
    margins = Margins.widest(program)
    margins.afford(program, cut, slack=0.008)
    assert margins.cost(program, cut) == pytest.approx(0.008 * (0.25 + 0.125))


def test_accepted_levels_spend_the_whole_budget():
    acceptance, weights = Acceptance(np.zeros(2)), np.array([3.0, 1, 0])
    acceptance.begin(weights, np.array([0.7, 1.0, 1.0]), budget=3.2, floor=0.999)
    assert weights @ acceptance.levels == pytest.approx(3.2)
    both = np.ones(2, bool)
    assert not acceptance.note_excess(both, np.array([1.0, 1])).any()
    assert list(acceptance.note_excess(both, np.array([0.9, 0.1]))) == [True, False]


def test_a_gain_for_one_slice_that_spoils_the_whole_keeps_a_fallback():
    program, both = levels.general(SPEC, (1, 1)), np.ones(2, bool)
    store = LayerStore(
        2, dict.fromkeys(("best_patterns", "fallback_patterns"), (1, 1)), Communicator()
    )
    incumbent = Incumbent(Reached(np.array([[1.0, 1, 0]] * 2), np.zeros(2), np.ones(2)))
    gain = Reached(np.array([0.5, 1.2, 0]), 0.0, 1.0)
    incumbent.replace(program, store, both, 0, gain)
    assert incumbent.fallback_objective == pytest.approx(2) and store.here("fallback_patterns")
    incumbent.replace(program, store, both, 1, gain)
    assert incumbent.fallback_objective == np.inf and not store.here("fallback_patterns")


def test_multipliers_follow_their_points_when_slices_gain_some():
    multipliers = Multipliers(np.array([0, 2, 3, 4]), np.ones((1, 4)))
    multipliers.renumber(np.array([0, 3, 3, 5]), np.array([0, 4, 6, 9]))
    assert list(multipliers.numbers) == [0, 2, 6, 7]


def test_every_policy_comes_back_from_a_file(tmp_path):
    policies = Policies.fresh(3)
    policies.working_set.enter(np.array([False, True, False]))
    with h5py.File(tmp_path / "state.h5", "w") as file:
        put_tree(file, policies.state())
        restored = Policies.restored(get_tree(file))
    assert isinstance(restored.incumbent.reached, Reached) and restored.working_set.is_new
    np.testing.assert_equal(restored.state(), policies.state())


@pytest.mark.parametrize(
    ("floor", "margin", "first", "last"),
    [(-9, 0.08, 1.02, 1.04), (-1, 0.08, 0.98, 0.96), (-3, 0.08, 1, 1), (-9, 0.2, 1.025, 1.05)],
)
def test_the_fits_threshold_moves_towards_the_side_that_presses(floor, margin, first, last):
    """The third point is of the fit, and has no say. The threshold stays well inside the window."""
    multipliers = Multipliers(np.arange(3), np.array([[floor, 3, 50.0]]))
    fit, slopes = FitState(multipliers, np.zeros(1), margin=margin), np.array([1, -1, 0])
    fit.move_threshold(slopes, 1.0)
    assert fit.threshold == pytest.approx(first)
    for _ in range(5):
        fit.move_threshold(slopes, 1.0)
    assert fit.threshold == pytest.approx(last)
    assert FitState.restored(fit.state()).threshold == fit.threshold


@pytest.mark.parametrize(
    ("windows", "last"),
    [
        ([1.1, 1.14, 1.13, 1.2], 2),
        ([1.14, 1.05, 1.16, 1.16], 3),
        ([1.14, 1.05, 1.15, 1.15], 2),
        ([1.14, 1.0, 1.0, 1.0, 1.2], 3),
        ([1.1, 1.12, 1.122, 1.2], 2),
    ],
)
def test_a_noisy_job_ends_on_a_level_print_and_mends_one_that_drops(windows, last):
    searches, ended = Searches(), []
    for window in windows:
        searches.note_early_trial(window, is_short=True, noise=0.02)
        ended.append(searches.is_past_best)
    assert ended.index(True) == last


@pytest.mark.parametrize("count", [0, 1, 2000])
def test_of_points_that_lie_together_the_worst_is_kept(count):
    random = np.random.default_rng(count)
    points, values = random.uniform(-1, 1, (count, 3)).astype("f"), random.random(count)
    cubes = [tuple(cube) for cube in np.floor(points / 0.25)]
    worst = {cubes[number]: number for number in np.argsort(values)}
    assert greatest_in_boxes(points, values, 0.25).tolist() == sorted(worst.values())
