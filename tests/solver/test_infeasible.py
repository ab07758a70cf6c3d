import re

import numpy as np
import pytest

import sipo_astra as sipo
from tests.solver.test_optimum import best_for
from tests.support import reference
from tests.support.parts import blobs, ell

GREY = reference.disc(16, 5)[None] * 0.5
GREY[0, 7:9, 6:9] = 0.8
BLUR = {"psf_sigma": 1, "psf_size": 3}


def test_an_impossible_threshold_names_the_nearest_and_the_place():
    target = blobs((3, 16, 16), 0)
    result = sipo.solve(target, angles=24, inhibit=0.05)
    diagnosis = result.summary["diagnosis"]
    nearest = diagnosis["nearest"]["inhibit"]
    assert result.status == "infeasible" and result.objective is None
    assert f"--inhibit {nearest}" in result.warnings[0] and not diagnosis["cap_is_cause"]
    assert best_for(target, inhibit=nearest) and not best_for(target, inhibit=0.94 * nearest)
    assert abs(result.multipliers[tuple(diagnosis["voxel"])]) == np.abs(result.multipliers).max()

    z, gel = result.multipliers.astype(float), target > 0
    matrix, floor = (
        reference.volume_matrix(target.shape, result.angles_deg),
        0.5 / reference.dose_for(0.05),
    )
    shortfall = (-matrix.T @ z.ravel())[matrix.T @ gel.ravel() > 0].clip(0).sum()
    assert z[gel].max() <= 0 and z[~gel].sum() < floor * (-z[gel].sum() - 8 * shortfall)


def test_an_impossible_tolerance_on_a_grey_target():
    result = sipo.solve(GREY, angles=24, tolerance=0.005, peak_cap=2, **BLUR)
    nearest = result.summary["diagnosis"]["nearest"]["tolerance"]
    model = {"kernel": reference.gaussian(1, 3, flat=True), "cap": 2}
    assert result.status == "infeasible"
    assert best_for(GREY, tolerance=(nearest,) * 2, **model)
    assert not best_for(GREY, tolerance=(0.85 * nearest,) * 2, **model)


def test_the_cap_is_blamed_when_it_is_the_cause():
    target = ell()[None] * 0.5
    assert best_for(target, inhibit=0.2, cap=None) and not best_for(target, inhibit=0.2, cap=1.2)
    result = sipo.solve(target, angles=24, inhibit=0.2, peak_cap=1.2)
    assert result.status == "infeasible" and "peak cap of 1.2 is the cause" in result.warnings[0]


def test_a_cap_too_low_to_reach_the_gel():
    result = sipo.solve(GREY, angles=24, peak_cap=1)
    assert result.status == "infeasible"
    needed = result.summary["diagnosis"]["nearest"]["peak_cap"]
    assert needed == pytest.approx(reference.dose_for(0.8) / 0.5, rel=0.015)


def test_a_protected_region_that_cannot_be_spared():
    protected = np.roll(ell(), 1, axis=0) & ~ell()
    result = sipo.solve(ell(), angles=24, protect=protected, protect_response=0.008)
    nearest = result.summary["diagnosis"]["nearest"]["protect_response"]
    assert result.status == "infeasible"
    assert best_for(ell()[None] * 0.5, protected=protected[None], ceiling=nearest)


def test_a_limit_at_the_edge_with_no_cap_shows_progress_and_ends():
    settings, seen = {"angles": 24, "peak_cap": None}, []
    edge = sipo.solve(ell(), inhibit=0.05, **settings).summary["diagnosis"]["nearest"]["inhibit"]
    result = sipo.solve(ell(), inhibit=0.99 * edge, progress=seen.append, **settings)
    testing = [re.findall(r"(-?[\d.]+)%", s.activity) for s in seen if "testing" in s.activity]
    over, least = np.array(testing, float).T
    assert (np.diff(over) <= 0).all() and (np.diff(least) >= 0).all() and (least <= over).all()
    assert over[-1] - least[-1] < (over[0] - least[0]) / 10
    assert result.iterations < 50_000
    assert (result.status == "infeasible") == (least[-1] > 0)


def test_exit_statuses(cli):
    np.save("part.npy", ell())
    common = "solve", "part.npy", "--angles", 24, "--no-report"
    status, printed = cli(*common, "-o", "a", "--inhibit", 0.05)
    assert status == 3 and "nearest found" in printed
    assert cli("export", "a", "-o", "frames")[0] == 2
    status, printed = cli(*common, "-o", "b", "--inhibit", 0.25, "--max-iterations", 3)
    assert status == 4 and "before the hard limits were met" in printed
    assert cli(*common, "-o", "c", "--max-iterations", 3)[0] == 0
