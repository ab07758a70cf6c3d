"""Dr.TVAM's job files."""

import json

import numpy as np
import pytest
import trimesh

import sipo_astra as sipo
from sipo_astra.job.loading import make_job

MEDIUM = {"ior": 1.35, "extinction": 0.1, "albedo": 0}
VIAL = {"type": "cylindrical", "r_int": 2, "r_ext": 2.3, "ior": 1.5, "medium": MEDIUM}
PROJECTOR = {"type": "collimated", "motion": "circular", "distance": 20, "n_patterns": 36}
PROJECTOR |= {"resx": 30, "resy": 8, "pixel_size": 0.2}


@pytest.fixture
def job(tmp_path):
    trimesh.creation.box(bounds=[(-0.2, -0.9, -0.4), (1.0, 0.1, 0.4)]).export(tmp_path / "part.ply")
    trimesh.creation.box(bounds=[(-1, 0.3, -0.3), (-0.5, 0.8, 0.3)]).export(tmp_path / "bead.ply")

    def write(vial=(), projector=(), encoding="utf-8", **more):
        values = {
            "vial": VIAL | dict(vial),
            "projector": PROJECTOR | dict(projector),
            "target": {"filename": "part.ply", "scale_and_center": False},
            "loss": {"type": "threshold"},
            "n_steps": 40,
        }
        (tmp_path / "job.json").write_text(json.dumps(values | more, indent=1), encoding)
        return tmp_path / "job.json"

    return write


def bead(**bsdf):
    return {"occlusions": [{"filename": "bead.ply", "bsdf": bsdf}]}


def test_its_scene_becomes_settings_and_flags_win(job):
    cells = {"medium": MEDIUM | {"albedo": 0.75, "phase": {"type": "hg", "g": 0.9}}}
    oxygen = {"type": "inhibitor_diffusion", "diffusion_coefficient": 1e-4}
    vial = cells | bead(type="dielectric", int_ior="bk7", ext_ior=1.35)
    path = job(vial, {"n_patterns": 36.0}, encoding="utf-16", physical_model=oxygen, print_time=30)
    read = make_job(path, {"formulation": "surface", "resin_index": 1.4})
    assert (read.attenuation, read.scattering) == pytest.approx((0.025, 0.075))
    assert (read.anisotropy, read.vial_diameter, read.vial_wall) == (0.9, 4, 0.3)
    assert (read.diffusion, read.print_seconds, read.resin_index) == (1e-4, 30, 1.4)
    assert read.angles == 36 and read.glass[0].index == pytest.approx(1.5046)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"vial": {"type": "hexagonal"}}, "vial.type"),
        ({"vial": {"tilt": 3}}, "vial.tilt"),
        ({"vial": {"r_int": "two"}}, "vial.r_int"),
        ({"vial": {"r_int": float("nan")}}, "vial.r_int"),
        ({"vial": bead(type="plastic")}, r"occlusions\[0\].bsdf.type"),
        ({"vial": bead(type="diffuse", reflectance=0.5)}, "reflectance"),
        ({"projector": {"motion": "helical"}}, "projector.motion"),
        ({"physical_model": {"type": "heat"}}, "physical_model.type"),
        ({"second_lamp": {}}, "second_lamp"),
        ({"projector": {"n_patterns": 10**400}}, "projector.n_patterns"),
        ({"projector": {"resx": 10**9}}, "projector.resx"),
        ({"vial": {"height": 0.4}}, "vial.height"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(job, changes, named):
    with pytest.raises(sipo.InputError, match=named):
        sipo.slice(job(**changes))


def test_the_export_lies_on_its_pixels_and_evaluates_as_it_was_sliced(job, cli):
    path = job()
    status, said = cli("slice", path, "-o", "out", "--no-report", "--gap", 0.1)
    assert status == 0 and "passed over: n_steps" in said and "not only the sensor" in said
    assert cli("export", "out", "-o", "frames.npz")[0] == 0
    frames = np.load("frames.npz")["patterns"]
    assert frames.shape == (36, 8, 30)
    # The part lies off the axis, so its light swings from side to side once in a turn.
    swing = np.fft.rfft(frames.sum(axis=1) @ (np.arange(30) - 14.5) / frames.sum(axis=(1, 2)))
    assert np.abs(swing).argmax() == 1
    again = sipo.evaluate("frames.npz", path)
    assert again["simulated"]["window"] == pytest.approx(
        sipo.load("out").simulated["window"], abs=0.05
    )


@pytest.mark.parametrize(
    ("more", "gel_dose"),
    [
        ({}, 0.925),
        ({"loss": {"type": "threshold", "tl": 0.4, "tu": 0.6}, "time": 3}, 0.5),
        (
            {
                "physical_model": {"type": "inhibitor"},
                "loss": {"type": "threshold_inhibitor", "tp": 0.3},
            },
            1.3,
        ),
    ],
)
def test_the_export_is_in_its_absolute_units(job, tmp_path, more, gel_dose):
    result = sipo.slice(job(**more), axis_error=0, gap=0.1, voxel_size=0.2)
    frames = np.load(sipo.export(result, tmp_path / "a.npz").path)["patterns"]
    # On the axis: Fresnel's two losses, the vial's focusing, and Mitsuba's weight for a ray.
    arriving = 0.96 * 0.9972 * 1.35 * np.exp(-0.1 * 2) / 1.35**2
    theirs = frames[:, 3:5, 14:16].mean(axis=(1, 2)).sum() * 0.1 * arriving * more.get("time", 1)
    ours = result.dose[len(result.dose) // 2, 10, 10] / result.simulated["threshold"]
    assert theirs / gel_dose == pytest.approx(ours, rel=0.08)


def test_keys_that_change_the_print_are_read(job, tmp_path):
    np.save(tmp_path / "start.npy", np.zeros((24, 10, 40), "f"))
    oxygen = {
        "physical_model": {"type": "inhibitor"},
        "loss": {"type": "threshold_inhibitor", "tp": 0.45},
    }
    path = job({"height": 1.2}, {"patterns": "start.npy"}, **oxygen)
    read = make_job(path, {"formulation": "surface"})
    assert (read.angles, read.picture.pixels, read.polymer_dose) == (24, (40, 10), 0.45)
    result = sipo.slice(path, max_iterations=100)
    assert np.abs(result.read("certificate/points")[:, 2]).max() * 0.2 <= 0.6


def test_an_occlusion_may_lie_above_the_part(job, tmp_path):
    trimesh.creation.box(bounds=[(-1, -1, 3), (1, 1, 4)]).export(tmp_path / "cap.ply")
    plain = sipo.slice(job(), gap=0.1).window
    capped = sipo.slice(job({"occlusions": [{"filename": "cap.ply"}]}), gap=0.1).window
    assert capped == pytest.approx(plain, rel=0.05)


def test_the_cavity_of_a_glass_occlusion_holds_resin(job, tmp_path):
    outer, inner = (trimesh.creation.box([side] * 3) for side in (2.4, 2.0))
    inner.invert()
    (outer + inner).export(tmp_path / "bead.ply")
    trimesh.creation.box([0.8] * 3).export(tmp_path / "part.ply")
    glass = bead(type="dielectric", int_ior=1.36, ext_ior=1.35)
    assert sipo.slice(job(glass, {"resy": 16}), max_iterations=60).simulated["window"] > 1.2


def test_resin_in_a_needle_is_left_out_and_rows_may_end_below_the_grid(job, tmp_path):
    needle = trimesh.creation.annulus(0.25, 0.45, 3).apply_translation((0.9, 0.1, 0))
    needle.export(tmp_path / "needle.ply")
    path = job({"occlusions": [{"filename": "needle.ply"}]}, {"resy": 4})
    result = sipo.slice(path, max_iterations=20, axis_error=0)
    assert result.verdict.outcome == "fails" and result.verdict.findings[0].kind == "unlit"
    assert result.simulated["core_dose_min"] > 0
