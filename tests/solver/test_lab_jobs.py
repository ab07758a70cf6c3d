"""Several doses, cutting, several parts, the best way up, and inserts that are out of place."""

import numpy as np
import pytest
import trimesh
from scipy import ndimage

import sipo_astra as sipo
from sipo_astra.geometry.layout import laid_out
from sipo_astra.run.watching import Watcher
from tests.support import real_print, reference
from tests.support.real_print import USUAL

Y, X = np.indices((32, 32)) - 15.5
DISC = np.hypot(X, Y) < 12.5
FLAT = {"angles": 48, "voxel_size": 1}


def box(path, low, high):
    trimesh.creation.box(bounds=[low, high]).export(path)
    return path


def doses_at(result, points):
    return np.array([real_print.dose(result.projections, points, *printer) for printer in USUAL])


@pytest.mark.parametrize("responses", [(0.4, 0.8), (0.3, 0.85, 0.6)])
def test_each_region_gets_its_dose_on_every_printer(responses):
    edges = np.linspace(-12.5, 12.5, len(responses) + 1)[1:-1].round()
    result = sipo.slice(DISC * np.take(responses, np.digitize(X, edges)), **FLAT)
    points = np.random.default_rng(0).uniform(-1, 1, (6000, 3)) * [15, 15, 0]
    radii, regions = np.hypot(*points.T[:2]), np.digitize(points[:, 0], edges)
    # Along the axes, the disc's voxels end at 12, and the transition is 3.
    core = (radii < 9) & (np.abs(points[:, :1] - edges).min(axis=1) > 3)
    wanted = reference.dose_for(np.take(responses, regions[core]))
    within = np.abs(doses_at(result, points[core]) / wanted - 1) <= 0.1
    assert result.status == "optimal" and within.mean(axis=1).min() >= 0.99
    outside = doses_at(result, points[(radii > 13.8) & (radii < 15.4)]).max()
    assert doses_at(result, points[radii < 11]).min() / outside > 0.97 * result.window > 1.15
    told = result.simulated["regions"]
    assert [own["wanted_response"][0] for own in told] == pytest.approx(sorted(responses))
    assert result.verdict.outcome == "prints" and sipo.verify(result)["holds"]


def test_the_top_of_the_window_is_raised_where_that_pays():
    part, job = DISC * np.where(X < 0, 0.4, 0.9), FLAT | {"transition": 2}
    chosen, lowest = sipo.slice(part, **job), sipo.slice(part, least_dose=0.9, **job)
    assert chosen.simulated["window"] > lowest.window_bound
    points = np.random.default_rng(0).uniform(-1, 1, (6000, 3)) * [15, 15, 0]
    for result in chosen, lowest:
        least = doses_at(result, points[np.hypot(*points.T[:2]) < 11]).min()  # a tolerance deep
        wanted = result.summary["least_dose"] * reference.dose_for(0.4)
        assert least == pytest.approx(wanted, rel=0.025) and sipo.verify(result)["holds"]
    with pytest.raises(sipo.InputError, match=r"least_dose: must be under 1\.1"):
        sipo.slice(part, least_dose=1.1, **job)


def test_doses_that_cannot_be_met_are_refuted_with_a_tolerance_that_can():
    part, job = DISC * np.where(X < 0, 0.3, 0.8), FLAT | {"transition": 2}
    refuted = sipo.slice(part, dose_tolerance=0.005, **job)
    nearest = refuted.summary["diagnosis"]["nearest"]
    assert refuted.status == "infeasible" and list(nearest) == ["dose_tolerance"]
    assert sipo.slice(part, **job, **nearest).simulated["window"] > 1


def test_a_graded_slice_resumes_as_it_would_have_gone_on(tmp_path):
    part, job = DISC * np.where(X < 0, 0.4, 0.8), FLAT | {"gap": 0.1, "report": False}
    sipo.slice(part, tmp_path, max_iterations=20, **job)
    resumed = sipo.resume(tmp_path, max_iterations=None)
    assert np.array_equal(resumed.projections, sipo.slice(part, **job).projections)


def test_responses_from_a_function_and_from_numbered_bodies(tmp_path):
    def ball(x, y, z):
        return np.sqrt(x * x + y * y + z * z) - 4

    part = sipo.voxelize(
        ball, bounds=[(-5,) * 3, (5,) * 3], voxel_size=1, response=lambda x, y, z: 0.5 + z / 20
    ).target
    assert np.unique(part[part > 0]) == pytest.approx(0.5 + (np.arange(8) - 3.5) / 20)
    halves = [trimesh.creation.box(bounds=[[x, 0, 0], [x + 4, 4, 4]]) for x in (0, 6)]
    trimesh.util.concatenate(halves).export(tmp_path / "two.stl")
    part = sipo.voxelize(tmp_path / "two.stl", voxel_size=1, body=["2=0.75"]).target
    assert (part[..., : len(part[0]) // 2] == 0.5).sum() == (part == 0.75).sum() == 64


def test_stock_is_cut_by_meshes_that_overlap(tmp_path):
    cuts = (
        box(tmp_path / "a.stl", [19, -1, -9], [21, 1, 9]),
        box(tmp_path / "b.stl", [11, -1, -1], [29, 1, 1]),
    )
    part = sipo.voxelize(None, block=(8, 6, 4), subtract=cuts, voxel_size=0.5).target
    assert part.sum() / 8 == 8 * 6 * 4 - 16 - 32 + 8
    assert sipo.voxelize(None, cylinder=(8, 3), voxel_size=0.25).target.sum() / 64 == pytest.approx(
        48 * np.pi, rel=0.02
    )
    with pytest.raises(sipo.InputError, match="lies outside the part"):
        sipo.voxelize(box(tmp_path / "c.stl", [0] * 3, [4] * 3), subtract=cuts[0], voxel_size=1)
    slit = box(tmp_path / "slit.stl", [1.9, 1.9, -20], [2.1, 2.1, 9])
    with pytest.raises(sipo.InputError, match="thinner than a voxel of 1 mm"):
        sipo.voxelize(tmp_path / "c.stl", subtract=slit, voxel_size=1)


@pytest.mark.parametrize("seed", range(5))
def test_parts_are_laid_out_apart_and_within_reach(seed):
    random = np.random.default_rng(seed)
    radii, heights = random.uniform(0.5, 2, 7), random.uniform(1, 4, 7)
    assert not laid_out(radii, heights, 1, 6, np.inf)[:, :2].any()
    places = laid_out(radii, heights, 1, 6, 12)
    assert (np.hypot(*places.T[:2]) + radii <= 6).all() and (places[:, 2] + heights <= 12).all()
    across = np.linalg.norm(places[:, None, :2] - places[:, :2], axis=2) - radii - radii[:, None]
    above = places[:, None, 2] - places[:, 2] - heights
    assert (np.maximum.reduce([across, above, above.T])[~np.eye(7, dtype=bool)] > 0.999).all()


def test_each_part_has_its_own_verdict_and_the_job_file_repeats_the_job(tmp_path):
    parts = (
        box(tmp_path / "cube.stl", [0] * 3, [5] * 3),
        box(tmp_path / "wire.stl", [0, 0, 0], [0.4, 0.4, 6]),
    )
    job = {"voxel_size": 1, "angles": 24, "gap": 0.1, "spacing": 3, "report": False}
    result = sipo.slice(parts, tmp_path / "out", **job)
    assert [(own["name"], own["prints"]) for own in result.simulated["parts"]] == [
        ("cube.stl", True),
        ("wire.stl", False),
    ]
    assert np.array_equal(sipo.voxelize(tmp_path / "out/job.toml").target > 0, result.target > 0)
    assert sipo.resume(tmp_path / "out").window == result.window
    assert ndimage.label(sipo.voxelize(parts[0], copies=3, voxel_size=1).target)[1] == 3


def test_a_comb_is_turned_so_that_its_gaps_lie_across_the_axis(tmp_path):
    """An axis that is off blurs the plane, and not the height."""
    plates = [trimesh.creation.box(bounds=[[x, 0, 0], [x + 4, 11, 11]]) for x in (0, 7)]
    trimesh.util.concatenate(plates).export(tmp_path / "comb.stl")
    job = {"voxel_size": 1, "angles": 24, "axis_error": 1.2, "gap": 0.04, "report": False}
    said = []
    turned = sipo.slice(
        tmp_path / "comb.stl", tmp_path / "out", orient=True, progress=Watcher(said.append), **job
    )
    assert turned.window > sipo.slice(tmp_path / "comb.stl", **job).window_bound
    assert sum("at most" in line for line in said) >= 13 and not turned._job.orient
    assert np.array_equal(sipo.voxelize(tmp_path / "out/job.toml").target > 0, turned.target > 0)


def test_patterns_for_an_insert_that_may_be_off_hold_wherever_it_is():
    def shaft(x, y):
        return np.hypot(X - x, Y - y) < 3.5

    ring, job = DISC & (np.hypot(X, Y) > 7), FLAT | {"peak_cap": 6, "gap": 0.05}
    sure, unsure = (sipo.slice(ring, insert=shaft(0, 0), insert_error=e, **job) for e in (0, 2))
    assert unsure.status == "optimal" and sipo.verify(unsure)["holds"]
    assert [any("may stay soft" in own for own in r.warnings) for r in (sure, unsure)] == [
        False,
        True,
    ]
    for x, y in ((2, 0), (-1, 1.7), (0.5, -1.9)):
        moved = {"insert": shaft(x, y), "formulation": "surface", **FLAT}
        windows = [
            sipo.evaluate(r.projections, ring, **moved)["simulated"]["window"]
            for r in (sure, unsure)
        ]
        assert windows[1] > max(1.03 * windows[0], 0.95 * unsure.window)


def test_inserts_add_up_and_keep_their_size(cli, tmp_path):
    box("part.stl", [-4, -4, 0], [4, 4, 2])
    rods = [box(tmp_path / f"{x}.stl", [x - 1, -1, -9], [x + 1, 1, 9]) for x in (-2, 2)]
    flags = (
        "part.stl",
        "--insert",
        rods[0],
        "--insert",
        rods[1],
        "--voxel-size",
        1,
        "--scale",
        2,
        "--overwrite",
    )
    _, printed = cli("voxelize", *flags, "-o", "a.npz")
    assert "32 voxels of the target lie in the insert" in printed and "real object" in printed
    assert "128 voxels of the" in cli("voxelize", *flags, "--scale-inserts", "-o", "a.npz")[1]
    status, printed = cli("voxelize", *flags, "--scale=3", "-o", "a.npz")
    assert status == 2 and "--scale is given twice, as 2 and 3" in printed


def test_a_narrow_graded_window_gets_a_narrower_gap_unless_one_is_given():
    part, job = DISC * np.where(X < 0, 0.4, 0.9), FLAT | {"transition": 2, "max_iterations": 1}
    assert 0.01 <= sipo.slice(part, **job)._inputs.job.gap < 0.03
    assert sipo.slice(part, gap=0.03, **job)._inputs.job.gap == 0.03
