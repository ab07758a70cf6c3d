"""Every file to play gives the dose that was planned."""

import numpy as np
import pytest
from PIL import Image

import sipo_astra as sipo
from sipo_astra.outputs.video import read_video
from tests.support.parts import ell

PRINTER = {"player": "opencal", "width": 32, "height": 16, "pixel_size": 1, "rpm": 7.5}
PRINTER |= {"vial_diameter": 20}
JOB = {"angles": 12, "gap": 0.1, "report": False, "printer": PRINTER}


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    return sipo.slice(ell(), tmp_path_factory.mktemp("plan"), intensity=10, resin_dose=50, **JOB)


def frames_of(path):
    return np.array(list(read_video(path, (16, 32))), float)


def light_of(result):
    return frames_of(result.path.parent / "part_7.5rpm.mp4").sum()


@pytest.mark.parametrize("options", [{}, {"printer": PRINTER}, {"turns": 30}, {"rpm": 15}])
def test_a_video_has_the_light_of_the_slices_own(planned, tmp_path, options):
    done = sipo.export(planned, tmp_path / "a.mp4", **options)
    frames, rpm = frames_of(done.path), options.get("rpm", 7.5)
    assert frames.sum() * 7.5 / rpm == pytest.approx(light_of(planned), rel=0.02)
    lit = frames.any(axis=(1, 2))
    assert lit.sum() == 12 * done.exposure["turns"] == 12 * options.get("turns", lit.sum() / 12)
    assert (~lit).sum() >= 600 * 12 * rpm / 60


def test_frames_are_dimmed_as_the_video_is(planned, tmp_path):
    done = sipo.export(planned, tmp_path / "frames")
    turn = sum(np.asarray(Image.open(own), float).sum() for own in done.path.glob("*.png"))
    assert turn * done.exposure["turns"] == pytest.approx(light_of(planned), rel=0.01)


def test_too_few_turns_are_refused(planned, tmp_path):
    with pytest.raises(sipo.InputError, match=f"it needs {planned.exposure['turns']}"):
        sipo.export(planned, tmp_path / "a.mp4", turns=1)
    assert not list(tmp_path.iterdir())


def test_the_user_is_told_to_stop_the_player(planned, cli):
    assert "stop the player" in cli("export", planned.path.parent, "-o", "a.mp4")[1].lower()


def test_with_no_plan_an_export_lasts_as_long_as_the_slices_video(tmp_path):
    result = sipo.slice(ell(), tmp_path / "out", **JOB)
    done = sipo.export(result, tmp_path / "a.mp4")
    assert len(frames_of(done.path)) == len(frames_of(tmp_path / "out/part_7.5rpm.mp4")) == 12 * 15
