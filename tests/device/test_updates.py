"""Each backend's fused updates against their formulas in NumPy."""

import numpy as np
import pytest

from sipo_astra.arrays import on_host
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.device.steps import DualSide, Iterate, Levels, Limits, RaySteps


def check_primal_step(backend, random, old, anchor, sizes, slope):
    """The step minimises a convex cost, so it is right if it meets the optimality condition."""
    up, down, (_, n, _) = backend.xp.asarray, on_host, old.shape
    rows, columns = np.arange(n) // 5, np.arange(n) // 4
    stiffness = 3 * random.random((3, rows[-1] + 1, columns[-1] + 1), np.float32) ** 4
    patterns, gradient, stepped = up(old.copy()), up(slope.copy()), up(0 * old)
    steps = RaySteps(up(sizes), up(stiffness), (5, 4))
    backend.primal_step(Iterate(up(anchor), patterns, stepped), steps, gradient, (0.1, 0.8), 0.25)
    moved, sums = down(stepped), np.zeros(stiffness.shape)
    np.add.at(sums, (slice(None), rows[:, None], columns), moved - old)
    shifts = (stiffness * sums)[:, rows[:, None], columns]
    wanted = np.where(sizes > 0, np.clip(old - sizes * (slope + shifts), 0.1, 0.8), old)
    assert np.abs(shifts).max() > 0.1
    np.testing.assert_allclose(moved, wanted, atol=2e-3 * np.abs(shifts).max())
    np.testing.assert_allclose(down(gradient), 2 * moved - old, atol=1e-6)
    np.testing.assert_allclose(down(patterns), 0.75 * (2 * moved - old) + 0.25 * anchor, atol=1e-6)


def check_updates(backend, n, shared):
    random, up, down = np.random.default_rng(n), backend.xp.asarray, on_host
    old, anchor, steps, given, upper = random.random((5, 3, n, n), np.float32)
    steps[0, 0], upper = 0, upper + 1
    check_primal_step(backend, random, old, anchor, steps, given - 0.5)

    level = random.integers(0, 4, old.shape).astype(np.uint8)
    lower, old = (level == 1) * np.float32(0.3), (old - 0.7) * steps
    stepped = up(0 * old)
    limits = Limits(up(level), up(lower), up(upper))
    goals = np.array([[0.5, 0.25, 0], [0, 0.3, 0.6]], np.float32)
    values, drops = (
        up(np.tile(np.float32(row), (3, 1))) for row in ([5, 0.3, 0.6], [1e-3, 1e-3, 0])
    )
    levels = Levels(values, drops, *map(up, goals))
    multipliers, sums = up(old.copy()), up(np.zeros((3, 3, 2), np.float32))
    for _ in range(30):
        backend.level_sums(
            DualSide(Iterate.at(multipliers), up(steps), levels), up(given), limits, sums
        )
        backend.move_levels(sums, shared, levels)
    backend.dual_step(
        DualSide(Iterate(up(anchor), multipliers, stepped), up(steps), levels),
        up(given),
        limits,
        0.25,
    )
    found = np.column_stack([down(values), np.full(3, 1e9)])
    ceiling = found[np.arange(3)[:, None, None], level] * upper
    moved = np.maximum(old + steps * (given - ceiling), 0)
    pressure = np.array([(moved * upper * (level == k)).sum(axis=(1, 2)) for k in (0, 1)])
    moved += np.minimum(old + steps * (given - lower), 0) * (lower > 0)
    np.testing.assert_allclose(down(stepped), moved, atol=1e-6)
    np.testing.assert_allclose(
        down(multipliers), 0.75 * (2 * moved - old) + 0.25 * anchor, atol=1e-6
    )
    np.testing.assert_allclose(pressure[0].sum() if shared else pressure[0], 0.5, rtol=1e-3)
    assert (found[:, 1] >= goals[1, 1]).all() and (found[:, 2] == goals[1, 2]).all()


@pytest.mark.parametrize(("n", "shared"), [(16, True), (17, False)])
def test_cpu(n, shared):
    check_updates(CpuBackend(1), n, shared)


@pytest.mark.parametrize(("n", "shared"), [(16, True), (17, False)])
def test_cuda(gpu, n, shared):
    check_updates(gpu, n, shared)
