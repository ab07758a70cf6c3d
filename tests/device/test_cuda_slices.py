"""What a slice asks of a GPU, counted on the doubles."""

import inspect

import numpy as np
import pytest
import trimesh

import sipo_astra as sipo
from sipo_astra.device.communicator import Communicator
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.job.settings import Budget
from sipo_astra.operators.points.operator import PointOperator
from sipo_astra.pdhg.iteration import Pdhg
from sipo_astra.printing import exposure_plan
from sipo_astra.run import surface_method
from sipo_astra.run.backend_choice import open_gpu
from sipo_astra.run.hardware import Hardware
from sipo_astra.setup.memory import MemoryPlan
from sipo_astra.surface import far_limits, sampling
from sipo_astra.surface.phases.fitting import Fitting
from tests.support import fake_cupy, reference
from tests.support.fake_cupy import launches, transfers
from tests.support.parts import ell, tower

WIDE = {"angles": 24, "backend": "cuda", "max_iterations": 40}


def counted(monkeypatch, owner, name, counters):
    """What each call adds to the counters."""
    original, changes = getattr(owner, name), []

    def watched(*arguments):
        before, found = counters(), original(*arguments)
        changes.append(np.subtract(counters(), before))
        return found

    monkeypatch.setattr(owner, name, watched)
    return changes


def test_a_wide_slab_plans_each_transform_once(doubles, monkeypatch):
    fft, used = doubles().cupy.fft, []
    fft.size = 4  # CuPy keeps 16, and a real job has more
    made = counted(monkeypatch, Pdhg, "run", lambda: used.append(dict(fft.plans)) or fft.made)
    sipo.slice(reference.disc(130, 55), **WIDE)
    assert len(used[-1]) > 4 and max(made) <= len(used[-1])


def test_an_epoch_moves_and_launches_only_so_much(doubles, monkeypatch):
    doubles()
    inner = counted(monkeypatch, Pdhg, "run", lambda: (transfers.count, launches.count))
    epochs = counted(monkeypatch, Fitting, "advance", lambda: (transfers.count, transfers.bytes))
    sizes = []
    original = Pdhg.__post_init__
    monkeypatch.setattr(Pdhg, "__post_init__", lambda own: sizes.append(own) or original(own))
    sipo.slice(tower(8, 20), **WIDE)
    patterns = 4 * sizes[-1].patterns.anchor.size
    assert inner[-1][0] == 0 and inner[-1][1] / 20 < 70
    assert epochs[-2][0] < 50 and epochs[-2][1] < 2.2 * patterns  # there and back, and scalars


@pytest.mark.parametrize("error", [fake_cupy.CuFFTError, fake_cupy.OutOfMemoryError])
def test_a_failure_of_the_card_leaves_a_checkpoint_for_the_cpu(doubles, cli, error):
    fft, calls = doubles().cupy.fft, iter(range(10**6))
    original = fft.rfft

    def failing(*arguments, **options):
        if next(calls) > 40:
            raise error("no room")
        return original(*arguments, **options)

    fft.rfft = failing
    np.save("part.npy", ell())
    status, said = cli("slice", "part.npy", "-o", "a", "--angles", 24, "--gap", 0.1)
    assert status == 2 and "(no room); go on with: sipo resume a --backend cpu" in said
    assert sipo.resume("a", backend="cpu", report=False).status == "optimal"


@pytest.mark.parametrize("resin", [{"diffusion": 0.01}, {"diffusion": 0.002, "lens_blur": 0.07}])
def test_the_chemistry_runs_on_the_gpu_and_agrees(gpu, monkeypatch, resin):
    job = {"angles": 24, "voxel_size": 1, "print_seconds": 30} | resin
    wanted = sipo.slice(tower(4, 14), backend="cpu", max_iterations=20, **job).simulated
    on_host = counted(monkeypatch, CpuBackend, "deplete", lambda: 0)
    found = sipo.slice(tower(4, 14), backend="cuda", max_iterations=20, **job).simulated
    assert len(on_host) == 1  # the trial of the card
    for name in ("window", "wrong"):
        assert found[name] == pytest.approx(wanted[name], abs=0.01)


def test_a_job_with_a_lamp_a_video_and_a_report_leaves_the_host_only_its_checks(
    doubles, monkeypatch, tmp_path
):
    doubles((8 << 30,))
    on_host, original = [], PointOperator.__init__

    def noted(operator, backend, printers, fields, span, dtype=np.float32):
        if backend.name == "cpu" and dtype is np.float32:
            on_host.append(inspect.currentframe().f_back.f_globals["__name__"])
        original(operator, backend, printers, fields, span, dtype)

    hardware = Hardware.chosen(Budget(backend="cuda"), Communicator())  # with its trial of the card
    monkeypatch.setattr(Hardware, "chosen", lambda *_: hardware)
    monkeypatch.setattr(PointOperator, "__init__", noted)
    plans = counted(monkeypatch, exposure_plan, "simulate_curing", lambda: 0)
    before = transfers.arrays, transfers.bytes, transfers.count
    # This lamp is too weak for the time that was asked, so the plan simulates the print anew.
    lamp = {"intensity": 2, "resin_dose": 100, "print_seconds": 20}
    job = {"printer": "opencal", "voxel_size": 1.28, "angles": 24, "max_iterations": 40}
    trimesh.creation.box((5.12, 5.12, 3.84)).export(part := tmp_path / "box.stl")
    result = sipo.slice(part, tmp_path, **job, **lamp)
    assert plans and set(on_host) == {"sipo_astra.printing.spot_check"}
    assert list(tmp_path.glob("*.mp4")) and (tmp_path / "report.html").exists()
    count, moved, every = np.subtract((transfers.arrays, transfers.bytes, transfers.count), before)
    assert result.exposure and count < 400 and moved < 56 << 20  # most of it tables, and the plan
    assert every < 1100  # each one waits for the card, however small


def _with_slabs(monkeypatch, tmp_path):
    plan = MemoryPlan(24, 24, 1 << 30)
    monkeypatch.setattr(surface_method, "plan_surface_memory", lambda *_: plan)
    return np.stack([ell(10)] * 40), {}


def _with_far_draws(monkeypatch, tmp_path):
    monkeypatch.setattr(sampling, "_MOST_FAR_POINTS", 100)
    monkeypatch.setattr(far_limits, "most_filled", lambda _: 600)
    trimesh.creation.box((5, 4, 3)).export(tmp_path / "box.stl")
    return tmp_path / "box.stl", {"voxel_size": 1, "vial_diameter": 17}


def _with_several_doses(monkeypatch, tmp_path):
    return reference.disc(26, 10) * np.where(np.arange(26) < 13, 0.5, 0.7), {"least_dose": 0.9}


@pytest.mark.parametrize("make", [_with_slabs, _with_far_draws, _with_several_doses])
def test_a_gpu_resumes_a_slice_to_the_window_of_the_cpu(gpu, monkeypatch, tmp_path, make):
    part, job = make(monkeypatch, tmp_path)
    job |= {"angles": 16, "gap": 0.1, "report": False}
    wanted = sipo.slice(part, backend="cpu", **job)
    sipo.slice(part, tmp_path / "out", backend="cuda", max_iterations=30, **job)
    found = sipo.resume(tmp_path / "out", backend="cuda", max_iterations=None)
    assert (found.backend, found.status) == ("cuda", "optimal")
    assert found.window <= wanted.window_bound and wanted.window <= found.window_bound


def test_a_limit_on_cupys_memory_counts_as_the_cards(doubles):
    pool = doubles().cupy.get_default_memory_pool()
    backend = open_gpu(None)[0]
    pool.get_limit = lambda: 1 << 20
    assert backend.free_bytes() == 1 << 20
