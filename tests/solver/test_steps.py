"""The long steps within tiles: what they save, and the guard for when they are too long."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

import sipo_astra as sipo
from sipo_astra.geometry.demo import foam
from sipo_astra.pdhg import tiles
from sipo_astra.voxels import steps

PART = foam(96)[40:43]


def solve_with_steps_times(factor, monkeypatch, folder):
    def bolder(optics):
        usual = tiles.tiles_of(optics)
        return replace(usual, power=usual.power / factor)

    monkeypatch.setattr(steps, "tiles_of", bolder)
    result = sipo.solve(PART, folder, angles=240, report=False)
    with h5py.File(folder / "checkpoint.h5") as file:
        return result, file["solver/policies/safeguard/shortening"][:]


def test_tiles_save_iterations(monkeypatch, tmp_path):
    tiled, _ = solve_with_steps_times(1, monkeypatch, tmp_path / "tiled")
    plain, shortening = solve_with_steps_times(1e-3, monkeypatch, tmp_path / "plain")
    assert tiled.status == plain.status == "optimal" and (shortening == 1).all()
    assert tiled.iterations < 0.6 * plain.iterations


def test_steps_that_are_far_too_long_are_shortened(monkeypatch, tmp_path):
    usual, _ = solve_with_steps_times(1, monkeypatch, tmp_path / "usual")
    bold, shortening = solve_with_steps_times(6, monkeypatch, tmp_path / "bold")
    assert bold.status == "optimal" and shortening.min() > 2
    assert bold.lower_bound <= usual.objective and usual.lower_bound <= bold.objective


@pytest.mark.parametrize("shape", [(1, 2), (3, 4), (7, 10)])
def test_every_ray_is_in_one_tile(shape):
    rays = np.random.default_rng(0).random((2, 7, 9))
    sums = tiles.Tiles(shape, 1.0).sums(np, rays)
    for z, row, column in np.ndindex(sums.shape):
        tile = rays[z, row * shape[0] :, column * shape[1] :][: shape[0], : shape[1]]
        assert tile.size and sums[z, row, column] == pytest.approx(tile.sum())
    assert sums.sum() == pytest.approx(rays.sum())
