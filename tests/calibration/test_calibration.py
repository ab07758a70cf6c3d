import json
import re

import numpy as np
import pytest
from PIL import Image

import sipo_astra as sipo
from sipo_astra.calibration.pin import fit_pin, follow_pin
from sipo_astra.formats.camera.films import Film
from sipo_astra.job.loading import load_printer
from tests.support import camera

PRINTER = {"width": camera.WIDTH, "height": camera.HEIGHT, "pixel_size": 0.05, "rpm": 30}


def fitted(frames):
    frames = list(frames)
    track = follow_pin(
        "film",
        Film(iter(frames), np.arange(len(frames)) / 15),
        (camera.HEIGHT, camera.WIDTH),
        (0, 0),
        40,
    )
    return fit_pin("film", track, 0.5)


def assert_is_the_light(flat_field):
    wanted = camera.light(np.linspace(-80, 80, 25), np.linspace(60, -60, 25)[:, None])
    errors = np.array(flat_field.table) - wanted
    assert np.abs(errors).max() < 0.05 and np.abs(errors[1:-1, 1:-1]).max() < 0.02


@pytest.mark.parametrize("side", [1, -1])
def test_footage_becomes_a_printer_file(cli, tmp_path, side):
    camera.write_video("pin.mp4", (frame[:, ::side] for frame in camera.film()))
    Image.fromarray(camera.picture(np.random.default_rng(1))[:, ::side]).save("white.png")
    (tmp_path / "mine.toml").write_text("\n".join(f"{k} = {v}" for k, v in PRINTER.items()))
    flags = "--pin", "pin.mp4", "--white", "white.png", *["--facing-projector"] * (side < 0)
    status, printed = cli("calibrate", "--printer", "mine.toml", *flags, "-o", "measured")
    assert status == 0 and "printer.toml" in printed, printed
    printer = load_printer("measured/printer.toml")
    assert printer.axis_offset / 0.05 == pytest.approx(3.3, abs=0.1)
    assert printer.wobble / 0.05 == pytest.approx(6.5, abs=0.1)
    assert printer.wobble_phase == pytest.approx(70, abs=1)
    assert printer.axis_tilt == pytest.approx(0.8, abs=0.1)
    assert printer.speed_factor == pytest.approx(1.012, rel=5e-4)
    assert 0.2 < printer.axis_error / 0.05 < 0.5 and printer.rpm == 30
    assert_is_the_light(printer.flat_field)
    assert json.loads((tmp_path / "measured/calibration.json").read_text())["warnings"] == []
    assert {path.name for path in tmp_path.glob("measured/*.png")} == {
        "pin-fit.png",
        "white-fit.png",
    }
    assert cli("calibrate", "--printer", "mine.toml", *flags, "-o", "measured")[0] == 2


def test_a_film_that_begins_in_motion_and_a_pin_that_runs_true():
    moving = fitted(camera.film(rest=0, rpm=28, phase=-120, wobble=12, offset=-7))
    assert (moving.offset, moving.wobble) == pytest.approx((-7, 12), abs=0.1)
    assert np.degrees(moving.phase) == pytest.approx(-120, abs=1) and moving.started < 0.2
    assert moving.turns_a_second == pytest.approx(28 / 60, rel=5e-4)
    true = fitted(camera.film(wobble=0))
    assert true.turns_a_second is None and true.wobble == 0
    assert true.offset == pytest.approx(3.3, abs=0.1)


@pytest.mark.parametrize(
    ("frames", "named"),
    [
        (lambda: camera.film(seconds=3), "five turns"),
        (lambda: camera.film(rpm=50), "check --rpm"),
        (lambda: camera.film(offset=500, seconds=2), "shows no pin"),
        (lambda: (frame[:, 60:] for frame in camera.film()), "all four of its edges"),
        (lambda: (frame.T for frame in camera.film()), "hold the camera upright"),
        (lambda: (0 * frame for frame in camera.film()), "too dark"),
    ],
)
def test_footage_that_shows_too_little_is_told_what_to_film(frames, named):
    with pytest.raises(sipo.InputError, match=named):
        fitted(frame / 255 for frame in frames())


def test_photographs_of_a_white_frame(tmp_path):
    linear = camera.picture(np.random.default_rng(1)) / 255
    encoded = np.where(linear < 0.0031, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    violet = np.stack([0.8 * encoded, 0.1 * encoded, (3 * encoded).clip(0, 1)], axis=2)
    cropped = camera.light(np.linspace(-80, 80, 200), np.linspace(60, -60, 150)[:, None])
    Image.fromarray((255 * encoded).astype(np.uint8)).save(tmp_path / "grey.jpg", quality=95)
    Image.fromarray((255 * violet).astype(np.uint8)).save(
        tmp_path / "violet.jpg", quality=95, subsampling=0
    )
    Image.fromarray((60000 * cropped).astype(np.uint16)).save(tmp_path / "cropped.png")
    for name in ("grey.jpg", "violet.jpg", "cropped.png"):
        lines = [f"{key} = {value}" for key, value in PRINTER.items()] + [f'flat_field = "{name}"']
        (tmp_path / "printer.toml").write_text("\n".join(lines))
        assert_is_the_light(load_printer(tmp_path / "printer.toml").flat_field)
    for values, named in (
        (2 * linear, "overexposed"),
        (linear * (np.abs(camera.X) > 5), "in the light's way"),
    ):
        Image.fromarray((255 * values.clip(0, 1)).astype(np.uint8)).save(tmp_path / "bad.png")
        with pytest.raises(sipo.InputError, match=named):
            sipo.calibrate(tmp_path / "out", printer=PRINTER, white=tmp_path / "bad.png")
    with pytest.raises(sipo.InputError, match="cannot be read as a video"):
        sipo.calibrate(tmp_path / "out", printer=PRINTER, pin=tmp_path / "printer.toml")
    assert not (tmp_path / "out").exists()


def test_the_ladders_factors_are_the_doses_of_its_rungs(tmp_path):
    vial = {"vial_diameter": 4, "resin_index": 1.5, "attenuation": 0.2, "gamma": 2.2}
    vial["flat_field"] = {"rows": ["1 0.8 1"]}
    folder = sipo.calibrate(tmp_path / "out", printer=PRINTER | vial)
    column = np.asarray(Image.open(folder / "ladder.png"))[:, camera.WIDTH // 2]
    rungs = np.array(list(dict.fromkeys(column[column > 0]))) / 255
    factors = re.findall(r"^ +\d+  (\d\.\d+)$", (folder / "README.txt").read_text(), re.M)
    assert len(rungs) == 10
    np.testing.assert_allclose(
        np.array(factors, float), rungs**2.2 * 0.96 * np.exp(-0.4) * 1.5 * 0.8, atol=1e-3
    )
