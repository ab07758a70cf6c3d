"""`slice` in resin whose oxygen diffuses or starts uneven, against a print by separate code."""

import itertools
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import griddata

import sipo_astra as sipo
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.printing import simulation
from sipo_astra.printing.curing import Chemistry
from sipo_astra.printing.print_volume import print_volume
from sipo_astra.setup.model import build_model
from tests.support import cured_print, real_print, reference
from tests.support.parts import ell, tower
from tests.support.real_print import BALLS, USUAL, two_balls

FLAT = {"angles": 48, "voxel_size": 1}
RESIN = {"diffusion": 0.03, "print_seconds": 50}


def cured_range(result, spread, nudge=0.0, lamp=1.0, **playing):
    """The shortest and the longest exposure that keep the tolerance, over the planned one.

    The grid's points lie a quarter of a voxel off the tolerance. A `nudge` also reads between them.
    """
    shape, first, last = build_model(result._inputs).domain.shape, 0, np.inf
    shifts = (0, 2 * nudge, -2 * nudge) if nudge and not spread else (0,)
    for printer, shift in itertools.product(USUAL, shifts):
        gel_dose = result.simulated["threshold"] / lamp
        times, points = cured_print.gel_times(
            result.projections, 20, printer, gel_dose, spread, shift=shift, **playing
        )
        if nudge and spread:  # diffusion makes the times smooth
            between = np.vstack([points + np.array([by, by, 0]) for by in (0, nudge, -nudge)])
            times = griddata(points[:, :2], times, between[:, :2], fill_value=2)
            points = between
        depths = shape.depth(points.astype("f"), 3)[0] / result.simulated["tolerance_voxels"]
        first, last = max(first, times[depths > 1].max()), min(last, times[depths < -1].min())
    return first, last


def test_the_simulated_window_is_that_of_the_chemistry():
    told, untold = sipo.slice(ell(), **FLAT, **RESIN), sipo.slice(ell(), **FLAT)
    (first, last), window = cured_range(told, 1.5), told.simulated["window"]
    assert told.status == "optimal" and told.simulated["model"] == "chemistry"
    assert told.window - 0.02 <= window <= last / first + 0.01 < 1.08 * window
    assert told.summary["bound_model"] == "linear oxygen" and told.exposure is None
    assert sipo.evaluate(untold, **RESIN)["simulated"]["window"] < window


@pytest.mark.parametrize("resin", [{}, {"diffusion": 0.03}], ids=["plain", "diffusing"])
def test_the_plan_is_whole_turns_and_its_range_follows_the_frames(resin):
    result = sipo.slice(ell(), intensity=10, resin_dose=60, rpm=6, **FLAT, **resin)
    plan, time = result.exposure, result.simulated["time"]
    assert (plan["turns"], plan["seconds"]) == (3, 30)
    assert plan["brightness"] * 10 * 30 == pytest.approx(60 * time)
    # A place that just misses its dose waits for its next light, so each end lies between those
    # of a lamp that is a little too dim and one that is a little too bright.
    spread, playing = 30 * resin.get("diffusion", 0), {"order": np.arange(48), "turns": 3}
    dim, true, bright = (
        30 * np.array(cured_range(result, spread, 0.12, lamp, **playing))
        for lamp in (0.97, 1, 1.03)
    )
    assert 0.99 * true[0] < plan["shortest_seconds"] < 1.03 * dim[0]
    assert 0.97 * bright[1] < plan["longest_seconds"] < 1.01 * true[1]
    window = plan["longest_seconds"] / plan["shortest_seconds"]
    assert result.simulated["window"] == pytest.approx(window)
    assert window < result.simulated["even_window"]
    assert np.sqrt(window) * plan["shortest_seconds"] == pytest.approx(30, rel=0.04)


def test_an_export_at_another_time_simulates_again(tmp_path):
    result = sipo.slice(ell(), diffusion=0.03, print_seconds=10, **FLAT)
    done = sipo.export(result, tmp_path / "frames", intensity=2, resin_dose=200)
    plan = done.exposure
    assert 400 < plan["shortest_seconds"] < plan["seconds"] < plan["longest_seconds"]
    assert done.separation_after < 0.85 * done.separation_before
    assert "were sliced for 10 s" in " ".join(done.warnings)


def test_an_unknown_time_is_not_guessed(cli, tmp_path):
    np.save("part.npy", ell())
    flags = "--angles", 48, "--voxel-size", 1, "--diffusion", 0.01, "--print-seconds", 41
    _, printed = cli("slice", "part.npy", "-o", "out", *flags)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8").split("<h2>")[0]
    assert "time is not known" in printed and "Not known" in page and "41 s" not in page


def test_oxygen_that_starts_uneven_gets_the_light_that_it_needs(tmp_path):
    (tmp_path / "o2.csv").write_text("Height (mm);Oxygen (%)\n-2;100\n9;45\n")
    result = sipo.slice(two_balls, oxygen=tmp_path / "o2.csv", **BALLS)
    points = np.random.default_rng(5).uniform(-1, 1, (3000, 3)) * [7.2, 7.2, 5.5]
    depths = -two_balls(*points.T)
    bottom = np.flatnonzero(result.target.any(axis=(1, 2)))[0] - len(result.target) / 2
    needs = (np.interp(points[:, 2] - bottom, [-2, 9], [1, 0.45]) + 0.1) / 1.1
    doses = np.array([real_print.dose(result.projections, points, *p) for p in USUAL]) / needs
    assert result.status == "optimal" and result.simulated["window"] > result.window - 0.02
    assert doses[:, depths > 1].min() / doses[:, depths < -1].max() > 0.97 * result.window
    assert doses[:, depths > 1].min() > 0.5 > doses[:, depths < -1].max()


def test_oxygen_as_a_volume_is_padded_with_its_part():
    levels = np.linspace(0.6, 1, 12) * np.ones((12, 1))
    result = sipo.slice(np.ones((12, 12), bool), oxygen=levels, **FLAT, **RESIN)
    stored = result._inputs.oxygen_levels
    np.testing.assert_allclose(stored[result.target > 0], levels.ravel(), rtol=1e-6)
    assert result.status == "optimal" and result.simulated["window"] > 1.1
    with pytest.raises(sipo.InputError, match="from 0 to 5"):
        sipo.slice(ell(), oxygen=np.full((20, 20), 21.0), **FLAT)


def test_a_measured_psf_slices_like_the_gaussian_that_it_is():
    measured = sipo.slice(ell(), psf=reference.gaussian(0.9, 9), **FLAT)
    given = sipo.slice(ell(), psf_sigma=0.9, **FLAT)
    assert measured.window_bound == pytest.approx(given.window_bound, rel=0.03)
    with pytest.raises(sipo.InputError, match="round, centred"):
        sipo.slice(ell(), psf=np.eye(7), **FLAT)


def test_a_folder_of_earlier_physics_opens_whole_and_goes_on_under_todays(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/v3-diffusion", tmp_path / "out")
    old, stored = sipo.load(folder), json.loads((folder / "summary.json").read_text())
    assert old.summary == stored
    done = sipo.export(old, tmp_path / "frames", intensity=10, resin_dose=50)
    assert sipo.load(folder / "checkpoint.h5").projections.shape == old.projections.shape
    resumed = sipo.resume(folder, max_iterations=None)
    fresh = sipo.slice(folder / "job.toml", max_iterations=None)
    assert resumed.status == "optimal" and resumed.window == pytest.approx(fresh.window, abs=0.04)
    assert resumed.window <= fresh.window_bound and fresh.window <= resumed.window_bound
    for told in old, done, resumed:
        assert sum("earlier physics" in warning for warning in told.warnings) == 1


def test_the_shapes_are_compared_without_following_the_chemistry_again(monkeypatch):
    job = {"angles": 24, "voxel_size": 1, "diffusion": 0.01, "print_seconds": 30}
    result = sipo.slice(tower(20, 14), max_iterations=20, **job)
    model, rows = build_model(result._inputs), result.projections.transpose(1, 0, 2)
    monkeypatch.setattr(simulation, "VOXELS_A_SLAB", 1)  # so that the planes come from several
    found = simulation.simulate(
        model.conditions, rows.__getitem__, peak=4, gel_dose=model.gel_dose, host=CpuBackend(1)
    )
    kept, afresh = (
        print_volume(found.curing, model.domain, 1.0, grid, 1.0).doses
        for grid in (found.grid, replace(found.grid, doses=None))
    )
    assert kept.max() > 0.1 and np.abs(kept - afresh).max() < 0.01 * kept.max()
    monkeypatch.setattr(Chemistry, "between", None)
    assert found.shape(model.inputs.target).design._asdict() == result.simulated["shape"]["design"]
