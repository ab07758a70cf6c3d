"""Thin walls and narrow channels: the program holds them, and the verdict names what fails."""

import shutil
from itertools import pairwise
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import trimesh
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.measure import euler_number

import sipo_astra as sipo
from sipo_astra.geometry import topology
from sipo_astra.job.loading import make_job
from sipo_astra.printing.deciding_feature import deciding_feature
from sipo_astra.run.evaluate import model_of_job
from sipo_astra.surface.program import Points
from sipo_astra.surface.state import WindowBound
from tests.support import real_print
from tests.support.parts import ell
from tests.support.real_print import USUAL

JOB = {"voxel_size": 1, "vial_diameter": 19, "angles": 40, "gap": 0.1, "report": False}


def box(low, high):
    return trimesh.creation.box(bounds=[low, high])


def rod(width, x, y, low, high):
    return trimesh.creation.cylinder(width / 2, segment=[[x, y, low], [x, y, high]], sections=16)


def tube(width, x, y):
    """Upright and 4 high, with a channel of this width."""
    return trimesh.creation.annulus(width / 2, 3.2, 4, sections=16).apply_translation([x, y, 0])


def layer_of(folder, *bodies, **settings):
    trimesh.util.concatenate(bodies).export(folder / "part.stl")
    return sipo.slice(folder / "part.stl", **JOB | settings)


def model_of(folder, *bodies):
    trimesh.util.concatenate(bodies).export(folder / "part.stl")
    return model_of_job(make_job(folder / "part.stl", JOB | {"formulation": "surface"}))


def model_of_a_strut(folder):
    return model_of(folder, box([-4, -4, -6], [4, 4, -3]), rod(1.3, 0, 0, -4, 6))


def fates(result):
    return sorted(fault["fate"] for fault in result.simulated["shape"]["faults"])


def counted(solid):
    """Bodies, through-channels and cavities, by scikit-image."""
    solid = np.pad(solid, 1)
    bodies, cavities = ndimage.label(solid, np.ones((3, 3, 3)))[1], ndimage.label(~solid)[1] - 1
    return bodies, bodies + cavities - euler_number(solid, 3), cavities


@pytest.mark.parametrize("seed", range(4))
def test_counts_agree_with_another_library_and_warping_keeps_them(seed):
    random = np.random.default_rng(seed)
    one, other = (
        np.pad(ndimage.gaussian_filter(random.normal(size=(14,) * 3), 1) > -0.03, 1)
        for _ in range(2)
    )
    moved = topology.warped(one, other, random.random(one.shape))
    assert topology.counts_of(one) == counted(one) == counted(moved)
    assert (moved != other).sum() < 0.3 * (one != other).sum()


def test_a_strut_and_a_channel_of_little_more_than_a_pixel_are_held(tmp_path):
    plates = box([-4, -4, -6], [4, 4, -3]), box([-4, -4, 3], [4, 4, 6])
    result = layer_of(tmp_path, *plates, rod(1.3, 1.4, 0.3, -4, 4))
    along = np.c_[np.full(30, 1.4), np.full(30, 0.3), np.linspace(-3, 3, 30)]
    doses = np.array([real_print.dose(result.projections, along, *p) for p in USUAL])
    assert doses.min() > 0.99 * result.simulated["core_dose_min"] > result.simulated["threshold"]
    assert result.verdict.outcome == "prints" and result.simulated["shape"]["print"]["bodies"] == 1
    deciding = result.summary["deciding_feature"]
    assert deciding["kind"] == "wall" and deciding["width_mm"] == pytest.approx(1.3, abs=0.1)
    thicker = layer_of(tmp_path, *plates, rod(1.8, 1.4, 0.3, -4, 4))
    assert deciding["gain"] == pytest.approx(thicker.window_bound - result.window_bound, rel=0.6)
    assert layer_of(tmp_path, tube(1.3, 0, 0)).simulated["shape"]["print"]["channels"] == 1


def test_a_feature_that_no_limit_faces_promises_no_gain(tmp_path):
    model = model_of_a_strut(tmp_path)
    places = np.float32([[0, 0, 2], [7, 0, 2]])  # the rod's middle, and a ceiling far from it
    certificate = WindowBound(places, np.float32([1, -1]), np.float32([[-1, 1]]), 1.5)
    printed = SimpleNamespace(domain=model.domain)
    found = deciding_feature(certificate, printed, model.inputs.target, 1.0)
    assert found["kind"] == "wall" and found["gain"] == pytest.approx(0, abs=1e-9)


def test_a_search_tries_the_whole_middle_of_a_strut_but_no_place_many_times(tmp_path):
    model = model_of_a_strut(tmp_path)
    places = np.float32(np.linspace(-1, 4, 5000)[:, None] * [0, 0, 1])
    x, y, z = model.surface_program.limits_near(places, 6, 1.2, np.random.default_rng(0)).places.T
    found = np.sort(z[np.hypot(x, y) < 0.1])
    assert len(found) < 200 and np.diff(np.r_[-1, found, 4]).max() < 0.6


@pytest.mark.parametrize("seed", range(3))
def test_a_wall_of_just_the_least_width_is_held_all_over(tmp_path, seed):
    turn = trimesh.transformations.random_rotation_matrix(np.random.default_rng(seed).random(3))
    box([-4, -4, -0.7], [4, 4, 0.7]).apply_transform(turn).export(tmp_path / "wall.stl")
    job = make_job(tmp_path / "wall.stl", JOB | {"formulation": "surface", "min_feature": 1.4})
    domain = model_of_job(job).domain
    seeds = np.random.default_rng(seed).uniform(-1, 1, (500, 3)) * [2, 2, 0.65] @ turn[:3, :3].T
    held = domain.judged_middles(seeds.astype("f"))
    assert len(held.depths) >= 500 and np.abs(held.depths - 0.7).max() < 1e-3


def test_the_tip_of_a_sharp_edge_is_no_feature(tmp_path):
    wedge = trimesh.convex.convex_hull(
        [[x, y, z] for x, y in ((-6, -3), (-6, 3), (6, 0)) for z in (0, 5)]
    )
    shape = layer_of(tmp_path, wedge).simulated["shape"]
    assert shape["small_feature_count"] == shape["fault_count"] == 0


def test_what_is_too_fine_is_named_in_the_headline(tmp_path):
    pin = layer_of(tmp_path, box([-4, -4, -4], [4, 4, 0]), rod(0.5, 1.2, 0.7, -1, 6))
    prints, headline = pin.verdict.outcome == "prints", pin.verdict.headline
    assert not prints and "It will print" not in headline and fates(pin) == ["lost"]
    assert (
        "strut of 0.4" in headline
        and "is lost" in headline
        and pin.simulated["surface_error_mm"] > 4
    )
    blocks = layer_of(tmp_path, box([-5, -3, 0], [-0.15, 3, 5]), box([0.15, -3, 0], [5, 3, 5]))
    assert fates(blocks) == ["fused"]


@pytest.mark.parametrize("seed", range(3))
def test_random_struts_and_channels_get_the_verdict_that_a_count_gives(tmp_path, seed):
    """Two rings, one above the other and joined by a strut. Each feature is far too fine, or
    not.
    """
    random = np.random.default_rng(seed)
    widths = np.where(
        random.random(3) < 0.5, random.uniform(0.25, 0.4, 3), random.uniform(1.4, 1.9, 3)
    )
    x, y = 2.1 * np.cos(turn := random.uniform(0, 7)), 2.1 * np.sin(turn)
    rings = [
        tube(w, 0, 0).apply_translation([0, 0, z]) for w, z in zip(widths, (-4, 4), strict=False)
    ]
    result = layer_of(tmp_path, *rings, rod(widths[2], x, y, -3, 3), gap=0.03)
    axes = np.meshgrid(*(np.arange(-end, end, 0.35) for end in (4.6, 4.6, 7.5)), indexing="ij")

    def count(printer, threshold):
        dose = real_print.dose(result.projections, np.reshape(axes, (3, -1)).T, *printer)
        return counted(dose.reshape(axes[0].shape) > result.simulated[threshold])

    # The verdict is for the worst case. A sealed channel stays hollow longest on the sharp printer.
    found = *count((0.5, 1.0), "threshold")[:2], count(USUAL[0], "core_dose_min")[2]
    shape = result.simulated["shape"]
    assert tuple(shape["design"].values()) == (1, 2, 0) and tuple(shape["print"].values()) == found
    assert fates(result) == ["loose"] * (found[0] - 1) + ["sealed"] * (2 - found[1])
    assert (result.verdict.outcome == "prints") == (widths > 1).all()


def test_a_closed_cavity_is_warned_of(tmp_path):
    hollow = box([-1.5] * 3, [1.5] * 3)
    hollow.invert()
    result = layer_of(tmp_path, box([-4] * 3, [4] * 3), hollow)
    assert result.simulated["shape"]["print"]["cavities"] == 1 and "trapped" in result.warnings[-1]


def test_a_part_against_the_wall_is_told_why_it_has_no_bound(tmp_path):
    result = layer_of(tmp_path, rod(11.6, 0, 0, 0, 3), vial_diameter=12, angles=16)
    assert result.window_bound is None and result.verdict.findings[0].kind == "wall"


def test_a_least_window_is_met_by_the_simulated_print():
    insert = np.zeros((20, 20), bool)
    insert[11:13, 11:13] = True
    result = sipo.slice(ell(), angles=48, insert=insert, min_window=1.5)
    assert result.status == "optimal" and result.simulated["window"] >= 1.5


def test_the_cap_that_is_advised_mends_the_job():
    job = {"angles": 48, "voxel_size": 1, "attenuation": 0.17}
    refuted = sipo.slice(ell(), peak_cap=4, **job)
    nearest = refuted.summary["diagnosis"]["nearest"]
    assert refuted.status == "infeasible" and "--peak-cap" in refuted.verdict.headline
    assert sipo.slice(ell(), **job, **nearest).verdict.outcome == "prints"


@pytest.mark.parametrize(
    "settings",
    [
        {"resin_index": 1.5, "bath_index": 1.33, "vial_diameter": 19, "attenuation": 0.03},
        {"resin_index": 1.5, "vial": "square", "vial_diameter": 19, "columns": 28},
        {"throw_distance": 60, "aperture": 2, "black_level": 0.01, "column_offset": 0.3},
        {"diffusion": 0.02, "print_seconds": 40, "pixel_size": 0.8, "light_reversed": True},
    ],
    ids=lambda settings: " ".join(settings),
)
def test_traced_rays_bear_the_bound_out(settings):
    found = sipo.verify(sipo.slice(ell(), angles=36, voxel_size=1, **settings))
    # A square vial's corners cut the light off sharply, and the solver's grid rounds that.
    assert found["holds"] and abs(found["difference"]) < (0.04 if "vial" in settings else 0.01)


@pytest.mark.parametrize("name", ["points", "slopes", "multipliers"])
def test_a_certificate_that_was_tampered_with_does_not_hold(cli, sliced, tmp_path, name):
    shutil.copy(sliced.path, tmp_path)
    assert cli("verify", "result.h5")[0] == 0
    with h5py.File(tmp_path / "result.h5", "r+") as file:
        values = file["certificate"][name]
        ceilings = file["certificate"]["slopes"][...] < 0
        values[...] = values[...] * (1 + ceilings if name == "multipliers" else 0.8)
    status, printed = cli("verify", "result.h5")
    assert status == 1 and "does not hold" in printed


@pytest.mark.parametrize(
    "slip",
    [
        {"pixel_size": 80}, {"attenuation": 27}, {"vial_diameter": 7600}, {"wobble": 50},
        {"diffusion": 150, "print_seconds": 30}, {"diffusion": 1.5e-10, "print_seconds": 30},
        {"intensity": 0.01}, {"resin_dose": 0.05}, {"min_feature": 100}, {"lens_blur": 30},
    ],
    ids=str,
)  # fmt: skip
def test_a_slip_of_units_is_named(slip):
    with pytest.raises(sipo.InputError, match=rf"^{next(iter(slip))}: .*is in "):
        sipo.slice(ell(), angles=24, voxel_size=0.1, **slip)


def limits_and_fresh_middles(folder, *bodies):
    program = model_of(folder, *bodies).surface_program
    domain = program.domain
    points = Points.joined(map(program.points, range(len(domain.layers))))
    seeds = np.random.default_rng(0).uniform(-7, 7, (600_000, 3)).astype("f")
    return points[points.slopes > 0].places, domain.judged_middles(seeds).points, domain


def flared(half_width, radius):
    """A wall across y that widens into a block at x = 0, along arcs of this radius."""
    turns = np.linspace(0, 0.9, 30)
    side = np.c_[radius * np.sin(turns), half_width + radius * (1 - np.cos(turns))]
    outline = np.vstack([[-5, half_width], side, [5, side[-1, 1]]])
    return [
        trimesh.convex.convex_hull(
            [[x, s * y, z] for x, y in pair for s in (1, -1) for z in (-3, 3)]
        )
        for pair in pairwise(outline)
    ]


@pytest.mark.parametrize("radius", [2.5, 4])
def test_a_wall_that_is_too_thin_has_no_speck_of_limits_where_it_flares(tmp_path, radius):
    floors, judged, domain = limits_and_fresh_middles(tmp_path, *flared(0.56, radius))
    assert not len(judged) and domain.shape.depth(floors, 3)[0].min() >= domain.tolerance
    found = domain.cells(domain.layers[0], np.random.default_rng(0), 32).middles
    assert domain.is_wide(found.depths).any()  # its middle does pass the least width


def test_all_that_is_judged_of_a_taper_lies_among_its_limits(tmp_path):
    rise, tip = 0.1, -6
    corners = [[tip, 0, z] for z in (-3, 3)]
    corners += [[6, side * 12 * rise, z] for side in (1, -1) for z in (-3, 3)]
    floors, judged, domain = limits_and_fresh_middles(tmp_path, trimesh.convex.convex_hull(corners))
    # The part is centred, and its depth along the middle is the distance from the tip times a sine.
    wide_enough = tip + domain.min_feature / 2 / np.sin(np.arctan(rise))
    assert floors[:, 0].min() == pytest.approx(wide_enough + domain.tolerance / 2, abs=0.1)
    assert judged[:, 0].min() == pytest.approx(wide_enough + domain.tolerance, abs=0.1)
    assert KDTree(floors).query(judged)[0].max() < 0.6


def test_a_strut_has_its_limits_all_along_and_none_in_crowds(tmp_path):
    floors = limits_and_fresh_middles(
        tmp_path, box([-4, -4, -6], [4, 4, -3]), rod(1.3, 0, 0, -4, 6)
    )[0]
    heights = np.sort(floors[floors[:, 2] > -2, 2])
    assert np.diff(np.r_[-2, heights, 5.4]).max() < 0.5 and len(heights) < 4 * 7.4 / 0.25
