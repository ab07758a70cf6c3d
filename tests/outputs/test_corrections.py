"""A printer's measured errors: frames are played on a separate model of that printer."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, sparse

import sipo_astra as sipo
from sipo_astra.setup.model import build_model
from tests.support import reference
from tests.support.parts import ell
from tests.support.real_print import BALLS, USUAL, pixel_light, two_balls

PRINTER = {"width": 48, "height": 32, "pixel_size": 1.0}
LIGHT = np.linspace(1, 0.4, 48) * np.linspace(0.7, 1, 32)[:, None]  # the top row first
ERRORS = {"axis_offset": 2.4, "axis_tilt": 4, "wobble": 5, "wobble_phase": 40}


def frames_in(folder):
    return np.array([Image.open(path) for path in sorted(folder.glob("*.png"))], float)


def seen_by_the_vial(frames):
    """(frame, row, column) from the top left, about the axis of a printer with those errors."""
    down, right = np.indices((32, 48)) - np.array([15.5, 23.5])[:, None, None]
    tilt, turns = np.radians(4), (np.arange(len(frames)) + 0.5) / len(frames)
    swings = 2.4 + 5 * np.sin(2 * np.pi * turns + np.radians(40))
    x, y = right * np.cos(tilt) - down * np.sin(tilt), down * np.cos(tilt) + right * np.sin(tilt)
    return np.array([
        ndimage.map_coordinates(frame * LIGHT, [y + 15.5, x + swing + 23.5], order=1)
        for frame, swing in zip(frames, swings, strict=True)
    ])  # fmt: skip


@pytest.mark.parametrize("playback", [{}, {"direction": "ccw", "mirror": True}])
def test_corrected_frames_give_the_vial_what_a_true_printer_would(sliced, tmp_path, playback):
    printer, flip = PRINTER | playback, -1 if playback else 1
    true = sipo.export(sliced, tmp_path / "a", printer=printer, bits=16)
    done = sipo.export(sliced, tmp_path / "b", printer=printer | ERRORS, flat_field=LIGHT, bits=16)
    wanted, found = (
        frames_in(true.path)[..., ::flip],
        seen_by_the_vial(frames_in(done.path)[..., ::flip]),
    )
    for one, other in zip(wanted, found, strict=True):
        np.testing.assert_allclose(*map(ndimage.center_of_mass, (one, other)), atol=0.03)
    assert np.ptp(found.sum(axis=(1, 2)) / wanted.sum(axis=(1, 2))) < 0.005
    assert 0.9 * true.separation_after < done.separation_after < true.separation_after


def window_of_frames(result, folder):
    """As a sum over the projector's pixels, at points on the surfaces of the tolerance."""
    points = np.random.default_rng(0).uniform(-1, 1, (200_000, 3)) * [8, 8, 6]
    depths = build_model(result._inputs).domain.shape.depth(points.astype("f"), 3)[0]
    near = np.abs(np.abs(depths) - 1.015) < 0.015
    (x, y, z), frames, doses = points[near].T, frames_in(folder) * LIGHT, np.zeros((5, near.sum()))
    for (blur, offset), dose in zip(USUAL, doses, strict=True):
        for time in np.arange(-1, 3 * len(frames) - 1) / 3:
            theta, tilt, frame = 2 * np.pi * time / len(frames), np.radians(4), round(time)
            across = offset - x * np.cos(theta) - y * np.sin(theta)
            swing = 2.4 + 5 * np.sin(2 * np.pi * (frame + 0.5) / len(frames) + np.radians(40))
            right, up = (
                across * np.cos(tilt) + z * np.sin(tilt),
                z * np.cos(tilt) - across * np.sin(tilt),
            )
            rows = pixel_light(-up, 32, blur) @ frames[frame]
            dose += (rows * pixel_light(right + swing, 48, blur)).sum(axis=1)
    return doses[:, depths[near] > 0].min() / doses[:, depths[near] < 0].max()


def test_slice_foresees_what_its_corrected_frames_print(tmp_path):
    printer = PRINTER | ERRORS | {"flat_field": LIGHT}
    result = sipo.slice(two_balls, tmp_path, printer=printer, peak_cap=4, gap=0.1, **BALLS)
    assert result.status == "optimal" and result.simulated["time"] <= 4.1
    peak = result.simulated["time"] * result.simulated["threshold"]
    assert peak <= 4 * result.summary["reference_dose"] * (1 + 1e-6)
    solved_for = build_model(result._inputs).printers.scenarios[0]
    assert solved_for.blur_across == pytest.approx(np.sqrt(0.09 + 1 / 6), abs=0.02)
    assert window_of_frames(result, tmp_path / "frames") == pytest.approx(
        result.simulated["window"], rel=0.04
    )
    done = sipo.export(result, tmp_path / "again")
    assert done.separation_after == pytest.approx(result.simulated["window"], rel=0.03)
    assert np.array_equal(frames_in(done.path), frames_in(tmp_path / "frames"))


def test_a_flat_field_is_a_cap_for_each_pixel(tmp_path):
    light = np.linspace(0.3, 1, 20)[None]
    result = sipo.solve(
        ell(), tmp_path, angles=24, flat_field=light, peak_cap=2, gap=0.003, report=False
    )
    # Seen along the light, the patterns' columns run to the left. A pixel gets its dimmer edge's.
    whites = np.interp(np.arange(20)[::-1] / 20, np.linspace(0, 1, 20), light[0].round(3))
    matrix = reference.volume_matrix((1, 20, 20), result.angles_deg)
    best = reference.optimum(matrix @ sparse.diags(np.tile(whites, 24)), result.target, cap=2)
    reference.assert_brackets(result, best, 0.003)
    assert best > 1.02 * reference.optimum(matrix, result.target, cap=2)
    np.testing.assert_allclose(reference.dose_of(result), result.dose, atol=1e-5)
    frames = frames_in(sipo.export(result, tmp_path / "frames", bits=16).path)
    assert (
        frames[..., 3:6].max() > 0.9 * frames.max() > 0.85 * 65535
    )  # its dim side is used in full
    assert sipo.resume(tmp_path).objective == result.objective
    again = sipo.solve(tmp_path / "job.toml")
    assert again.objective == pytest.approx(result.objective, rel=1e-6)


def test_a_video_keeps_pace_with_the_motor(solved, tmp_path):
    import imageio_ffmpeg

    path = sipo.export(solved, tmp_path / "a.mp4", rpm=6, speed_factor=1.012).path
    frames = imageio_ffmpeg.read_frames(str(path))
    assert next(frames)["fps"] == pytest.approx(6.072, abs=0.005)
    frames.close()
