"""Pixels whose edges are far sharper than a voxel, as under a good lens or with coarse voxels."""

import numpy as np
import pytest
import trimesh

from sipo_astra.job.loading import make_job
from sipo_astra.printing import spot_check as checking
from sipo_astra.printing.simulation import curing_of
from sipo_astra.run.evaluate import model_of_job
from sipo_astra.surface.program import Points
from tests.support import real_print

RADIUS = 5.3


@pytest.fixture
def model_of(tmp_path):
    def of_a_ball(blur, vial_diameter, wider=1, **resin):
        trimesh.creation.icosphere(4, RADIUS).apply_scale([wider, 1, 1]).export(
            tmp_path / "ball.stl"
        )
        job = {"formulation": "surface", "voxel_size": 1, "angles": 48, "axis_error": 0}
        job |= {"lens_blur": blur, "columns": vial_diameter, "vial_diameter": vial_diameter}
        return model_of_job(make_job(tmp_path / "ball.stl", job | resin))

    return of_a_ball


def speckled(model):
    """Its curing, under patterns of which a quarter are bright; and those patterns."""
    rows = (np.random.default_rng(0).random(model.printers.pattern_shape) < 0.25).astype("f")
    return curing_of(model.conditions, rows.__getitem__, 1.0, model.host), rows


def test_each_row_has_limits_all_round_where_a_ball_is_widest_and_narrowest_in_it(model_of):
    model = model_of(0.001, 16)
    program, domain = model.surface_program, model.domain
    points = Points.joined(map(program.points, range(len(domain.layers))))
    for side, radius in ((1, RADIUS - domain.core_depth), (-1, RADIUS + domain.tolerance)):
        x, y, z = points.places[points.slopes * side > 0].T
        eighths = np.floor(np.arctan2(y, x) * 4 / np.pi)
        for middle in (h for h in model.printers.row_heights if 1 < abs(h) < 3.6):
            wanted = np.sqrt(radius**2 - (abs(middle) - side / 2) ** 2)
            for eighth in range(-4, 4):
                found = np.hypot(x, y)[(np.abs(z - middle) < 0.5) & (eighths == eighth)]
                assert side * (side * found).max() == pytest.approx(wanted, abs=0.06)


def test_a_wide_grid_is_simulated_as_finely_as_its_pixels_edges_need(model_of):
    curing, rows = speckled(model_of(0.07, 112, wider=10))
    points = np.random.default_rng(1).uniform(-3, 3, (1000, 3)).astype("f")
    wanted = real_print.dose(rows.swapaxes(0, 1), points, 0.07, 0)
    errors = curing.between((-3, 3)).at(points)[0] - wanted
    assert errors.std() < 0.02 * wanted.mean()


def checked_above_a_row(model, height):
    curing, rows = speckled(model)
    rows[::2] *= 3
    turns = np.arange(12) * np.pi / 6
    heights = np.full(12, model.printers.row_heights[6] + height)
    points = np.c_[7 * np.cos(turns), 7 * np.sin(turns), heights].astype("f")
    return checking.spot_check(curing, points, curing.between((-3, 3)).at(points), turns < 3)


@pytest.mark.parametrize("blur", [0.001, 0.07])
def test_a_spot_check_beside_a_rows_edge_agrees_and_is_sure_enough_to_fail(model_of, blur):
    check = checked_above_a_row(model_of(blur, 24), 0.38)
    assert check.noise.max() <= 0.04 and check.ratios.mean() == pytest.approx(1, abs=0.025)


@pytest.mark.parametrize(("blur", "height"), [(0, 0.48), (0.02, 0.46)])
def test_an_edge_that_is_sharper_than_any_beam_is_not_called_off(model_of, blur, height):
    check = checked_above_a_row(model_of(blur, 24), height)
    assert check.summary()["noise"] < 0.045 and not check.is_off.any()
    assert check.ratios.mean() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("traced", [1, 0.85])
def test_with_oxygen_a_spot_check_finds_dim_light_and_no_finer_error(model_of, monkeypatch, traced):
    curing, rows = speckled(model_of(0.07, 24, diffusion=0.002, print_seconds=30))
    rows[::2] *= 3
    direct = checking.direct_doses
    monkeypatch.setattr(checking, "direct_doses", lambda *given: traced * direct(*given))
    points = np.random.default_rng(2).uniform(-5, 5, (200, 3)).astype("f")
    doses = curing.between((-6, 6)).at(points)
    check = checking.spot_check(curing, points, doses, np.ones(200, bool))
    assert check.ratios.mean() == pytest.approx(traced, abs=0.02)
    assert check.is_off.mean() > 0.7 if traced < 1 else not check.is_off.any()
