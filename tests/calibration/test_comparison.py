"""A print on a printer that is not as it was told, scanned in any pose by separate code."""

import json
import shlex
import tomllib

import numpy as np
import pytest
import tifffile
import trimesh
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage.measure import marching_cubes

import sipo_astra as sipo
from sipo_astra.job.loading import make_job
from tests.support import sequence_print

PIXEL, CELL, VOXEL = 0.25, 0.125, 0.16
ARMS = [[-2.2, -1.8, -1.5], [2.2, -0.5, -0.3]], [[-2.2, -1.8, -1.5], [-0.9, 1.8, -0.3]]
POST = [[-2.2, -1.8, -1.5], [-0.9, -0.5, 1.5]]
AXES = [np.arange(-half, half + 0.01, CELL) for half in (2.25, 3, 3)]
TRUE = {"exposure": 1.1, "axis_offset": 0.3, "diffusion": 0.0012, "shrinkage": 0.03}


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    """The folder, and the levels of its print."""
    folder = tmp_path_factory.mktemp("printed")
    boxes = [trimesh.creation.box(bounds=bounds) for bounds in (*ARMS, POST)]
    trimesh.util.concatenate(boxes).export(folder / "part.stl")
    printer = {"width": 36, "height": 24, "pixel_size": PIXEL, "vial_diameter": 8, "rpm": 30}
    job = {"intensity": 15, "resin_dose": 40, "diffusion": 0.001, "angles": 36, "peak_cap": 5}
    sipo.slice(
        folder / "part.stl", folder / "out", printer=printer, as_placed=True, report=False, **job
    )
    white = 40 / 15 / TRUE["exposure"]
    levels = sequence_print.cured(
        folder / "out/frames", AXES, white, TRUE["diffusion"], axis_offset=TRUE["axis_offset"]
    )
    return folder / "out", levels


def scan(path, levels, hand=1, holder=False):
    random, size = np.random.default_rng(0), 56
    step = (
        hand
        * Rotation.random(random_state=3).as_matrix()
        * VOXEL
        / 2
        / CELL
        / (1 - TRUE["shrinkage"])
    )
    corner = (np.array(levels.shape) - 1) / 2 - step @ np.full(3, size - 0.5)
    solid = ndimage.affine_transform(levels, step, corner, (2 * size,) * 3, order=1, cval=-1) > 0
    density = solid.reshape(size, 2, size, 2, size, 2).mean(axis=(1, 3, 5))
    if holder:
        z, y, x = np.argwhere(density == 1)[0]
        density[:z, y - 1 : y + 2, x - 1 : x + 2] = density[-5:-2, 3:6, 3:6] = 1
    greys = 500 + 2000 * (
        ndimage.gaussian_filter(density, 0.7) + random.normal(0, 0.05, density.shape)
    )
    sizes = {
        "resolution": (1 / VOXEL,) * 2,
        "metadata": {"spacing": VOXEL, "unit": "mm", "axes": "ZYX"},
    }
    tifffile.imwrite(path, greys.clip(0).astype("u2"), imagej=True, **sizes)
    return path


def test_the_causes_are_found_and_go_into_the_next_job(printed, cli, tmp_path):
    folder, levels = printed
    status, told = cli("compare", folder, scan(tmp_path / "a.tif", levels, holder=True), "-o", "m")
    found = json.loads((tmp_path / "m/comparison.json").read_text())
    fitted = {name: cause["value"] for name, cause in found["fitted"].items()}
    assert status == 0 and "holder" in told and not found["mirrored"] and not found["lost"]
    assert fitted["exposure"] == pytest.approx(TRUE["exposure"], rel=0.03)
    assert fitted["shrinkage"] == pytest.approx(TRUE["shrinkage"], abs=0.005)
    # With no attenuation, nothing tells the side.
    assert abs(fitted["axis_offset"]) == pytest.approx(TRUE["axis_offset"], abs=0.15 * PIXEL)
    assert found["model_misses"]["share"] < 0.03 < found["wrong"] < 0.3
    again = make_job(shlex.split(found["command"])[2], {})
    assert again.resin_dose == pytest.approx(40 / fitted["exposure"], rel=1e-3)
    assert abs(again.axis_offset - TRUE["axis_offset"]) < again.axis_error
    assert tomllib.loads((tmp_path / "m/printer.toml").read_text())["rpm"] == 30
    larger, first = (
        np.ptp(np.argwhere(sipo.voxelize(job, voxel_size=0.04).target), axis=0)
        for job in ("m/job.toml", folder / "job.toml")
    )
    np.testing.assert_allclose(larger * (1 - fitted["shrinkage"]), first, atol=1.5)


def test_a_mirrored_print_is_told_from_its_surface(printed, tmp_path):
    folder, levels = printed
    corners, faces = marching_cubes(levels, 0, spacing=(CELL,) * 3)[:2]
    trimesh.Trimesh(corners, faces).export(tmp_path / "a.stl")  # (z, y, x) is the other hand
    found = sipo.compare(folder, tmp_path / "a.stl", tmp_path / "m")
    assert found["mirrored"] and "direction" in " ".join(found["warnings"])


def test_another_part_and_a_cut_scan_are_refused(printed, tmp_path):
    folder, levels = printed
    z, y, x = np.meshgrid(*AXES, indexing="ij")
    with pytest.raises(sipo.InputError, match="no print of this part"):
        sipo.compare(
            folder, scan(tmp_path / "a.tif", 1.9 - np.sqrt(x * x + y * y + z * z)), tmp_path / "m"
        )
    np.save(tmp_path / "b.npy", levels[:, :, :-15] > 0)
    with pytest.raises(sipo.InputError, match="cuts the part off"):
        sipo.compare(folder, tmp_path / "b.npy", tmp_path / "m", voxel_size=CELL)
    assert not (tmp_path / "m").exists()
