"""Oxygen that diffuses: its chemistry, its kernel, and the fit to a test print."""

import numpy as np
import pytest
from PIL import Image
from scipy import integrate, optimize
from scipy.special import erf

import sipo_astra as sipo
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.operators.points import chemistry_cells
from sipo_astra.physics.kernel import Kernel
from sipo_astra.physics.resin.chemistry import Columns, cure_rates
from sipo_astra.physics.resin.oxygen import Oxygen
from sipo_astra.printing import curing
from sipo_astra.printing.simulation import curing_of
from sipo_astra.setup.model import build_model

COLUMN = np.ones((1, 1), bool)


def slab_seconds(width, rate, diffusion, polymer_dose):
    """When the middle of a lit slab gels, where a large volume needs a dose of 1 + p."""

    def used(seconds):
        return (
            rate * integrate.quad(lambda s: erf(width / 4 / np.sqrt(diffusion * s)), 0, seconds)[0]
        )

    return optimize.brentq(lambda t: used(t) - 1, 1e-9, 1e4) + polymer_dose / rate


@pytest.mark.parametrize(("width", "rate"), [(21, 1.6), (41, 1.2), (161, 0.8)])
@pytest.mark.parametrize(("along_z", "flatness"), [(True, 1), (False, 1), (True, 2), (False, 2)])
def test_a_lit_slab_gels_when_the_closed_form_says(width, rate, along_z, flatness):
    light = (rate * (np.abs(np.arange(301) - 150) < width / 2)).astype("f")
    resin, light = (COLUMN, light[None]) if along_z else (np.ones((1, 301), bool), light[:, None])
    columns = Columns.of(resin, np.zeros(light.shape, bool), CpuBackend(1), flatness)
    found = 1 / cure_rates(columns, light, 100 / flatness ** (2 * along_z), 0.1).ravel()[150]
    assert found == pytest.approx(slab_seconds(width, 1.1 * rate, 100, 0.1), rel=0.01)


def test_no_oxygen_crosses_an_insert_and_less_of_it_gels_sooner():
    solid, light = np.arange(21)[None] == 10, (np.arange(21)[None] < 10).astype("f")
    columns = Columns.of(COLUMN, solid, CpuBackend(1))
    np.testing.assert_allclose(cure_rates(columns, light, 20, 0.1)[0, :10], 1, rtol=1e-4)
    half = cure_rates(columns, light, 20, 0.1, np.full((1, 21), 0.45, "f"))
    np.testing.assert_allclose(half[0, :10], 2, rtol=1e-4)


@pytest.mark.parametrize("spread", [0.05, 1.3, 12])
def test_the_kernel_is_the_mean_of_the_gaussians_of_every_age(spread):
    kernel, k = Kernel.round(Oxygen(spread, 0.1).transfer), np.linspace(0, 2.5, 30)
    ages = (np.arange(2000) + 0.5) / 2000 * spread / 1.1
    wanted = (np.exp(-np.outer(k * k, ages)).mean(axis=1) + 0.1) / 1.1
    np.testing.assert_allclose(kernel.transfer(0.6 * k, 0.8 * k), wanted, atol=0.004)


@pytest.mark.parametrize("seed", range(3))
def test_the_test_print_gives_the_gel_dose_and_the_diffusion(cli, tmp_path, seed):
    printer = {"width": 200, "height": 300, "pixel_size": 0.08, "intensity": 12}
    sipo.calibrate("align", printer=printer)
    frame = np.asarray(Image.open("align/plates.png"))[::-1, 100] / 255
    header, *rows = (tmp_path / "align/plates.csv").read_text().splitlines()
    # The frame is cured in time, under a lens's blur, on cells of a quarter of a pixel.
    fine = np.convolve(
        frame.repeat(4), np.diff(erf((np.arange(16) - 7.5) / 1.6 / 2**0.5)) / 2, "same"
    )
    light = (fine * 12 * 300 / 150).astype("f")[None]
    columns = Columns.of(COLUMN, np.zeros(light.shape, bool), CpuBackend(1))
    seconds = 300 / cure_rates(columns, light, 1.5e-4 * 300 / 0.02**2, 0.1)[0].clip(1e-3)
    edges = 4 * np.flatnonzero(np.diff(frame > 0)).reshape(-1, 2) + 4
    noise = np.random.default_rng(seed).normal(1, 0.03, len(rows))
    times = [seconds[low:high].min() for low, high in edges] * noise
    filled = [f"{row}{time:.1f}" for row, time in zip(rows, times, strict=True)]
    (tmp_path / "plates.csv").write_text("\n".join([header, *filled]))
    assert cli("fit-resin", "plates.csv")[0] == 0 and (tmp_path / "plates-resin.png").exists()
    fit = sipo.fit_resin("plates.csv")
    assert fit["diffusion"] == pytest.approx(1.5e-4, rel=0.1)
    assert fit["resin_dose"] == pytest.approx(150, rel=0.04)
    assert 0 < fit["diffusion_error"] < 0.15 * fit["diffusion"]
    status, printed = cli("fit-resin", "align/plates.csv", "-o", "blank.toml")
    assert status == 2 and "fill in" in printed


def test_leaving_dim_resin_out_changes_no_dose_that_counts(monkeypatch):
    job = {"voxel_size": 1, "vial_diameter": 40, "diffusion": 0.01, "print_seconds": 30}
    part = np.pad(np.ones((6, 6, 6)), [(2, 2), (10, 24), (17, 17)])
    result = sipo.slice(part, angles=24, max_iterations=20, **job)
    model, light = build_model(result._inputs), result.projections.transpose(1, 0, 2)
    given = model.conditions, light.__getitem__, result.simulated["threshold"], model.host
    points = (np.random.default_rng(0).uniform(-1, 1, (40_000, 3)) * [14, 14, 4]).astype("f")
    found = curing_of(*given).between((-4, 4)).at(points) / given[2]
    monkeypatch.setattr(curing, "_DIM", -1)
    wanted = curing_of(*given).between((-4, 4)).at(points) / given[2]
    counts = np.maximum(found, wanted) > 0.7
    assert counts.sum() > 1000 and np.abs(found - wanted)[counts].max() < 1e-3
    assert np.abs(found - wanted).max() > 0.01


@pytest.mark.parametrize(("blur", "slices"), [(0.07, 10), (0.07, 11), (0.15, 10), (0.3, 10)])
def test_rows_with_sharp_edges_cure_as_on_far_finer_cells(blur, slices):
    job = {"voxel_size": 1, "vial_diameter": 12, "diffusion": 0.002, "print_seconds": 30}
    part = np.pad(np.ones((slices - 4, 4, 4)), 2)
    result = sipo.slice(part, angles=48, max_iterations=1, lens_blur=blur, axis_error=0, **job)
    model, levels = build_model(result._inputs), np.random.default_rng(0).uniform(0.7, 2, slices)
    rows = (levels[:, None, None] * np.ones(model.printers.pattern_shape)).astype("f")
    heights = (np.arange(40 * slices) + 0.5) / 40 - slices / 2
    points, inner = np.c_[0 * heights + 0.3, 0 * heights, heights].astype("f"), np.abs(heights) < 3
    chemistry = curing_of(model.conditions, rows.__getitem__, 1.0, model.host)
    light = chemistry.light_between((-6, 6)).at(points)[:1]
    columns = Columns.of(COLUMN, np.zeros(light.shape, bool), CpuBackend(1))
    wanted = cure_rates(columns, light, 0.06 * 40**2, 0.1)[0]
    found = chemistry.between((-4, 4)).at(points)[0]
    # On an edge, a twentieth of a voxel makes several hundredths of the dose.
    misses = np.abs([found / np.roll(wanted, shift) - 1 for shift in range(-2, 3)]).min(axis=0)
    assert misses[inner].max() < 0.03


@pytest.mark.parametrize("diffusion", [0.003, 0.015, 0.15])
def test_the_wider_cells_of_a_large_grid_give_the_same_doses(diffusion, monkeypatch):
    job = {"voxel_size": 1, "vial_diameter": 24, "diffusion": diffusion, "print_seconds": 30}
    result = sipo.slice(np.pad(np.ones((6, 6, 6)), 3), angles=48, max_iterations=20, **job)
    model, light = build_model(result._inputs), result.projections.transpose(1, 0, 2)
    given = model.conditions, light.__getitem__, result.simulated["threshold"], model.host
    points = np.random.default_rng(0).uniform(-4, 4, (20_000, 3)).astype("f")
    wanted = curing_of(*given).between((-4, 4)).at(points) / given[2]
    monkeypatch.setattr(chemistry_cells, "_CHEAP_CELLS", 1)
    found = curing_of(*given).between((-4, 4)).at(points) / given[2]
    assert 0 < np.std((found - wanted)[np.abs(wanted - 1) < 0.3]) < 0.005
