import imageio_ffmpeg
import numpy as np
import pytest
import trimesh
from PIL import Image

import sipo_astra as sipo
from sipo_astra.physics.light.rounding import Rounding
from sipo_astra.printing.plain_exposure import exposure
from tests.support import reference
from tests.support.parts import ell, tower

PRINTER = {"width": 120, "height": 90, "pixel_size": 0.08}


def frames_in(folder):
    return np.array([Image.open(path) for path in sorted(folder.glob("*.png"))])


def rounding_loss(result, steps):
    """The share of its separation that a result may lose to rounding, at three sigma.

    A pixel's error is its own rounding less the one carried to it, so its variance is a sixth of a
    step squared. A dose is the mean over the angles. Which way each pixel rounds depends on the
    last bits of the patterns, and so on the CPU.
    """
    sigma = result.metrics["peak"] / steps / np.sqrt(6 * len(result.angles_deg))
    return 3 * sigma * np.hypot(1, result.metrics["psr_f_vial"])


@pytest.mark.parametrize("bits", [8, 16])
def test_plain_frames_are_the_patterns_and_keep_the_separation(solved, tmp_path, bits):
    done = sipo.export(solved, tmp_path / "frames", bits=bits)
    frames, top = frames_in(done.path)[:, ::-1], 2**bits - 1
    assert np.abs(frames - solved.projections / solved.projections.max() * top).max() <= 1.001
    assert len(np.unique(frames)) > (256 if bits == 16 else 50)
    dose = (
        reference.volume_matrix(solved.target.shape, solved.angles_deg)
        @ frames.transpose(1, 0, 2).ravel()
    )
    gel = solved.target.ravel() > 0
    assert done.separation_after == pytest.approx(dose[gel].min() / dose[~gel].max(), rel=1e-6)
    assert done.separation_after > done.separation_before * (1 - rounding_loss(solved, top))


def test_rounding_errors_do_not_add_up_and_dark_stays_dark():
    wanted = np.tile([0.0, 0.013, 0.5004], (400, 1))
    levels = np.linspace(0, 1, 16) ** 2.2
    shown = levels[np.array(list(Rounding(levels).indices(wanted)))]
    np.testing.assert_allclose(shown.mean(axis=0), wanted[0], atol=2e-4)
    assert not shown[:, 0].any()


def test_frames_are_at_true_scale_and_placed_as_asked(solved, tmp_path):
    plain = frames_in(sipo.export(solved, tmp_path / "a", printer=PRINTER, bits=16).path)
    wanted = solved.projections[:, ::-1] / solved.projections.max()
    np.testing.assert_allclose(plain[:, 34:57:3, 25:95:3] / 65535, wanted, atol=1e-4)
    placing = {"offset": (5, 2), "mirror": True, "turn": 180, "direction": "ccw", "gamma": 2.2}
    done = sipo.export(solved, tmp_path / "b", printer=PRINTER, bits=16, **placing)
    moved = np.roll(plain, (-2, 5), axis=(1, 2))[-np.arange(60), ::-1]
    np.testing.assert_allclose((frames_in(done.path) / 65535) ** 2.2, moved / 65535, atol=1e-4)
    assert done.separation_after == pytest.approx(done.separation_before, rel=1e-4)
    with pytest.raises(sipo.InputError, match="do not fit the frame"):
        sipo.export(solved, tmp_path / "c", printer=PRINTER, offset=(50, 0))


@pytest.mark.parametrize(("direction", "attenuation"), [("ccw", 0), ("cw", 0), ("ccw", 0.06)])
def test_a_handed_part_prints_with_the_same_hand(tmp_path, direction, attenuation):
    """A projector shines along +y at a turning vial, and its picture's right is +x."""
    result = sipo.solve(ell(), angles=60, voxel_size=1, attenuation=attenuation)
    frames = frames_in(sipo.export(result, tmp_path / "frames", direction=direction).path)[:, 0]
    axis = np.arange(20) - 9.5
    dose = np.zeros((20, 20))
    for number, frame in enumerate(frames):
        lab = (axis + 1j * axis[:, None]) * np.exp(
            (1j if direction == "ccw" else -1j) * number * np.pi / 30
        )
        depth = lab.imag + np.sqrt((9.5**2 - lab.real**2).clip(0))
        dose += np.interp(lab.real, axis, frame) * np.exp(-attenuation * depth)
    dose *= reference.disc(20)
    assert any(dose[part].min() > 1.15 * dose[~part].max() for part in (ell(), np.rot90(ell(), 2)))


def test_a_video_that_opencal_plays(tmp_path):
    result = sipo.solve(tower(3, 24), printer="opencal", angles=40, voxel_size=0.4, gap=0.05)
    done = sipo.export(result, tmp_path / "part.MP4", rpm=6, turns=2)
    reader = imageio_ffmpeg.read_frames(str(done.path))
    about = next(reader)
    assert done.path.name == "part_6rpm.mp4"
    assert (about["codec"], about["size"], about["fps"]) == ("h264", (1080, 1920), 4)
    assert about["pix_fmt"].startswith("yuv420p")
    ranges = np.array(
        [(data.min(), data.max()) for data in (np.frombuffer(f, np.uint8) for f in reader)]
    )
    assert len(ranges) == 80 and ranges.min() == 0 and ranges.max() == 255
    loss = rounding_loss(result, 219)
    assert loss < 0.013 and done.separation_after == pytest.approx(done.separation_before, rel=loss)
    with pytest.raises(sipo.InputError, match="OpenCAL"):
        sipo.export(result, tmp_path / "recording.mp4")
    assert sipo.export(result, tmp_path / "q_7.5rpm.mp4", turns=1).path.name == "q_7.5rpm.mp4"


def test_a_video_of_an_odd_grid(tmp_path):
    done = sipo.export(sipo.solve(tower(3, 21), angles=60), tmp_path / "-a;b.mp4")
    assert done.separation_after == pytest.approx(done.separation_before, rel=0.01)


def test_peers_layouts_and_frames_score_as_the_result_does(solved, tmp_path):
    paths = [
        sipo.export(solved, tmp_path / "a.npz").path,
        sipo.export(solved, tmp_path / "b.npz", layout="vamtoolbox").path,
        sipo.export(solved, tmp_path / "frames", bits=16).path,
    ]
    assert np.load(paths[0])["patterns"].shape == (60, 8, 24)
    assert np.load(paths[1])["sinogram"].shape == (24, 60, 8)
    for patterns in (*paths, solved.path.parent, 3 * solved.projections):
        assert sipo.evaluate(patterns, against=solved)["gap"] == pytest.approx(solved.gap, abs=1e-4)
    placed = sipo.export(solved, tmp_path / "placed", printer=PRINTER | {"mirror": True})
    scores = sipo.evaluate(
        placed.path, solved.target, voxel_size=0.24, printer=PRINTER | {"mirror": True}
    )
    assert scores["metrics"]["psr_f_vial"] == pytest.approx(placed.separation_after, rel=1e-5)


def test_ideal_patterns_fail_in_a_real_vial(solved):
    assert sipo.evaluate(solved, vial_diameter=8, resin_index=1.5)["metrics"]["psr_f_vial"] < 1
    assert solved.metrics["psr_f_vial"] > 1.05


def test_the_cured_part_is_the_target(tmp_path):
    result = sipo.slice(np.stack([ell(24)] * 6 + [0 * ell(24)] * 3), angles=60, voxel_size=0.24)
    mesh = trimesh.load(sipo.export(result, tmp_path / "cured.stl").path)
    z, y, x = np.argwhere(result.target).mean(axis=0)
    assert mesh.volume == pytest.approx((result.target > 0).sum() * 0.24**3, rel=0.35)
    np.testing.assert_allclose(mesh.center_mass / 0.24, [x - 11.5, y - 11.5, z + 0.5], atol=0.5)


def test_exposure_by_hand():
    times = exposure(
        white=4, gel_point=0.5, gel_least=0.5, void_most=0.4, resin_dose=50, intensity=10, rpm=12
    )
    wanted = {
        "seconds": 45,
        "shortest_seconds": 40,
        "longest_seconds": 50,
        "turns": 9,
    }
    assert times == pytest.approx(wanted)
    assert exposure(4, 0.5, 0.5, 0.4, 50, 10, rpm=1)["turns"] is None


def test_nothing_is_overwritten_unasked(solved, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(sipo.InputError, match="--overwrite"):
        sipo.export(solved, tmp_path)
    sipo.export(solved, tmp_path, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "mine" and len(frames_in(tmp_path)) == 60


def test_calibration(tmp_path):
    folder = sipo.calibrate(tmp_path / "align", printer=PRINTER, offset=(7, 0))
    assert np.flatnonzero(np.asarray(Image.open(folder / "axis.png"))[0]).tolist() == [66, 67]
    part = sipo.voxelize(folder / "handed.stl", voxel_size=0.5).target
    assert list(np.ptp(np.argwhere(part), axis=0) + 1) == [9, 12, 18]
