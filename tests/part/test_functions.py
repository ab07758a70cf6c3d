"""Parts that are given as functions, against their true distances."""

import numpy as np
import pytest

import sipo_astra as sipo
from sipo_astra.geometry.shapes import shape_from
from sipo_astra.part import implicit
from sipo_astra.part.load import load_target
from tests.support.real_print import BALLS, two_balls

POINTS = np.random.default_rng(1).uniform(-6, 6, (20_000, 3))
TILT = np.array([0.8, 0.48, 0.36])


def walls(x, y, z):
    """Tilted, 2.4 thick and 2.8 apart."""
    return np.abs((np.stack([x, y, z], -1) @ TILT) % 5.2 - 2.6) - 1.2


def box(x, y, z):
    beyond = np.abs(np.stack([0.8 * x + 0.6 * y, 0.8 * y - 0.6 * x, z])) - 3.3
    return np.linalg.norm(beyond.clip(0), axis=0) + beyond.max(axis=0).clip(max=0)


def surface_of(function, half=11):
    settings = {"bounds": ((-half,) * 3, (half,) * 3), "voxel_size": 1, "vial_diameter": 40}
    return load_target(implicit.job_for(function, settings)).surface


def errors(shape, distance):
    """Where the limits begin."""
    true = -distance(*POINTS.T)
    return np.abs(shape.depth(POINTS, 4)[0] - true)[(np.abs(true) > 0.8) & (np.abs(true) < 1.5)]


@pytest.mark.parametrize("distance", [two_balls, walls, box])
@pytest.mark.parametrize(("small", "allowed"), [(0, 0.22), (1 << 16, 0.11)])
def test_depths_are_true_in_thin_walls_and_gaps_and_at_edges(monkeypatch, distance, small, allowed):
    monkeypatch.setattr(implicit, "_SMALL_GRID", small)
    found = errors(surface_of(distance), distance)
    assert np.quantile(found, 0.995) < allowed and found.mean() < allowed / 4


@pytest.mark.parametrize(
    "spoil",
    [lambda d, x: d * (9 + np.sin(x)), lambda d, x: np.tanh(3 * d), lambda d, x: np.sign(d)],
)
def test_only_the_sign_of_the_function_matters(spoil):
    shape = surface_of(lambda x, y, z: spoil(two_balls(x, y, z), x))
    assert np.quantile(errors(shape, two_balls), 0.995) < 0.11


def test_the_way_inwards_is_the_slope_of_the_depth():
    shape = surface_of(walls)
    (here, inward), step = shape.depth(POINTS, 4), 0.01
    slopes = np.stack([shape.depth(POINTS + step * way, 4)[0] - here for way in np.eye(3)], 1)
    cosines = (slopes * inward).sum(axis=1) / np.linalg.norm(slopes, axis=1)
    assert np.quantile(cosines, 0.05) > 0.999


def test_it_is_cut_off_at_its_bounds_and_never_called_beyond_them():
    def solid(x, y, z):
        assert np.abs([x, y, z]).max() <= 3.3
        return -1 + 0 * x

    def cube(x, y, z):
        return box(0.8 * x - 0.6 * y, 0.6 * x + 0.8 * y, z)

    assert np.quantile(errors(surface_of(solid, 3.3), cube), 0.995) < 0.11


def test_depths_reach_as_far_as_the_widest_tolerance():
    shape = surface_of(lambda x, y, z: np.sqrt(x * x + y * y + z * z) - 15, 16)
    true = 15 - np.linalg.norm(POINTS, axis=1)
    assert shape.depth(POINTS, 14)[0] == pytest.approx(true.clip(max=14), abs=0.3)


def test_a_stored_surface_reads_the_same():
    shape = surface_of(walls).shifted(np.array([0.5, 0, 1]))
    assert np.array_equal(shape_from(shape.arrays()).depth(POINTS, 4)[0], shape.depth(POINTS, 4)[0])


def test_the_job_file_keeps_the_surface_and_refuses_it_for_another_target(tmp_path):
    first = sipo.slice(two_balls, tmp_path / "a", **BALLS, max_iterations=20)
    again = sipo.slice(tmp_path / "a" / "job.toml")
    assert np.array_equal(again.projections, first.projections)
    with np.load(target := tmp_path / "a" / "input-target.npz") as file:
        flipped = file["arr_0"][:, ::-1]
    np.savez(target, flipped)
    with pytest.raises(sipo.InputError, match="depths: belong to another target"):
        sipo.slice(tmp_path / "a" / "job.toml")
