"""Whole solves against HiGHS, with every claim checked on the delivered patterns."""

from pathlib import Path

import numpy as np
import pytest

import sipo_astra as sipo
from sipo_astra.pdhg import termination
from sipo_astra.setup import memory
from sipo_astra.voxels.coupling.coupled import CoupledSlices
from sipo_astra.voxels.primal_weights import PrimalWeights
from tests.support import reference
from tests.support.parts import blobs, ell, tower

LETTERS = Path(__file__).parents[2] / "scripts" / "targets" / "letters-64.npz"
HALF_TURN = np.arange(12) * 15  # the same optimum as 24 angles, with half the unknowns


def best_for(target, **model):
    return reference.optimum(reference.volume_matrix(target.shape, HALF_TURN), target, **model)


@pytest.mark.parametrize("seed", range(16))
def test_the_bounds_enclose_the_optimum(seed):
    target = blobs((1 + seed % 3, 14 + seed % 2, 14 + seed % 2), seed, grey=seed % 3 == 1)
    band, cap = (None, 2.5)[seed // 2 % 2], (8, None, 3)[seed // 4 % 3]
    settings, model = [
        ({}, {}),
        ({"weights": (3, 1)}, {"weights": (3, 1)}),
        ({"tolerance_lower": 0.15, "tolerance_upper": 0.05}, {"tolerance": (0.15, 0.05)}),
        ({"inhibit": 0.4}, {"inhibit": 0.4}),
    ][seed % 4]
    result = sipo.solve(target, angles=24, band=band or "all", peak_cap=cap, gap=0.003, **settings)
    reference.assert_brackets(result, best_for(target, band=band, cap=cap, **model), 0.003)
    dose, gel = reference.dose_of(result), target > 0
    np.testing.assert_allclose(result.dose, dose, atol=1e-6)
    assert result.projections.min() >= 0
    assert result.projections.max() <= (cap or np.inf) * dose[gel].min() * (1 + 1e-4)
    if "tolerance" in model:
        ratio = reference.response_to(dose[gel]) / target[gel]
        assert ratio.min() >= 0.85 - 1e-5 and ratio.max() <= 1.05 + 1e-5
    if "inhibit" in model:
        assert reference.response_to(dose[result.read("regions") == 0].max()) <= 0.4 + 1e-5


@pytest.mark.parametrize("lopsided", [False, True])
def test_3d_with_a_psf(lopsided):
    target, kernel = tower(3, 12), reference.gaussian(0.6, 3)
    if lopsided:
        kernel = kernel * np.random.default_rng(0).random(kernel.shape)
        kernel /= kernel.sum()
    result = sipo.solve(target, angles=24, psf=kernel * 7, gap=0.003)
    reference.assert_brackets(result, best_for(target, kernel=kernel), 0.003)
    np.testing.assert_allclose(result.dose, reference.dose_of(result, kernel), atol=1e-6)


@pytest.mark.parametrize("settings", [{}, {"tolerance": 0.15}, {"peak_cap": None}])
def test_slabs_with_halos_prove_what_the_whole_volume_does(monkeypatch, settings):
    target, settings = tower(36, 16), {"angles": 24, "psf_sigma": 0.6, "psf_size": 3} | settings
    whole = sipo.solve(target, **settings)
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 20 * 16 * 16)
    slabbed = sipo.solve(target, **settings)
    assert slabbed.status == whole.status == "optimal"
    assert slabbed.lower_bound <= whole.objective and whole.lower_bound <= slabbed.objective


def test_blurred_slices_settle_before_their_bound_is_ready(monkeypatch):
    target, kernel = tower(30, 16), reference.gaussian(0.6, 3)
    settings = {"angles": 24, "psf": kernel, "peak_cap": None}
    plain, seen, waits, lower = sipo.solve(target, **settings), [], [], PrimalWeights.favour_bound
    monkeypatch.setattr(CoupledSlices, "trusted_age", 60)
    monkeypatch.setattr(
        PrimalWeights, "favour_bound", lambda w: (waits.append(seen[-1].lower_bound), lower(w))
    )
    early = sipo.solve(target, progress=seen.append, **settings)
    assert early.status == "optimal" and waits[0] < 0.99 * early.objective
    assert early.lower_bound <= plain.objective and plain.lower_bound <= early.objective
    np.testing.assert_allclose(early.dose, reference.dose_of(early, kernel), atol=1e-6)


@pytest.mark.parametrize("seed", [4, 5])
def test_a_conflict_that_reaches_past_its_slab_is_still_resolved(seed):
    target = np.pad(blobs((22, 14, 14), seed), [(1, 1), (0, 0), (0, 0)])
    blur = {"psf_sigma": 0.7, "psf_size": 3}
    result = sipo.solve(target, angles=24, gap=0.003, peak_cap=4, tolerance=0.2, **blur)
    assert result.status == "optimal" and result.gap <= 0.003


def test_the_multipliers_alone_prove_the_bound():
    target = blobs((4, 16, 16), 5)
    result = sipo.solve(target, angles=24, peak_cap=None)
    matrix, z, gel = (
        reference.volume_matrix(target.shape, result.angles_deg),
        result.multipliers,
        target > 0,
    )
    assert (matrix.T @ z.ravel())[matrix.T @ gel.ravel() > 0].min() > -1e-8 and z[~gel].min() >= 0
    a, b, c = z[~gel].sum(), z[gel].clip(0).sum(), (-z[gel]).clip(0).sum()
    assert 1 + (c - b) / max(a, b) == pytest.approx(result.lower_bound, rel=1e-5)
    assert result.kkt["primal"] == 0 and result.kkt["dual"] < 1e-5


@pytest.mark.parametrize(
    ("settings", "best"),
    [
        ({"peak_cap": 2}, 1.802407),
        ({"band": "all"}, 1.712386),
        ({"peak_cap": None, "tolerance": 0.1}, 0.697645),
    ],
)
def test_known_answers_for_the_letters(settings, best):
    reference.assert_brackets(
        sipo.solve(LETTERS, **{"angles": 180, "band": 3, "gap": 0.002} | settings), best, 0.002
    )


@pytest.mark.parametrize("factor", [0.01, 250])
def test_the_unit_of_dose_does_not_matter(factor):
    target = blobs((1, 16, 16), 1, grey=True)
    plain = sipo.solve(target, angles=24)
    scaled = sipo.solve(target, angles=24, resin_f0=0.5 * factor, resin_beta=10 / factor)
    assert scaled.objective == pytest.approx(plain.objective, rel=1e-4)
    np.testing.assert_allclose(scaled.dose / factor, plain.dose, atol=1e-3)


@pytest.mark.parametrize("grey", [False, True])
def test_two_stages_keep_the_separation_and_win_back_evenness(grey):
    target = blobs((2, 18, 18), 4, grey)
    first = sipo.solve(target, angles=24, tolerance=0.2)
    both = sipo.solve(target, angles=24, tolerance=0.2, formulation="two-stage")
    assert both.summary["stages"] == [pytest.approx(first.objective, rel=1e-4)]
    reference.assert_brackets(
        both, best_for(target, inhibit=reference.response_to(both.summary["reference_dose"])), 0.01
    )
    assert both.metrics["dtvr_m"] < first.metrics["dtvr_m"]
    assert both.metrics["psr_f"] > first.metrics["psr_f"] * (0.97 if grey else 0.989)


@pytest.mark.parametrize(
    "settings", [{}, {"tolerance": 0.1}, {"inhibit": 0.2}, {"formulation": "two-stage"}]
)
def test_a_part_that_fills_the_vial(settings):
    result = sipo.solve(reference.disc(16), angles=24, **settings)
    assert result.status == "optimal" and result.metrics["psr_f"] is None
    assert result.objective == pytest.approx(0 if "tolerance" in settings else 1, abs=1e-5)


def test_equal_slices_are_solved_once():
    flat, tall = (sipo.solve(np.stack([ell()] * count), angles=24) for count in (1, 30))
    np.testing.assert_allclose(tall.projections, flat.projections.repeat(30, axis=1), rtol=1e-6)


def test_a_stalled_solve_ends_and_says_so(monkeypatch):
    monkeypatch.setattr(termination, "PATIENCE", 300)
    monkeypatch.setattr(termination.Termination, "note", lambda *_: None)
    result = sipo.solve(ell(), angles=24, gap=1e-6)
    assert result.status == "stopped" and f"gap of {result.gap:.2%}" in result.warnings[0]


def test_a_narrow_band_warns_of_resin_cured_beyond_it():
    result = sipo.solve(LETTERS, angles=180, band=3)
    assert result.metrics["psr_f"] > 1 > result.metrics["psr_f_vial"]
    assert "will not print cleanly" in result.warnings[0] and "--band all" in result.warnings[0]


def test_a_sweep_matches_cold_solves_for_less_work():
    target = tower(5, 24)
    rows = sipo.sweep(target, values=[0.2, 0.1, 0.12, 0.14, 0.16, 0.18], angles=48)
    cold = [sipo.solve(target, angles=48, tolerance=row["tolerance"]) for row in rows]
    for row, result in zip(rows, cold, strict=True):
        assert row["status"] == "optimal"
        assert row["lower_bound"] <= result.objective and result.lower_bound <= row["objective"]
    assert sum(row["iterations"] for row in rows) < 0.8 * sum(result.iterations for result in cold)
