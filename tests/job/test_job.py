import numpy as np
import pytest

import sipo_astra as sipo
from sipo_astra.job.loading import load_printer, make_job, presets
from tests.support.parts import ell


@pytest.mark.parametrize(
    ("target", "settings", "cause"),
    [
        (np.zeros((8, 8)), {}, "target is empty"),
        (ell() * np.nan, {}, "NaN"),
        (ell() * -0.5, {}, "negative"),
        (ell() * 0.001, {}, "outside the resin's range"),
        (np.ones(8), {}, r"expected a \(y, x\)"),
        (None, {}, "no target"),
        ("absent.stl", {}, "absent.stl: no such file"),
        (ell() * 0.95, {"tolerance": 0.1}, "tolerance: allows a response of 1.045"),
        (ell(), {"angels": 3}, "unknown setting 'angels'; did you mean 'angles'"),
        (ell(), {"angles": 0}, "angles: expected a count"),
        (ell(), {"gap": float("nan")}, "gap: "),
        (ell(), {"band": "wide"}, "band: expected 'all'"),
        (ell(), {"band": "psf"}, "needs a PSF"),
        (ell(), {"voxel_size": -0.1}, "voxel_size: expected greater than 0, got -0.1"),
        (ell(), {"psf_sigma": 1, "psf_size": 4}, "psf_size: expected an odd"),
        (ell(), {"psf": -np.ones((3, 3))}, "psf: expected finite values of 0 or more"),
        (ell(), {"tolerance": 0.1, "inhibit": 0.2}, "inhibit: not used by the tolerance"),
        (ell(), {"formulation": "inhibition"}, "needs this threshold"),
        (ell(), {"inhibit": 1.5}, "inhibit: 1.5 is outside"),
        (ell(), {"attenuation": 0.1}, "needs --voxel-size"),
        (ell(), {"resolution": 64}, "meshes only"),
        (ell(), {"printer": "opencall"}, "did you mean 'opencal'"),
        (ell(), {"voxel_weights": np.ones((3, 3))}, "voxel_weights: its shape"),
        (ell(), {"memory_limit": "lots"}, "such as 4G"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(tmp_path, target, settings, cause):
    with pytest.raises(sipo.InputError, match=cause):
        sipo.solve(target, tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "written", [r'"new parts\été.NPY"', r'"new parts\\été.NPY"', r"'new parts\été.NPY'"]
)
def test_a_job_file_as_people_save_it(tmp_path, encoding, written):
    (tmp_path / "new parts").mkdir()
    with (tmp_path / "new parts/été.NPY").open("wb") as file:
        np.save(file, ell())
    (tmp_path / "JOB.TOML").write_bytes(
        f'target = {written}\r\npeak-cap = "none"\r\n'.encode(encoding)
    )
    assert make_job(tmp_path / "JOB.TOML", {}).peak_cap is None
    assert np.array_equal(sipo.voxelize(tmp_path / "JOB.TOML").target[0], ell())


def test_keywords_win_over_the_file_and_that_over_its_printer(tmp_path):
    (tmp_path / "mine.toml").write_text(
        "width = 8\nheight = 8\npixel_size = 1\nattenuation = 1\nblack_level = 0.01"
    )
    (tmp_path / "job.toml").write_text(
        'target = "a.stl"\nprinter = "mine.toml"\nattenuation = 2\nresolution = 64'
    )
    job = make_job(tmp_path / "job.toml", {"voxel_size": 0.5})
    assert (job.black_level, job.attenuation, job.resolution, job.voxel_size) == (
        0.01,
        2,
        None,
        0.5,
    )


def test_the_saved_job_reruns_the_solve_after_a_move(tmp_path):
    settings = {
        "angles": [0, 20, 70, 100, 150],
        "peak_cap": None,
        "psf": np.eye(3) + 1,
        "max_iterations": 60,
    }
    first = sipo.solve(ell(), tmp_path / "a", report=False, **settings).projections
    (tmp_path / "a").rename(tmp_path / "b")
    assert np.array_equal(sipo.solve(tmp_path / "b/job.toml").projections, first)
    assert sipo.resume(tmp_path / "b").iterations == 60


def test_every_preset_loads():
    assert [load_printer(name).name for name in presets()] == ["opencal", "research-dmd"]
