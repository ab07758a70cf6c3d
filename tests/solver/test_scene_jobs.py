"""Slices in cells, beside glass and metal, and in other vials. The tracer is their judge."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import trimesh

import sipo_astra as sipo
from sipo_astra.device.communicator import Communicator
from sipo_astra.job.loading import make_job
from sipo_astra.printing import spot_check
from sipo_astra.printing.trials import Trials
from sipo_astra.run.evaluate import model_of_job
from sipo_astra.run.forecast import forecast
from sipo_astra.run.hardware import Hardware
from sipo_astra.surface.program import Points
from sipo_astra.surface.search import Trial, allowed_loss
from sipo_astra.surface.solver import SurfaceSolver
from sipo_astra.surface.state import WorkingSlab

Y, X = np.indices((28, 28)) - 13.5
RING = (np.hypot(X, Y) < 8.5) & (np.hypot(X, Y) > 3.5)
USUAL = {"voxel_size": 1, "angles": 40, "attenuation": 0.01, "gap": 0.05, "axis_error": 0}
USUAL |= {"vial_diameter": 27}
WET = {"resin_index": 1.35, "bath_index": 1.33, "vial_wall": 2}
BOX = {"bounds": ((-6, -6, -3), (6, 6, 3))}


def block(x, y, z):
    return np.maximum(np.abs(x) - 5, np.abs(y) - 4)


def saved(path, mesh):
    mesh.export(path)
    return path


def assert_prints(result):
    assert result.status == "optimal" and result.simulated["window"] > 1.1
    assert result.simulated["spot_check"]
    assert result.simulated["window"] > result.window - result.summary["allowed_loss"] - 0.06
    assert sipo.verify(result)["holds"]


@pytest.mark.parametrize(
    "scene",
    [
        {"scattering": 0.05, "anisotropy": 0.8},
        {"scattering": 0.03, "anisotropy": "rayleigh", "diffusion": 0.004, "print_seconds": 30},
        WET | {"inner_tube": (7, 5), "tube_index": 1.5},
    ],
)
def test_the_tracer_bears_a_scene_out(scene):
    assert_prints(sipo.slice(RING, **USUAL | scene))


@pytest.mark.parametrize(
    ("scene", "loss"),
    [({}, 0.02), ({"insert": np.hypot(X, Y) < 2}, 0.04), ({"scattering": 0.05}, 0.08)],
)
def test_a_print_may_fall_short_only_as_far_as_its_tables_differ(scene, loss):
    printers = model_of_job(make_job(RING, USUAL | scene | {"formulation": "surface"})).printers
    assert (
        allowed_loss(printers, 1.8) == pytest.approx(loss) and allowed_loss(printers, 1.1) == 0.02
    )


def test_steps_that_leave_faint_light_out_reach_what_exact_ones_do(monkeypatch):
    haze = USUAL | {"scattering": 0.02, "anisotropy": 0.8, "gap": 0.03}
    quick = sipo.slice(RING, **haze)
    monkeypatch.setattr("sipo_astra.operators.points.diffuse._FAINT", 0)
    exact = sipo.slice(RING, **haze)
    assert quick.status == "optimal" and not np.array_equal(quick.projections, exact.projections)
    assert quick.window_bound == pytest.approx(exact.window_bound, rel=0.01)
    assert quick.simulated["window"] > exact.simulated["window"] - 0.03


def test_faint_light_settles_in_slabs_too(monkeypatch, tmp_path):
    rod = saved(tmp_path / "rod.stl", trimesh.creation.cylinder(3, 60, 64))
    ring = saved(tmp_path / "ring.stl", trimesh.creation.annulus(3, 7, 26))
    job = USUAL | {"vial_diameter": 19, "metal": [(rod, 0.6, 0.1)], "max_iterations": 700}
    monkeypatch.setattr("sipo_astra.setup.memory.MemoryPlan.agreed_capacity", lambda *_: 24)
    result = sipo.slice(ring, peak_cap=8, **job)
    assert result.status == "optimal" and result.simulated["window"] > 1.3


def test_a_gpu_leaves_faint_light_out_as_the_cpu_does(gpu):
    haze = USUAL | {"scattering": 0.02, "max_iterations": 40}
    on_host, on_device = (sipo.slice(RING, backend=name, **haze) for name in ("cpu", "cuda"))
    assert on_device.window == pytest.approx(on_host.window, abs=0.02) and on_device.window > 1


def test_patterns_for_clear_resin_do_worse_in_cells(tmp_path):
    cells = {"scattering": 0.2, "anisotropy": 0.5, "vial_diameter": 27}
    clear, told = (sipo.slice(RING, **USUAL | own) for own in ({}, cells))
    untold = sipo.evaluate(clear.projections, RING, voxel_size=1, axis_error=0, **cells)
    assert untold["simulated"]["window"] < told.simulated["window"]
    assert untold["simulated"]["wrong"] > 1.2 * told.simulated["wrong"]


def test_a_block_fills_its_cuvette_and_no_lit_ray_meets_a_corner():
    vial = WET | {"vial": "square", "vial_diameter": 24, "corner_margin": 1.5}
    result = sipo.slice(np.maximum(np.abs(X), np.abs(Y)) < 9.6, **USUAL | vial)
    assert_prints(result)
    frames, theta = result.projections[:, 0], np.radians(np.arange(40) * 9)[:, None]
    across = np.arange(frames.shape[1]) - (frames.shape[1] - 1) / 2
    for x, y in 14 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]):
        faces_the_light = y * np.cos(theta) - x * np.sin(theta) > 0
        near = np.abs(across - x * np.cos(theta) - y * np.sin(theta)) < 0.7
        assert not frames[near & faces_the_light].any()


def test_a_slice_round_a_hollow_bead_and_a_metal_pin_resumes(tmp_path):
    inner = trimesh.creation.icosphere(1, 1.0)
    inner.invert()
    bead = (trimesh.creation.icosphere(1, 2.0) + inner).apply_translation((2, 0, 0))
    pin = trimesh.creation.box(bounds=[(-3.5, -1, -2), (-1.5, 1, 2)])
    part = saved(tmp_path / "part.stl", trimesh.creation.box((12, 9, 6)))
    inserts = {
        "glass": [(saved(tmp_path / "bead.stl", bead), 1.45, 1.35)],
        "metal": [(saved(tmp_path / "pin.stl", pin), 0.8)],
    }
    settings = USUAL | WET | inserts | {"vial_diameter": 19, "angles": 24, "report": False}
    first = sipo.slice(part, tmp_path / "out", max_iterations=20, **settings)
    for name in ("bead", "pin"):
        (tmp_path / f"{name}.stl").unlink()
    result = sipo.resume(tmp_path / "out", max_iterations=40)
    assert result.iterations > 20 and result.window > first.window
    assert len(result._inputs.optics.scene.inserts) == 3 and result.simulated["spot_check"]


@pytest.fixture
def round_a_bead(tmp_path):
    bead = trimesh.creation.icosphere(2, 2.5).apply_translation((1, 0, 0))
    part = saved(tmp_path / "part.stl", trimesh.creation.box((11, 9, 6)))
    settings = USUAL | WET | {"vial_diameter": 17, "angles": 24, "gap": 0.001, "peak_cap": 5}
    glass = [(saved(tmp_path / "bead.stl", bead), 1.55)]
    return partial(sipo.slice, part, glass=glass, report=False, **settings)


def test_a_solve_round_a_bead_ends_once_its_print_stops_gaining(round_a_bead):
    result = round_a_bead(max_iterations=1500)
    assert result.status == "stopped" and result.summary["stalled"] and result.iterations < 1500
    assert 1.1 < result.simulated["window"] < result.window_bound
    assert "stopped gaining" in " ".join(result.warnings)


def test_a_solve_whose_prints_get_worse_ends_on_its_best_when_cut_short_or_resumed(
    round_a_bead, monkeypatch, tmp_path
):
    tried, call, advance = {}, Trials.__call__, SurfaceSolver.advance

    def worse_each_time(trials, state, *extremes):
        tried[state.work] = trials._store.collect("patterns", np.arange(trials._store.count))
        return replace(call(trials, state, *extremes), window=1.1 - 0.03 * len(tried))

    monkeypatch.setattr(Trials, "__call__", worse_each_time)
    with monkeypatch.context() as patches:
        patches.setattr(SurfaceSolver, "advance", lambda *a: len(tried) < 2 and advance(*a))
        cut = round_a_bead(tmp_path / "out")
    early = cut.projections / cut.projections.max()
    assert cut.status == "stopped" and not cut.summary["stalled"]
    result = sipo.resume(tmp_path / "out")
    first, *_, last, found = (a / a.max() for a in (*tried.values(), result.projections))
    np.testing.assert_allclose(early.swapaxes(0, 1), first, atol=1e-6)
    assert len(tried) == 4 and np.abs(first - last).max() > 0.1
    np.testing.assert_allclose(found.swapaxes(0, 1), first, atol=1e-6)
    assert result.summary["stalled"] and result.window <= result.window_bound


def test_an_ended_solve_goes_on_if_new_points_show_it_faults(round_a_bead, monkeypatch, tmp_path):
    with monkeypatch.context() as patches:
        patches.setattr("sipo_astra.surface.program.BULK_SPACING", 2.0)
        patches.setattr(Trials, "__call__", lambda *_: Trial(1.3, Points.none(), np.zeros((0, 2))))
        first = round_a_bead(tmp_path / "out")
    assert first.summary["stalled"]
    assert sipo.resume(tmp_path / "out").simulated["window"] > first.simulated["window"] + 0.05


def test_a_solve_on_earlier_tables_begins_anew_from_its_patterns(
    round_a_bead, monkeypatch, tmp_path
):
    with monkeypatch.context() as patches:
        patches.setattr("sipo_astra.operators.points.sizes._FINENESS_AND_STRIPS", [(1, 1)])
        first = round_a_bead(tmp_path / "out", gap=0.03)
        assert sipo.resume(tmp_path / "out").iterations == first.iterations > 100
    result = sipo.resume(tmp_path / "out", max_iterations=10)
    assert result.iterations == 10 and result.window_bound is None
    assert result.window > round_a_bead(max_iterations=10).window + 0.1


def test_a_bound_gets_tight_even_on_a_quick_field_that_is_too_rough(round_a_bead, monkeypatch):
    exact = round_a_bead(max_iterations=350)
    monkeypatch.setattr("sipo_astra.operators.points.lines._QUICK_FRAMES", 1)
    rough = round_a_bead(max_iterations=350)
    assert not np.array_equal(rough.projections, exact.projections)
    assert rough.window_bound < 1.03 * exact.window_bound


def test_the_forecast_allows_for_a_bead(round_a_bead):
    def longest(**changes):
        settings = round_a_bead.keywords | {"formulation": "surface", "angles": 360} | changes
        job = make_job(*round_a_bead.args, settings | {"voxel_size": 0.25})
        told = forecast(model_of_job(job), Hardware.chosen(job, Communicator()), 0)
        count, unit = re.search(r"to (\d+) (\w+)", told).groups()
        return int(count) * (60 if unit == "minutes" else 1)

    assert longest() > 2 * longest(glass=[])


def test_a_gpu_steps_on_the_quick_field_as_the_cpu_does(round_a_bead, gpu):
    on_host, on_device = (
        round_a_bead(backend=name, angles=120, max_iterations=40) for name in ("cpu", "cuda")
    )
    assert on_device.window == pytest.approx(on_host.window, abs=0.02) and on_device.window > 1


def test_a_gpu_bounds_on_the_full_field_as_the_cpu_does(round_a_bead, gpu, monkeypatch):
    note = WorkingSlab.note_epoch

    def then_exact(slab, *figures):
        slab.needs_exact_steps = True
        return note(slab, *figures)

    monkeypatch.setattr(WorkingSlab, "note_epoch", then_exact)
    on_host, on_device = (
        round_a_bead(backend=name, angles=120, max_iterations=140) for name in ("cpu", "cuda")
    )
    assert on_device.window_bound == pytest.approx(on_host.window_bound, rel=0.03)


def test_a_cuvettes_walls_and_a_rod_have_limits_all_along_them():
    scene = {"vial": "square", "vial_diameter": 16, "formulation": "surface"}
    rod = np.hypot(X - 1, Y) < 2
    job = make_job(np.hypot(X, Y) < 5.5, USUAL | WET | scene | {"insert": rod})
    program = model_of_job(job).surface_program
    points = program.points(0)
    x, y, _ = points.places[points.slopes < 0].T
    for across, along in ((x, y), (-x, y), (y, x), (-y, x)):
        assert np.diff(np.sort(np.r_[-8, along[across > 7.97], 8])).max() < 0.65
    floors = points.places[points.slopes > 0]
    inwards = floors - np.float32([0.03, 0, 0]) * np.sign(floors - [1, 0, 0])
    assert program.domain.holds(floors).all() and not program.domain.holds(inwards).all()


def test_a_vial_of_two_meshes_gives_what_the_round_one_does(tmp_path):
    walls = [saved(tmp_path / f"{r}.stl", trimesh.creation.cylinder(r, 40, 96)) for r in (11, 9.5)]
    vial = {"resin_index": 1.35, "bath_index": 1.33, "wall_index": 1.5, "angles": 24}
    meshed, plain = (
        sipo.slice(block, **USUAL | BOX | vial | own)
        for own in ({"vial_meshes": walls}, {"vial_diameter": 19, "vial_wall": 1.5})
    )
    assert meshed.window == pytest.approx(plain.window, rel=0.05)


def test_solve_has_the_same_optics():
    clear, cells = (
        sipo.solve(RING, voxel_size=1, angles=40, gap=0.03, vial_diameter=27, scattering=s)
        for s in (0, 0.1)
    )
    assert cells.status == "optimal" and cells.lower_bound > clear.objective


@pytest.mark.parametrize(("share", "outcome"), [(1, "prints"), (1.8, "fails")])
def test_the_window_is_the_tracers_where_that_is_surely_worse(monkeypatch, share, outcome):
    traced = spot_check.direct_doses
    monkeypatch.setattr(spot_check, "direct_doses", lambda *given: share * traced(*given))
    result = sipo.slice(RING, voxel_size=1, angles=40, gap=0.1)
    assert result.verdict.outcome == outcome
    assert result.simulated["window"] * share == pytest.approx(result.window, rel=0.05)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"anisotropy": 0.8}, "anisotropy"),
        ({"scattering": 0.1, "anisotropy": 1.2, "vial_diameter": 27}, "anisotropy"),
        ({"corner_margin": 1}, "corner_margin"),
        ({"inner_tube": (3, 5), "vial_diameter": 27}, "inner_tube"),
        ({"tube_index": 1.5}, "tube_index"),
        ({"glass": ["bead.stl"]}, "glass"),
    ],
)
def test_settings_that_cannot_act_are_refused(settings, named):
    with pytest.raises(sipo.InputError, match=named):
        sipo.slice(RING, voxel_size=1, **settings)
