"""`slice`, against a plain sum over pixels and against HiGHS."""

import gc
import re
import shutil
from functools import partial
from itertools import pairwise

import h5py
import numpy as np
import pytest
import trimesh
from scipy import optimize

import sipo_astra as sipo
from sipo_astra.geometry.demo import twisted_tower
from sipo_astra.pdhg.safeguard import Safeguard
from sipo_astra.printing import curing
from sipo_astra.run import surface_method
from sipo_astra.setup.memory import MemoryPlan
from sipo_astra.surface import epoch, far_limits, sampling, schedule, search
from sipo_astra.surface.slab import Slab
from sipo_astra.surface.solver import SurfaceSolver
from sipo_astra.surface.state import Searches
from tests.support import real_print, reference
from tests.support.parts import ell, tower
from tests.support.real_print import BALLS, USUAL, two_balls

GEL = 0.5  # the dose at which the default resin gels
RANDOM = np.random.default_rng(5).uniform(-1, 1, (2000, 3)) * [7.2, 7.2, 5.5]
WAYS = np.random.default_rng(6).normal(size=(1500, 3))
WAYS /= np.linalg.norm(WAYS, axis=1, keepdims=True)
# On both surfaces of the tolerance, where the dose is worst, and in the far resin.
DENSE = np.vstack([
    *(centre + (radius + side) * WAYS
      for centre, radius in (((3, 2, 0), 3.5), ((-4, -2, 1), 2.5)) for side in (-1.001, 1.001)),
    RANDOM,
])  # fmt: skip


def window_on(result, printers, points=RANDOM, **resin):
    """On points that the solver never saw."""
    depths = -two_balls(*points.T)
    far = points[np.abs(depths) >= 1], depths[np.abs(depths) >= 1]
    doses = np.array([real_print.dose(result.projections, far[0], *p, **resin) for p in printers])
    return doses[:, far[1] > 0].min() / doses[:, far[1] < 0].max()


def certificate_of(result):
    with h5py.File(result.path) as file:
        return [file["certificate"][name][...] for name in ("points", "slopes", "multipliers")]


def test_the_window_holds_on_other_points_and_on_printers_between_the_scenarios(sliced):
    assert sliced.status == "optimal" and 1.1 < sliced.window <= sliced.window_bound
    assert sliced.window >= 0.97 * sliced.window_bound
    assert sliced.projections.min() >= 0 and sliced.projections.max() <= 4 * GEL * (1 + 1e-6)
    assert window_on(sliced, [*USUAL, (0.4, 0.5), (0.35, -0.3)]) > 0.94 * sliced.window
    assert sliced.simulated["window"] == pytest.approx(sliced.window, rel=0.04)


def test_every_corner_of_the_range_of_printers_is_simulated(sliced):
    told = {(own["lens_blur_mm"], own["axis_offset_mm"]) for own in sliced.simulated["scenarios"]}
    blurs, offsets = map(set, zip(*told, strict=True))
    assert (len(blurs), len(offsets), len(told)) == (2, 3, 6)
    assert window_on(sliced, [(0.5, 0.0)]) > sliced.simulated["window"] - 0.02


def test_the_window_holds_for_a_sharp_lens_whose_axis_is_off():
    """Patterns exploit this printer unless they are shown it."""
    result = sipo.slice(np.stack([ell(28)] * 3), angles=72, voxel_size=1)
    sharp = sipo.evaluate(result, lens_blur=0.3)["simulated"]
    assert [s["axis_offset_mm"] for s in sharp["scenarios"]] == [0, 1, -1]
    assert sharp["window"] > result.window - 0.05


def test_the_stored_multipliers_prove_the_bound(sliced):
    points, slopes, multipliers = certificate_of(sliced)
    multipliers = -multipliers
    assert (multipliers * slopes >= 0).all() and (-two_balls(*points.T) * slopes > 0.85).all()
    angles, rows, columns = sliced.projections.shape
    planes = real_print.solved_printers(partial(real_print.plane_matrix, points, angles, columns))
    cost = sum(
        np.einsum(
            "p,pac,pr->arc",
            z,
            plane,
            real_print.pixel_light(points[:, 2], rows, blur),
            optimize=True,
        )
        for z, plane, (blur, _) in zip(multipliers, planes, USUAL, strict=True)
    )
    margin = (4 * cost.clip(0).sum() - multipliers.sum()) / np.abs(multipliers).sum()
    assert (1 + margin) / (1 - margin) == pytest.approx(sliced.window_bound, rel=0.01)


def test_highs_lies_between_the_window_and_its_bound():
    """On the limits that the proof uses, no patterns beat the bound, and ours are within reach."""
    result = sipo.slice(ell(16), angles=24, gap=0.01)
    points, slopes, _ = certificate_of(result)
    planes = real_print.solved_printers(partial(real_print.plane_matrix, points, 24, 16))
    rows, signs = np.reshape(planes, (-1, 24 * 16)), np.tile(slopes, len(planes))
    best = optimize.linprog(
        np.append(np.zeros(24 * 16), -1),
        np.column_stack([-signs[:, None] * rows, np.ones(len(signs))]),
        -signs,
        bounds=[(0, 4)] * (24 * 16) + [(None, None)],
    ).x[-1]
    assert result.status == "optimal" and result.window_bound < 1.011 * result.window
    assert result.window * 0.995 <= (1 + best) / (1 - best) <= result.window_bound * 1.005


def test_solves_patterns_are_told_that_they_fail_a_real_printer(cli):
    np.save("part.npy", tower(4, 32))
    _, printed = cli("solve", "part.npy", "-o", "out", "--angles", 48, "--no-report")
    assert sipo.load("out").simulated["window"] < 1
    assert "It will print" not in printed and "sipo slice" in printed


def test_absorbed_light_and_a_black_level():
    result = sipo.slice(two_balls, attenuation=0.06, black_level=0.01, **BALLS)
    assert result.status == "optimal" and result.projections.min() >= 0.04 * GEL * (1 - 1e-6)
    assert window_on(result, USUAL, attenuation=0.06, radius=10.5) > 0.94 * result.window


def spot(y, x):
    mask = np.zeros((20, 20), bool)
    mask[y : y + 2, x : x + 2] = True
    return mask


@pytest.mark.parametrize(
    "settings",
    [
        {"vial_diameter": 19, "resin_index": 1.5, "bath_index": 1.33, "columns": 26},
        {"vial_diameter": 19, "resin_index": 1.5, "vial": "square", "columns": 28},
        {"insert": spot(11, 11)},
        {"diffusion": 0.01, "print_seconds": 40},
        {"angles": np.arange(40) * 4.5},
        {"pixel_size": 0.7, "column_offset": 0.4},
    ],
    ids=lambda settings: " ".join(settings),
)
def test_other_optics_end_with_a_proof_that_the_simulation_bears_out(settings):
    result = sipo.slice(ell(), **{"angles": 48, "voxel_size": 1} | settings)
    assert result.status == "optimal" and result.window <= result.window_bound
    assert result.simulated["window"] > 0.96 * result.window and result.window > 1


def test_the_window_holds_in_a_thin_ring_behind_a_round_vial():
    """The vial narrows the pixels, whose speckle hides between points a voxel apart."""
    vial = {"voxel_size": 1, "resin_index": 1.51, "vial_diameter": 36, "angles": 60}
    result = sipo.slice(twisted_tower(28)[:5], gap=0.06, **vial)
    assert result.status == "optimal" and result.simulated["window"] > 0.96 * result.window


def test_places_between_the_points_are_searched_and_kept_in_the_checkpoint(tmp_path):
    job = {"angles": 24, "surface_tolerance": 2, "voxel_size": 1, "report": False}
    windows = []
    unbroken = sipo.slice(ell(), progress=windows.append, **job)
    found = [b.iterations for a, b in pairwise(windows) if a.iterations == b.iterations]
    assert found[0] < unbroken.iterations and unbroken.simulated["window"] > unbroken.window - 0.05
    sipo.slice(ell(), tmp_path, max_iterations=found[0] + 20, **job)
    assert np.array_equal(
        sipo.resume(tmp_path, max_iterations=None).projections, unbroken.projections
    )


def test_a_protected_region_keeps_its_ceiling():
    result = sipo.slice(ell(), angles=48, protect=spot(13, 12), protect_response=0.1)
    points = np.array([[x, y, 0] for x in (2.5, 3.5) for y in (3.5, 4.5)])
    most = max(real_print.dose(result.projections, points, *printer).max() for printer in USUAL)
    assert result.status == "optimal" and most <= reference.dose_for(0.1)


def test_a_narrower_window_buys_a_better_fit(sliced):
    narrow = sipo.slice(two_balls, min_window=1.02, **BALLS)
    assert narrow.status == "optimal" and narrow.window >= 1.02
    assert narrow.simulated["wrong"] < sliced.simulated["wrong"]
    beyond = sipo.slice(ell(), angles=48, min_window=3)
    assert beyond.status == "infeasible" and beyond.window_bound < 3


def test_a_tolerance_that_is_not_met_is_told_with_one_that_is(cli):
    """Flat patterns have a window of 1, so with light enough the bound cannot fall below that."""
    part = np.pad(np.ones((12, 12), bool), 6)
    part[11:13, 8:16] = False
    np.save("part.npy", part)
    flags = "--angles", 48, "--voxel-size", 1, "--lens-blur", 2.5, "--no-report"
    _, printed = cli("slice", "part.npy", "-o", "no", "--surface-tolerance", 0.1, *flags)
    assert sipo.load("no").window_bound < 1.03 and "It will print" not in printed
    met = re.search(r"--surface-tolerance ([\d.]*\d)", printed)[1]
    _, printed = cli("slice", "part.npy", "-o", "yes", "--surface-tolerance", met, *flags)
    assert sipo.load("yes").simulated["window"] > 1.04 and f"stays within {met} mm" in printed
    assert "gap or channel" in printed.split("It is proved")[0]  # no light draws that slot


def test_a_part_that_too_little_light_reaches_is_refuted(cli):
    np.save("part.npy", ell())
    flags = "--angles", 48, "--voxel-size", 1, "--attenuation", 0.5, "--no-report"
    status, printed = cli("slice", "part.npy", "-o", "no", *flags)
    result = sipo.load("no")
    assert status == 3 and result.window_bound < 1 and "No exposure prints" in printed
    assert result.summary["diagnosis"]["cap_is_cause"] and "It fails most at" in printed


def test_a_resumed_slice_needs_only_its_checkpoint(sliced, tmp_path):
    assert sipo.slice(two_balls, tmp_path / "a", max_iterations=25, **BALLS).status == "stopped"
    (tmp_path / "b").mkdir()
    shutil.copy(tmp_path / "a/checkpoint.h5", tmp_path / "b")
    assert sipo.load(tmp_path / "b").iterations == 25
    resumed = sipo.resume(tmp_path / "b", max_iterations=None)
    assert resumed.status == "optimal"
    assert resumed.window <= sliced.window_bound and sliced.window <= resumed.window_bound


def test_the_gpu_reaches_the_same_window(gpu):
    insert = spot(8, 8)[:14, :14] & ~ell(14)
    for settings in ({}, {"insert": insert}, {"voxel_size": 1, "throw_distance": 60}):
        settings |= {"angles": 16, "gap": 0.1}
        one, other = (sipo.slice(ell(14), backend=b, **settings) for b in ("cpu", "cuda"))
        assert (other.backend, other.status) == ("cuda", "optimal")
        assert one.window <= other.window_bound and other.window <= one.window_bound


def test_evaluate_sets_a_bound_only_beside_patterns_that_it_holds_for(sliced):
    own = sipo.evaluate(sliced.projections, against=sliced)
    assert own["bound_holds"] and own["simulated"]["window"] == pytest.approx(
        sliced.simulated["window"], abs=0.01
    )
    fewer = sipo.evaluate(sliced.projections[::2], against=sliced)
    assert not fewer["bound_holds"] and fewer["gap"] is None


def test_a_backend_that_misjudges_the_worst_limit_does_not_fool_the_audit(monkeypatch):
    job, doses = {"angles": 24, "max_iterations": 40}, Slab.doses
    honest, deliver = sipo.slice(ell(), **job), surface_method.SurfaceMethod.deliver

    def shuffled(slab, patterns):
        found = doses(slab, patterns)
        return found if patterns.dtype == np.float64 else found[:, ::-1]

    def misled(*given):
        monkeypatch.setattr(Slab, "doses", shuffled)
        return deliver(*given)

    monkeypatch.setattr(surface_method.SurfaceMethod, "deliver", misled)
    assert sipo.slice(ell(), **job).window == pytest.approx(honest.window, rel=1e-9)


def test_like_patterns_get_like_verdicts(sliced):
    noise = np.random.default_rng(0).normal(1, 1e-3, (3, *sliced.projections.shape))
    verdicts = [sipo.evaluate(sliced.projections * own, against=sliced) for own in noise]
    assert np.ptp([verdict["simulated"]["window"] for verdict in verdicts]) < 0.003


def test_the_exported_mesh_is_the_part(sliced, tmp_path):
    mesh = trimesh.load(sipo.export(sliced, tmp_path / "print.stl").path)
    assert mesh.is_watertight and len(mesh.split()) == 2
    assert mesh.volume == pytest.approx(4 / 3 * np.pi * (3.5**3 + 2.5**3), rel=0.15)


def test_a_named_printer_gets_its_file(cli, tmp_path):
    trimesh.creation.box([4, 3, 2]).export("box.stl")
    flags = "--printer", "opencal", "--voxel-size", 0.5, "--angles", 60, "--no-report"
    status, printed = cli("slice", "box.stl", "-o", "out", *flags)
    assert status == 0 and "It will print" in printed
    assert (tmp_path / "out/box_9rpm.mp4").stat().st_size > 10_000


def test_a_finished_slab_is_freed_without_the_garbage_collector():
    most = []
    gc.collect()
    gc.disable()
    try:
        count = lambda _: most.append(sum(type(o) is Slab for o in gc.get_objects()))  # noqa: E731
        sipo.slice(np.stack([ell()] * 30), angles=24, progress=count, max_iterations=100)
    finally:
        gc.enable()
    assert max(most) == 2  # the whole volume, and the slab in hand


def test_little_memory_means_slabs_on_disk_and_the_same_window(monkeypatch, tmp_path):
    part, spilled = np.stack([np.roll(ell(16), z // 16, axis=1) for z in range(44)]), []
    whole = sipo.slice(part, angles=24)
    plan = MemoryPlan(24, 24, 50_000)
    monkeypatch.setattr(surface_method, "plan_surface_memory", lambda *_: plan)
    result = sipo.slice(
        part, tmp_path, angles=24, report=False,
        progress=lambda _: spilled.extend(tmp_path.glob(".slices-*/*")),
    )  # fmt: skip
    assert spilled and result.status == "optimal"
    assert result.window <= whole.window_bound and whole.window <= result.window_bound


@pytest.mark.parametrize(
    ("most", "rounds", "status"), [(10**6, 12, "optimal"), (600, 12, "optimal"), (3, 1, "stopped")]
)
def test_a_thinned_lattice_is_filled_in_only_as_far_as_the_memory_plan_allows(
    monkeypatch, most, rounds, status
):
    monkeypatch.setattr(sampling, "_MOST_FAR_POINTS", 100)
    monkeypatch.setattr(far_limits, "_MOST_DRAWS", rounds)
    monkeypatch.setattr(far_limits, "most_filled", lambda _: most)
    added, original = [], Searches.note_filled
    monkeypatch.setattr(
        Searches, "note_filled", lambda *given: added.append(original(*given) or given[1])
    )
    result = sipo.slice(two_balls, **BALLS)
    assert 0 < sum(len(points.slopes) for points in added) <= most and result.status == status
    if status == "stopped":  # and the simulation tells what the patterns have learnt to miss
        assert result.summary["stalled"] and result.simulated["window"] < result.window - 0.03
    else:
        found = window_on(result, USUAL, DENSE)
        assert found == pytest.approx(result.simulated["window"], abs=0.03)


def test_steps_that_are_too_long_even_without_tiles_are_shortened(monkeypatch, sliced):
    steps, trips, tripped = epoch._primal_steps, [], Safeguard.tripped
    monkeypatch.setattr(epoch, "_primal_steps", lambda *a: steps(*a[:3], a[3] / 2.5, a[4]))
    monkeypatch.setattr(Safeguard, "tripped", lambda *a: trips.append(tripped(*a)) or trips[-1])
    result = sipo.slice(two_balls, **BALLS)
    assert result.status == "optimal" and result.window == pytest.approx(sliced.window, abs=0.03)
    assert 0 < sum(trips) < len(trips) / 2


@pytest.mark.parametrize(("peak", "trips"), [(epoch._PEAK, False), (1e9, True)])
def test_a_few_limits_with_long_dual_steps_leave_the_steps_stable(monkeypatch, peak, trips):
    steps, tripped, found = epoch._dual_steps, Safeguard.tripped, []

    def uneven(slab, points, multipliers, aim):
        sizes, limits = steps(slab, points, multipliers, aim), np.flatnonzero(points.slopes)
        binding = limits[np.argsort(-np.abs(multipliers[0, limits]))]
        sizes[0, binding[:200:40]] = sizes.sum() / 10
        return sizes

    monkeypatch.setattr(epoch, "_dual_steps", uneven)
    monkeypatch.setattr(epoch, "_PEAK", peak)
    monkeypatch.setattr(Safeguard, "tripped", lambda *a: found.append(tripped(*a)) or found[-1])
    sipo.slice(two_balls, **BALLS | {"max_iterations": 200})
    assert any(found) == trips


@pytest.fixture
def far_draws(monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_FAR_POINTS", 100)
    monkeypatch.setattr(far_limits, "most_filled", lambda _: 600)
    monkeypatch.setattr(far_limits, "_MOST_AT_ONCE", 500)


def test_a_slice_that_draws_far_points_keeps_no_simulation_while_it_goes_on(far_draws, monkeypatch):
    held, run = [], epoch.SlabEpoch.run
    monkeypatch.setattr(
        SurfaceSolver, "wanted_of_print", lambda it, window: 9 * (not it.state.searches.trials)
    )
    monkeypatch.setattr(
        epoch.SlabEpoch,
        "run",
        lambda *a: held.append(curing._fields.cache_info().currsize) or run(*a),
    )
    monkeypatch.setattr(
        schedule,
        "learn_from",
        lambda *a: held.clear() or search.learn_from(*a) or held.append(None),
    )
    curing.forget_tables()
    sipo.slice(two_balls, **BALLS)
    assert held[0] is None and set(held[1:]) == {0} and len(held) <= 12


def test_a_slice_that_draws_far_points_resumes_bit_for_bit(far_draws, monkeypatch, tmp_path):
    unbroken, advance = sipo.slice(two_balls, **BALLS), SurfaceSolver.advance

    def until_some_are_drawn(solver, most):
        searches = solver.state.searches
        return not (searches.draws_far and len(searches.points.slopes)) and advance(solver, most)

    with monkeypatch.context() as patches:
        patches.setattr(SurfaceSolver, "advance", until_some_are_drawn)
        assert sipo.slice(two_balls, tmp_path, **BALLS).iterations < unbroken.iterations
    assert np.array_equal(sipo.resume(tmp_path).projections, unbroken.projections)
