import errno
import io
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import sipo_astra as sipo
from sipo_astra.run import voxel_method
from sipo_astra.setup import memory
from sipo_astra.store import hdf
from sipo_astra.store.folder import locked
from tests.support.parts import SIPO, ell, tower

FIXTURES = Path(__file__).parents[1] / "fixtures"
QUIET = {"angles": 24, "report": False}


def assert_identical(one, other):
    assert (one.objective, one.lower_bound, one.iterations) == (
        other.objective,
        other.lower_bound,
        other.iterations,
    )
    assert np.array_equal(one.projections, other.projections)
    assert np.array_equal(one.multipliers, other.multipliers)


@pytest.fixture
def begun(tmp_path):
    """A stopped solve with two checkpoints."""
    sipo.solve(tower(), tmp_path / "out", max_iterations=50, **QUIET)
    sipo.resume(tmp_path / "out", max_iterations=70)
    return tmp_path / "out"


@pytest.mark.parametrize(
    ("target", "settings"),
    [
        (ell(), {"peak_cap": None}),
        (tower(), {}),
        (tower(4), {"formulation": "two-stage"}),
        (tower(4), {"inhibit": 0.35}),
        (tower(24, 14), {"psf_sigma": 0.6, "psf_size": 3, "gap": 0.02}),
        (tower(3), {"voxel_size": 1, "attenuation": 0.03, "black_level": 0.004}),
    ],
)
def test_a_resumed_solve_ends_bit_for_bit_where_an_unbroken_one_does(tmp_path, target, settings):
    unbroken = sipo.solve(target, **QUIET, **settings)
    stops = np.linspace(3, unbroken.iterations - 1, 7).astype(int)
    sipo.solve(target, tmp_path / "a", max_iterations=int(stops[0]), **QUIET, **settings)
    for stop in stops[1:]:
        assert sipo.resume(tmp_path / "a", max_iterations=int(stop)).iterations <= stop
    (tmp_path / "b").mkdir()
    shutil.copy(tmp_path / "a/checkpoint.h5", tmp_path / "b")  # it needs no other file
    assert_identical(sipo.resume(tmp_path / "b", max_iterations=None), unbroken)


def test_limits_are_kept_and_a_finished_job_is_left_alone(begun):
    written = (begun / "result.h5").stat().st_mtime_ns
    assert sipo.resume(begun).iterations == 70
    assert (begun / "result.h5").stat().st_mtime_ns == written
    assert sipo.resume(begun, max_iterations=None).status == "optimal"
    tighter = sipo.resume(begun, gap=0.002)
    assert tighter.status == "optimal" and tighter.gap <= 0.002


def start(folder, *more):
    np.save(folder / "part.npy", tower(12, 32))
    flags = "--angles", "48", "--no-report", "--gap", "1e-5", "--max-iterations", "800", *more
    process = subprocess.Popen(
        [*SIPO, "solve", "part.npy", "-o", "out", *flags],
        cwd=folder,
        stdout=subprocess.PIPE,
        text=True,
    )
    for line in process.stdout:
        if "iteration" in line:
            break
    return process


def wait_for(process, path):
    while not path.exists():
        assert process.poll() is None
        time.sleep(0.001)


@pytest.fixture(scope="module")
def unbroken():
    return sipo.solve(tower(12, 32), angles=48, gap=1e-5, max_iterations=800)


@pytest.mark.parametrize("moment", ["job.toml", ".partial-checkpoint.h5", "checkpoint.previous.h5"])
def test_kill_9_loses_nothing(tmp_path, unbroken, moment):
    with start(tmp_path, "--checkpoint-seconds", "600" if moment == "job.toml" else "0") as process:
        if moment.startswith(".partial"):
            wait_for(process, tmp_path / "out/checkpoint.h5")
        wait_for(process, tmp_path / "out" / moment)
        process.kill()
    assert_identical(sipo.resume(tmp_path / "out", checkpoint_seconds=600), unbroken)
    assert not list((tmp_path / "out").glob(".partial*"))


@pytest.mark.skipif(not hasattr(signal, "SIGUSR1"), reason="needs POSIX signals")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_signals_save_the_solve(tmp_path, unbroken, ending):
    with start(tmp_path) as process:
        process.send_signal(signal.SIGUSR1)
        wait_for(process, tmp_path / "out/checkpoint.h5")
        process.send_signal(ending)
        assert "sipo resume" in process.stdout.read()
    assert process.returncode == 130 and not (tmp_path / "out/result.h5").exists()
    so_far = sipo.export(tmp_path / "out", tmp_path / "so-far.npz")
    assert np.load(so_far.path)["patterns"].shape == (48, 14, 32)
    assert_identical(sipo.resume(tmp_path / "out"), unbroken)


def test_a_full_disk_keeps_the_last_good_files_and_is_told(begun, cli, monkeypatch):
    class Full(io.FileIO):
        def write(self, data):
            if self.tell() + len(data) > 20_000:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    before = {path.name: path.read_bytes() for path in begun.glob("*.h5")}
    with monkeypatch.context() as patch:
        patch.setattr(hdf, "_PatientFile", type("File", (hdf._PatientFile, Full), {}))
        status, printed = cli("resume", begun, "--max-iterations", 90)
    assert status == 2 and "No space left" in printed and "the last good one is kept" in printed
    assert {path.name: path.read_bytes() for path in begun.glob("*.h5")} == before
    assert sipo.resume(begun, max_iterations=None).status == "optimal"


@pytest.mark.parametrize("damage", ["cut", "empty", "gone", "values", "state", "header"])
def test_a_damaged_checkpoint_falls_back_on_the_one_before(begun, cli, damage):
    path = begun / "checkpoint.h5"
    data = bytearray(path.read_bytes())
    with h5py.File(path) as file:
        places = {"values": "slices/patterns/values", "state": "state"}
        at = file[places[damage]].id.get_chunk_info(0).byte_offset + 9 if damage in places else 70
    data[at] ^= 1
    path.write_bytes({"cut": data[: len(data) // 2], "empty": b""}.get(damage, data))
    if damage == "gone":
        path.unlink()
    status, printed = cli("resume", begun, "--max-iterations", "none")
    assert status == 0 and "the checkpoint before it" in printed
    assert_identical(sipo.load(begun), sipo.solve(tower(), **QUIET))


def test_with_no_sound_checkpoint_nothing_is_touched(begun, cli):
    for path in begun.glob("checkpoint*"):
        path.write_bytes(b"junk")
    status, printed = cli("resume", begun)
    assert status == 2 and "no sound checkpoint" in printed and sipo.load(begun).iterations == 70


@pytest.mark.parametrize(
    ("name", "command"), [("checkpoint.h5", "resume"), ("result.h5", "report")]
)
def test_a_newer_format_is_refused(begun, cli, name, command):
    with h5py.File(begun / name, "r+") as file:
        file.attrs["format_version"] = 99
    for other in {"checkpoint.h5", "checkpoint.previous.h5"} if name == "result.h5" else ():
        (begun / other).unlink()
    status, printed = cli(command, begun)
    assert status == 2 and "format_version 99" in printed


def test_a_changed_job_is_refused_but_its_limits_may_be_edited(begun):
    job = begun / "job.toml"
    job.write_text(job.read_text().replace("max_iterations = 70", "max_iterations = 90"))
    assert sipo.resume(begun).iterations == 90
    job.write_text(job.read_text().replace("angles = 24", "angles = 48"))
    with pytest.raises(sipo.InputError, match="angles is 48, but the checkpoint was made with 24"):
        sipo.resume(begun)


def test_one_process_at_a_time(begun):
    with locked(begun):
        done = subprocess.run([*SIPO, "resume", begun], capture_output=True, text=True)
        with pytest.raises(sipo.InputError, match="another sipo process"):
            sipo.solve(ell(), begun, overwrite=True)
    assert done.returncode == 2 and "another sipo process" in done.stderr


def test_slices_on_disk_give_the_same_result(tmp_path, monkeypatch):
    in_memory, spilled = sipo.solve(tower(), **QUIET), []
    monkeypatch.setattr(voxel_method, "plan_memory", lambda *_: memory.MemoryPlan(11, 11, 5000))
    result = sipo.solve(
        tower(), tmp_path, progress=lambda _: spilled.extend(tmp_path.glob(".slices-*/*")), **QUIET
    )
    assert_identical(result, in_memory)
    assert spilled and not list(tmp_path.glob(".slices-*"))


def test_a_job_that_cannot_fit_is_refused_with_what_would():
    with pytest.raises(
        sipo.InputError,
        match=r"needs .* 400 MiB is allowed; a grid about \d+ across .*--memory-limit \d+M",
    ):
        sipo.solve(np.stack([ell(2048)] * 2), memory_limit="400M")


def test_a_rerun_job_keeps_its_array_beside_it(begun, tmp_path):
    sipo.solve(begun / "job.toml", tmp_path / "again")
    shutil.rmtree(begun)
    assert np.array_equal(sipo.solve(tmp_path / "again/job.toml").target, tower())


def test_a_slices_files_still_open(tmp_path):
    folder = shutil.copytree(FIXTURES / "v3-surface", tmp_path / "out")
    stopped, resumed = sipo.load(folder).summary, sipo.resume(folder, max_iterations=None)
    assert (stopped["status"], stopped["iterations"], resumed.status) == ("stopped", 60, "optimal")
    assert 1 < stopped["window"] <= resumed.window_bound


def test_files_with_the_oxygen_kernel_still_open(tmp_path):
    folder = shutil.copytree(FIXTURES / "v4", tmp_path / "out")
    stopped = sipo.load(folder)
    assert (stopped.status, stopped.iterations) == ("stopped", 30)
    assert not any("slice it again" in warning for warning in stopped.warnings)
    opened = sipo.load(folder / "checkpoint.h5")
    ours, theirs = (own.projections / own.projections.max() for own in (opened, stopped))
    np.testing.assert_allclose(ours, theirs, atol=1e-6)
    # A checkpoint's window is measured on today's points, which are denser in the creases.
    assert (stopped.window, opened.window) == pytest.approx((1.1767, 1.1725), abs=1e-3)
    resumed = sipo.resume(folder, max_iterations=None)
    assert resumed.status == "optimal" and stopped.window < resumed.window <= resumed.window_bound


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_files_of_every_version_still_open(tmp_path, version):
    folder = shutil.copytree(FIXTURES / version, tmp_path / version)
    result = sipo.load(folder / "result.h5")
    assert (result.status, result.iterations, result.projections.shape) == (
        "stopped",
        75,
        (16, 5, 12),
    )
    assert sipo.evaluate(result)["objective"] == pytest.approx(result.objective, rel=1e-6)
    assert sipo.load(folder / "checkpoint.h5").objective == pytest.approx(
        result.objective, rel=1e-5
    )
    resumed, fresh = (
        sipo.resume(folder, max_iterations=None),
        sipo.solve(FIXTURES / version / "job.toml", max_iterations=None),
    )
    assert resumed.status == fresh.status == "optimal"
    assert resumed.lower_bound <= fresh.objective and fresh.lower_bound <= resumed.objective
