"""Frames for a DMD, on a helix and from one side, played by separate code."""

import json
import shlex

import numpy as np
import pytest
import trimesh
from PIL import Image

import sipo_astra as sipo
from sipo_astra.job.loading import make_job
from tests.support import sequence_print

PIXEL = 0.25
PRINTER = {"pixel_size": PIXEL, "vial_diameter": 8, "rpm": 12, "direction": "ccw"}
JOB = {"angles": 32, "diffusion": 0, "report": False, "peak_cap": 8}
LAMP = {"intensity": 30, "resin_dose": 40}


def balls(height, ring=1.1):
    """A right-handed screw of them, as (x, y, z, radius)."""
    z = np.linspace(1.3 - height / 2, height / 2 - 1.3, round(height))
    return np.c_[ring * np.cos(z * 0.9), ring * np.sin(z * 0.9), z, 0 * z + 1.3]


def depth_in(height, ring=1.1):
    centres = balls(height, ring)
    return lambda points: (
        centres[:, 3] - np.linalg.norm(points[:, None] - centres[:, :3], axis=2)
    ).max(axis=1)


def sliced(folder, height, printer, ring=1.1, **settings):
    pieces = [
        trimesh.creation.icosphere(4, r).apply_translation(at) for *at, r in balls(height, ring)
    ]
    trimesh.util.concatenate(pieces).export(folder / "screw.stl")
    job = JOB | {"printer": PRINTER | printer, "as_placed": True} | settings
    return sipo.slice(folder / "screw.stl", folder / "out", **job)


def rebuilt(folder, height, ring=1.1, hand=1, **optics):
    """On the tolerance's two surfaces, and all through the resin."""
    random, centres, depth = np.random.default_rng(0), balls(height, ring), depth_in(height, ring)
    ways = random.normal(size=(round(1500 * height), 3))
    chosen = centres[random.integers(len(centres), size=len(ways))]
    reach = chosen[:, 3] + 1.0001 * PIXEL * random.choice([-1, 1], len(ways))
    near = chosen[:, :3] + ways * (reach / np.linalg.norm(ways, axis=1))[:, None]
    far = random.uniform(-0.5, 0.5, (len(ways) // 3, 3)) * [
        1.41 * (ring + 2.8),
        1.41 * (ring + 2.8),
        height + 1,
    ]
    mirror = np.array([1, hand, 1])
    points = np.vstack([near, far]) * mirror
    return sequence_print.dose_range(folder, lambda at: depth(at * mirror), points, PIXEL, **optics)


def rebuilt_window(*part, **optics):
    return np.divide(*rebuilt(*part, **optics))


def test_a_part_three_pictures_tall_prints_on_a_helix(tmp_path):
    result = sliced(tmp_path, 9, {"width": 36, "height": 12, "max_rise": 2}, **LAMP)
    frames, window = tmp_path / "out/frames", result.simulated["window"]
    told = json.loads((frames / "playback.json").read_text())
    assert result.verdict.outcome == "prints" and 0 < told["rise_mm_per_turn"] <= 2
    assert told["turns"] * 5 == pytest.approx(result.exposure["total_seconds"])
    least, most = rebuilt(frames, 9)
    assert least / most == pytest.approx(window, abs=0.03) and most < 40 / 30 < least
    assert sipo.evaluate(frames, against=result)["window"] == pytest.approx(window, abs=0.03)


def test_a_helix_prints_as_planned_while_oxygen_diffuses(tmp_path):
    job = LAMP | {"diffusion": 0.001, "peak_cap": 5}
    assert sliced(tmp_path, 5, {"width": 36, "height": 10, "max_rise": 2}, **job).exposure
    axes = [np.arange(-half, half, PIXEL / 2) for half in (3, 2.9, 2.9)]
    solid = sequence_print.cured(tmp_path / "out/frames", axes, 40 / 30, 0.001).ravel() > 0
    depths = depth_in(5)(np.stack(np.meshgrid(*axes, indexing="ij")[::-1], -1).reshape(-1, 3))
    assert solid[depths > PIXEL].all() and not solid[depths < -PIXEL].any()


def test_a_lens_and_uneven_light_are_followed_along_the_helix(tmp_path):
    field = np.linspace(0.6, 1, 16)[:, None] * np.ones(36)
    printer = {"width": 36, "height": 16, "max_rise": 3, "throw_distance": 20}
    result = sliced(tmp_path, 5, printer, flat_field=field[::-1])
    found = rebuilt_window(tmp_path / "out/frames", 5, throw=20, flat_field=field)
    assert found == pytest.approx(result.simulated["window"], abs=0.03)


def test_a_part_wider_than_the_picture_prints_from_one_side(tmp_path):
    narrow = {"width": 32, "height": 24, "vial_diameter": 16}  # 8 mm, for a part of 12.8
    with pytest.raises(sipo.InputError, match=r"axis_offset of 2\.[78]\d* mm"):
        sliced(tmp_path, 4, narrow, 5.1)
    result = sliced(
        tmp_path,
        4,
        narrow | {"axis_offset": 3, "axis_error": PIXEL / 4},
        5.1,
        angles=48,
        report=True,
    )
    frames, window = tmp_path / "out/frames", result.simulated["window"]
    assert result.verdict.outcome == "prints"
    assert rebuilt_window(frames, 4, 5.1, axis_offset=3, axis_error=0.25) == pytest.approx(
        window, abs=0.03
    )
    assert rebuilt_window(frames, 4, 5.1, hand=-1, axis_offset=3) < 0.8
    page = (tmp_path / "out/report.html").read_text()
    assert "axis lies 3 mm right of" in page and "Show the 48 frames in order" in page


@pytest.mark.parametrize(("zoom", "rows"), [(1, 20), (1, 21), (3, 60), (3, 61), (2.5, 50)])
def test_frames_keep_the_window_wherever_the_rows_fall_on_the_pixels(tmp_path, zoom, rows):
    printer = {"width": round(36 * zoom), "height": rows, "pixel_size": PIXEL / zoom}
    result = sliced(tmp_path, 3, printer, voxel_size=PIXEL, gap=0.05)
    frames, window = tmp_path / "out/frames", result.simulated["window"]
    assert window > 0.97 * result.window
    assert sipo.evaluate(frames, against=result)["window"] == pytest.approx(window, abs=0.03)
    assert rebuilt_window(frames, 3) == pytest.approx(window, abs=0.03)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return sliced(tmp_path_factory.mktemp("plain"), 3, {"width": 36, "height": 20}, **LAMP)


def test_binary_frames_give_the_dose_and_suit_the_pattern_mode(plain, tmp_path):
    done = sipo.export(plain, tmp_path / "bits", bits=1, sub_frames=8, dark_time=0.002)
    told = json.loads((done.path / "playback.json").read_text())
    assert len(told["sequence"]) == 8 * 32 and 1 / told["frame_seconds"] < 9523
    assert {Image.open(done.path / frame["file"]).mode for frame in told["sequence"]} == {"1"}
    assert told["lit_seconds"] <= told["frame_seconds"] - 0.002
    least, most = rebuilt(done.path, 3)
    assert most < 40 / 30 < least
    assert sipo.evaluate(done.path, against=plain)["window"] == pytest.approx(
        least / most, abs=0.03
    )
    assert done.verdict.outcome == "prints"
    with pytest.raises(sipo.InputError, match="binary_rate"):
        sipo.export(plain, tmp_path / "fast", bits=1, sub_frames=200, rpm=100)


def drive_alp(command, steps_per_turn):
    """The checks and the timing of TVAM-code. Gives each pixel's seconds of white."""
    words = shlex.split(command)[2:]
    flags = dict(zip(words[::2], words[1::2], strict=True))
    images, duty, speed = (
        np.load(flags["--path"])["patterns"],
        *(float(flags[f"--{name}"]) for name in ("duty_cycle", "velocity")),
    )
    rate = speed / 360 * len(images)
    assert images.shape[1:] == (768, 1024) and images.dtype == np.uint8
    assert (
        0 < duty <= 1 and 0 < speed <= 120 and rate < 290 and not steps_per_turn % (2 * len(images))
    )
    return (
        images.sum(axis=0) / images.max() * (1 / rate - 0.0004) * duty * int(flags["--num_turns"])
    )


def test_the_alp_driver_gives_the_planned_dose(plain, tmp_path):
    alp = PRINTER | {"player": "alp", "width": 1024, "height": 768, "steps_per_turn": 6400}
    done = sipo.export(plain, tmp_path / "my frames", printer=alp, intensity=40, axis_offset=0.1)
    assert done.exposure["turns"] == plain.exposure["turns"]  # or its middle is another dose
    grey = sum(
        np.asarray(Image.open(file), float) for file in plain.path.parent.glob("frames/*.png")
    )
    wanted = grey.sum() / 255 * plain.exposure["seconds"] / 32 * 30
    assert drive_alp(done.instructions[1], 6400).sum() * 40 == pytest.approx(wanted, rel=0.03)
    slow = sipo.export(plain, tmp_path / "slow", printer=alp, intensity=7)
    assert slow.exposure["turns"] > plain.exposure["turns"]
    share, room = (
        drive_alp(slow.instructions[1], 6400).sum() * 7 / wanted,
        plain.simulated["even_window"] ** 0.25,
    )
    assert 1 / room < share < room  # in the middle half of the window
    with pytest.raises(sipo.InputError, match=r"steps_per_turn.*--angles 25"):
        sipo.export(plain, tmp_path / "b", printer=alp | {"steps_per_turn": 1000})
    assert make_job("a.stl", {"formulation": "surface", "printer": alp}).angles == 400
