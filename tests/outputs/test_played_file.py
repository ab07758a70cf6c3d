"""The file that `slice` writes for its printer."""

import numpy as np
import pytest
import trimesh

import sipo_astra as sipo
from sipo_astra.formats.camera.films import read_film
from sipo_astra.outputs.video import read_video
from sipo_astra.printing import played_frames
from sipo_astra.printing.frame_order import FrameOrder
from tests.support.parts import ell, tower

PRINTER = {"player": "opencal", "width": 32, "height": 16, "pixel_size": 1, "rpm": 7.5}
PRINTER |= {"vial_diameter": 20}
JOB = {"angles": 30, "gap": 0.1, "report": False}


def test_the_video_is_the_planned_turns_and_then_darkness(tmp_path):
    printer = PRINTER | {"speed_factor": 1.01}
    result = sipo.slice(ell(), tmp_path, printer=printer, intensity=10, resin_dose=50, **JOB)
    path, plan, rate = tmp_path / "part_7.5rpm.mp4", result.exposure, 30 * 7.5 * 1.01 / 60
    frames = np.array(list(read_video(path, (16, 32))))
    turns = frames[: 30 * plan["turns"]].reshape(plan["turns"], 30, -1)
    assert plan["turns"] > 1 and (turns == turns[0]).all() and turns.any(axis=2).all()
    assert turns.max() / 255 == pytest.approx(plan["brightness"], abs=0.015)
    dark = frames[30 * plan["turns"] :]
    assert len(dark) >= 600 * rate and dark.max() == 0
    film = read_film(path, None)
    assert len(list(film.frames)) == len(frames)
    np.testing.assert_allclose(film.times, np.arange(len(frames)) / rate, atol=2e-3)


def test_an_unknown_time_gets_two_minutes_and_the_next_job_clears_it(tmp_path):
    sipo.slice(ell(), tmp_path, printer=PRINTER, **JOB)
    assert len(list(read_video(tmp_path / "part_7.5rpm.mp4", (16, 32)))) == 15 * 30
    sipo.slice(ell(), tmp_path, printer=PRINTER | {"player": "any"}, overwrite=True, **JOB)
    assert not list(tmp_path.glob("*.mp4")) and len(list(tmp_path.glob("frames/*.png"))) == 30
    sipo.solve(ell(), tmp_path, overwrite=True, **JOB)
    assert not (tmp_path / "frames").exists()


def test_speeds_that_the_printer_cannot_follow_are_refused_before_the_work(tmp_path):
    for limit, cause in (({"max_rpm": 9}, "motor reaches 9 rpm"), ({"display_rate": 5}, "5 Hz")):
        with pytest.raises(sipo.InputError, match=cause):
            sipo.slice(ell(), tmp_path / "out", printer=PRINTER | limit, rpm=20, **JOB)
        assert not (tmp_path / "out").exists()
    printer = PRINTER | {"max_rpm": 9, "display_rate": 5}
    result = sipo.slice(ell(), printer=printer, **JOB)
    assert not result.warnings
    with pytest.raises(sipo.InputError, match="motor reaches 9 rpm"):
        sipo.export(result, tmp_path / "frames", rpm=9.5)


def test_what_a_killed_export_left_goes_with_the_next(solved, tmp_path):
    (tmp_path / ".parts-frames").mkdir()
    (tmp_path / ".parts-frames/image0000.png").touch()
    sipo.export(solved, tmp_path / "frames")
    assert [path.name for path in tmp_path.iterdir()] == ["frames"]


def test_the_cured_mesh_is_its_design_as_scaled_and_grows_with_the_exposure(tmp_path):
    design = trimesh.creation.box(bounds=[[30, -8, 5], [34, -5, 10]])
    design.export(tmp_path / "box.stl")
    result = sipo.slice(tmp_path / "box.stl", voxel_size=1, scale=2, rotate=(90, 0, 30), **JOB)
    best, longer = (
        trimesh.load(sipo.export(result, tmp_path / f"{share}.stl", exposure=share).path)
        for share in (1, 1.2)
    )
    np.testing.assert_allclose(best.bounds, 2 * design.bounds, atol=0.3)
    assert longer.volume > 1.05 * best.volume


@pytest.mark.parametrize("resin", [{"diffusion": 0}, {"diffusion": 0.003, "axis_offset": 0.3}])
def test_coarse_patterns_give_the_safe_range_of_their_frames(resin, monkeypatch):
    printer = PRINTER | {"width": 96, "height": 48, "pixel_size": 1 / 3, "vial_diameter": 20}
    lamp = {"intensity": 10, "resin_dose": 50, "voxel_size": 1, "printer": printer}
    planned, original = [], played_frames.CanvasFrames.order

    def both(frames, simulated, direction):
        planned[:] = original(frames, simulated, direction), FrameOrder.of(simulated, direction)
        planned.append(simulated.threshold)
        return planned[0]

    monkeypatch.setattr(played_frames.CanvasFrames, "order", both)
    sipo.slice(tower(5, 14), **lamp, **resin, **JOB)
    found, wanted, threshold = planned
    misses = np.abs(found.leads - wanted.leads)[:, wanted.doses > threshold / 2]
    assert 0 < misses.mean() < 0.002 and misses.max() < 0.04
    for turns in (3, 8):
        ends = (order.safe_turns(turns, threshold) for order in (found, wanted))
        np.testing.assert_allclose(*ends, atol=0.03)
