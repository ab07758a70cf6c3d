"""The verdict: whatever is told that it prints does, and whatever spoils a print is a finding."""

import csv
import json

import numpy as np
import pytest
import trimesh

import sipo_astra as sipo
from tests.support import played_print, real_print
from tests.support.parts import ell

QUICK = {"voxel_size": 1, "angles": 36, "gap": 0.06, "report": False}
PRINTER = {"width": 40, "height": 4, "pixel_size": 1, "vial_diameter": 20}
DISC = np.hypot(*np.indices((21, 21)) - 10.0) < 5


def kinds(result):
    return [own.kind for own in result.verdict.findings]


@pytest.mark.parametrize("seed", range(2, 6))
def test_what_is_told_that_it_prints_does_so_from_its_frames(tmp_path, seed):
    job = played_print.Job.drawn(seed)
    result = sipo.slice(job.levels, tmp_path, threshold=0, report=False, **job.settings)
    told = result.verdict.outcome != "fails"
    tolerance = result.simulated["tolerance_mm"]
    assert not told or played_print.prints(job, tmp_path, result.exposure, tolerance)
    if told and result.exposure:  # and the judge can say no
        job.settings["intensity"] *= 2.5
        assert not played_print.prints(job, tmp_path, result.exposure, tolerance)


def test_bodies_that_fuse_fail_in_every_place_that_shows_the_verdict(cli, tmp_path):
    boxes = (trimesh.creation.box(bounds=[[x, -1.5, -1], [x + 2, 1.5, 1]]) for x in (-2.1, 0.1))
    trimesh.util.concatenate(boxes).export("near.stl")
    trimesh.creation.box([3, 3, 2]).export("whole.stl")
    flags = "--voxel-size", 0.5, "--vial-diameter", 8, "--angles", 24, "--gap", 0.1, "--no-report"
    status, said = cli("slice", "near.stl", "whole.stl", "-o", "out", *flags)
    verdict = sipo.load("out/near").verdict
    assert status == 5 and verdict.outcome == "fails" and verdict.headline in said
    assert verdict.findings[0].kind == "fused" and "x 0.00 mm" in verdict.findings[0].place
    assert (
        json.loads((tmp_path / "out/near/summary.json").read_text())["verdict"] == verdict.table()
    )
    with open("out/batch.csv", encoding="utf-8-sig") as table:
        rows = [(row["outcome"], row["exit"]) for row in csv.DictReader(table)]
    assert rows == [("fails", "5"), ("prints", "0")]
    status, said = cli("export", "out/near", "-o", "frames")
    assert status == 5 and "is fused" in said and len(list(tmp_path.glob("frames/*.png"))) == 24
    assert sipo.evaluate("out/near")["verdict"]["outcome"] == "fails"
    assert "is fused" in sipo.report("out/near").read_text(encoding="utf-8").split("<h2>")[0]


def test_resin_far_beyond_the_grid_is_limited_and_simulated():
    job = QUICK | {"vial_diameter": 120, "attenuation": 0.05, "peak_cap": 40, "angles": 24}
    result = sipo.slice(DISC, **job)
    assert result.target.shape[1] < 70
    wall = 59.9 * np.exp(2j * np.pi * np.arange(400) / 400)
    points, resin = np.c_[wall.real, wall.imag, 0 * wall.real], {"attenuation": 0.05, "radius": 60}
    most = max(
        real_print.dose(result.projections, points, *own, **resin).max() for own in real_print.USUAL
    )
    assert 0.9 < most / result.simulated["outside_dose_max"] < 1.02


def test_a_part_that_is_too_thin_for_its_tolerance_fails(tmp_path):
    trimesh.creation.box([4, 4, 0.4]).export(tmp_path / "plate.stl")
    result = sipo.slice(tmp_path / "plate.stl", **QUICK | {"voxel_size": 0.4, "angles": 24})
    assert result.simulated["wrong"] > 0.2 and "too_thin" in kinds(result)


def test_a_printer_has_oxygen_and_a_vial_unless_it_is_told_otherwise():
    job = QUICK | {"max_iterations": 10}
    usual, none = (
        sipo.slice(ell(), printer=PRINTER, **job, **own) for own in ({}, {"diffusion": 0})
    )
    assert (usual.simulated["model"], none.simulated["model"]) == ("chemistry", "linear")
    assert usual._inputs.oxygen.spread == pytest.approx(0.00015 * 40)
    assert "0.00015" in usual.verdict.assumed[0] and "40 s" in usual.verdict.assumed[1]
    assert "oxygen" not in " ".join(none.verdict.assumed)
    with pytest.raises(sipo.InputError, match="vial_diameter, resin_index and attenuation"):
        sipo.slice(ell(), printer=PRINTER | {"vial_diameter": None}, **job)


def test_the_peak_cap_rises_where_light_is_short_and_a_resumed_solve_does_the_same(tmp_path):
    job = QUICK | {"attenuation": 0.17}
    assert sipo.slice(ell(), **QUICK).summary["peak_cap"] == 4
    result = sipo.slice(ell(), **job)
    cap = result.summary["peak_cap"]
    assert cap > 4 and result.verdict.outcome == "prints"
    assert result.simulated["window"] <= result.window_bound
    sipo.slice(ell(), tmp_path, max_iterations=40, **job)
    assert np.array_equal(
        sipo.resume(tmp_path, max_iterations=None).projections, result.projections
    )
    assert f"peak_cap = {cap}" in (tmp_path / "job.toml").read_text()


def test_patterns_for_a_start_error_print_in_a_cuvette_that_has_it():
    job = QUICK | {"vial": "square", "vial_diameter": 15, "resin_index": 1.5, "peak_cap": 8}
    job |= {"angles": 24, "gap": 0.1}
    told, untold = (sipo.slice(ell(), **job, **own) for own in ({"start_error": 6}, {}))
    turned = sipo.evaluate(untold, start_error=6)["simulated"]["window"]
    assert turned < 0.95 * told.simulated["window"] < untold.simulated["window"]
    assert len(told.simulated["scenarios"]) == len(untold.simulated["scenarios"]) + 2
    assert sipo.verify(told)["holds"] and "starts exactly" in untold.verdict.assumed[-1]


def test_opencal_fails_a_job_that_depends_on_the_start(tmp_path):
    insert, job = np.zeros((20, 20), bool), QUICK | {"max_iterations": 10, "diffusion": 0}
    insert[11:13, 12:14] = True
    printer = PRINTER | {"player": "opencal"}
    result = sipo.slice(ell(), printer=printer, insert=insert, **job)
    assert "start_angle" in kinds(result)
    page = sipo.report(result, tmp_path / "a.html").read_text(encoding="utf-8")
    assert 'id="start"' in page and "first comes from 85.0°" in page
    assert "start_angle" not in kinds(sipo.slice(ell(), printer=printer, **job))


def test_a_changed_job_starts_from_an_earlier_ones_patterns():
    earlier, job = (
        sipo.slice(ell(), **QUICK),
        QUICK | {"angles": 40, "pixel_size": 0.8, "max_iterations": 1},
    )
    cold, warm = (sipo.slice(ell(), start_from=own, **job) for own in (None, earlier))
    assert cold.window < 1.1 < warm.window
