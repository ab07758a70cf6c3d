import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sipo_astra as sipo
from sipo_astra.device.communicator import Communicator
from tests.support.parts import SIPO, ell, tower

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
pytestmark = pytest.mark.skipif(not MPIEXEC, reason="needs mpiexec, from the 'mpi' extra")
# The ranks share this worker's core, so a waiting one must not spin.
SHARED_CORE = {
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
BLUR = {"psf_sigma": 0.7}


def on_ranks(count, folder, *command):
    words = [MPIEXEC, "-n", count, *command]
    return subprocess.run(
        list(map(str, words)), cwd=folder, env=os.environ | SHARED_CORE, capture_output=True,
        text=True, timeout=240,
    )  # fmt: skip


def command(folder, name, target, settings):
    np.save(folder / f"{name}.npy", target)
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]
    return ["solve", f"{name}.npy", "-o", str(name), "--no-report", *flags]


def solve_on(count, folder, target, **settings):
    return on_ranks(count, folder, *SIPO, *command(folder, "out", target, settings))


def solve_all_on(count, folder, jobs):
    """In one launch, which takes longer than most of these solves."""
    commands = [command(folder, number, *job) for number, job in enumerate(jobs)]
    script = f"from sipo_astra.cli.main import run; assert not any(map(run, {commands}))"
    done = on_ranks(count, folder, sys.executable, "-c", script)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count(f"{count} ranks") == len(jobs)
    return [sipo.load(folder / str(number)) for number in range(len(jobs))]


def assert_agree(one, other):
    assert one.status == other.status == "optimal"
    assert one.lower_bound <= other.objective and other.lower_bound <= one.objective


ON_TWO = [
    (tower(4), {"tolerance": 0.1}),
    (tower(16, 12), BLUR),
    (ell(), {}),  # a rank with nothing to do
    (tower(4), {"voxel_size": 1, "pixel_size": "1,0.7", "attenuation": 0.02}),
    (tower(4, 14), {"voxel_size": 1, "throw_distance": 40, "aperture": 2}),
]
ON_THREE = [(tower(1, 14), BLUR)]  # a halo that spans two ranks


@pytest.mark.parametrize(("ranks", "jobs"), [(2, ON_TWO), (3, ON_THREE)])
def test_ranks_reach_what_one_process_does(tmp_path, ranks, jobs):
    jobs = [(target, {"angles": 24, "gap": 0.02, **settings}) for target, settings in jobs]
    for shared, (target, settings) in zip(solve_all_on(ranks, tmp_path, jobs), jobs, strict=True):
        assert_agree(shared, sipo.solve(target, **settings))


def test_ranks_slice_as_one_process_does(tmp_path):
    plain = {"angles": 24, "formulation": "surface"}
    cells = plain | {"voxel_size": 1, "vial_diameter": 15, "scattering": 0.05}
    graded = np.pad(np.tile(np.repeat([0.4, 0.7], 9), (12, 1)), [(9, 9), (6, 6)])
    jobs = [(target, plain) for target in (np.stack([ell(16)] * 14), ell(14), graded)]
    jobs += [(np.stack([ell(16)] * 8), own) for own in (cells, cells | {"scattering": 0.02})]
    for shared, (target, settings) in zip(solve_all_on(2, tmp_path, jobs), jobs, strict=True):
        alone = sipo.solve(target, **settings)
        assert_agree(shared, alone)
        assert shared.simulated["window"] == pytest.approx(alone.simulated["window"], abs=0.05)


DRAW_FAR = """
from sipo_astra.cli.main import run
from sipo_astra.surface import far_limits, sampling
sampling._MOST_FAR_POINTS, far_limits._MOST_AT_ONCE = 1000, 300
far_limits._filled_lattice, drawn = lambda *_: None, far_limits._drawn_limits
far_limits._drawn_limits = lambda *given: print("drawn") or drawn(*given)
run({})
"""


def test_ranks_with_unlike_shares_draw_far_points_together(tmp_path):
    part = np.pad(np.ones((9, 11, 13), bool), [(0, 5), (5, 6), (4, 5)])
    words = command(tmp_path, "out", part, settings := {"angles": 36, "formulation": "surface"})
    done = on_ranks(2, tmp_path, sys.executable, "-c", DRAW_FAR.format(words))
    assert "drawn" in done.stdout, done.stderr
    assert_agree(sipo.load(tmp_path / "out"), sipo.solve(part, **settings))


def test_a_checkpoint_moves_between_numbers_of_ranks(tmp_path):
    assert solve_on(2, tmp_path, tower(), angles=24, max_iterations=70, **BLUR).returncode == 0
    assert sipo.resume(tmp_path / "out", max_iterations=140).status == "stopped"
    assert on_ranks(2, tmp_path, *SIPO, "resume", "out", "--max-iterations", "none").returncode == 0
    assert_agree(sipo.load(tmp_path / "out"), sipo.solve(tower(), angles=24, **BLUR))


@pytest.mark.parametrize(
    "variable", ["OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"]
)
def test_a_launcher_of_another_mpi_is_refused(tmp_path, variable):
    np.save(tmp_path / "part.npy", ell())
    command, environment = [*SIPO, "solve", "part.npy", "-o", "out"], os.environ | {variable: "2"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 2 and f"2 processes ({variable})" in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_slurm_allocation_alone_is_no_launch(monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "4")
    assert Communicator.launched().size == 1
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    monkeypatch.setenv("SLURM_PTY_PORT", "40000")
    assert Communicator.launched().size == 1


def test_bad_input_and_infeasibility_are_told_once(tmp_path):
    done = solve_on(2, tmp_path, 0 * tower())
    assert done.returncode == 2 and done.stderr.count("empty") == 1
    assert solve_on(2, tmp_path, tower(3), angles=24, inhibit=0.05).returncode == 3
    assert json.loads((tmp_path / "out/summary.json").read_text())["status"] == "infeasible"


def test_a_failing_rank_ends_the_job_and_leaves_the_checkpoint_whole(tmp_path):
    np.save(tmp_path / "part.npy", tower())
    script = """
import sipo_astra as sipo
from mpi4py.MPI import COMM_WORLD
def fail(status):
    if COMM_WORLD.rank == 1 and status.iterations > 40:
        raise RuntimeError("this rank broke")
sipo.solve("part.npy", "out", angles=24, checkpoint_seconds=0, progress=fail, report=False)
"""
    done = on_ranks(2, tmp_path, sys.executable, "-c", script)
    assert done.returncode != 0
    assert 30 <= sipo.load(tmp_path / "out").iterations <= 50
    assert sipo.resume(tmp_path / "out", checkpoint_seconds=600).status == "optimal"


SIMULATE = """
import dataclasses, json
import sipo_astra as sipo
from sipo_astra.printing import simulation
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.setup.model import build_model
from sipo_astra.device.communicator import Communicator
simulation.VOXELS_A_SLAB = 1  # so that each rank has some slabs
result, ranks = sipo.load("out"), Communicator.launched()
model, rows = build_model(result._inputs), result.projections.transpose(1, 0, 2)
setup = dataclasses.replace(model.conditions, ranks=ranks)
found = simulation.simulate(setup, rows.__getitem__, peak=4, gel_dose=1, host=CpuBackend(1))
doses = [dose for region in found.regions.summary() for dose in region["dose"]]
if ranks.leads:
    print(json.dumps([found.window, found.wrong.mean(), len(found.suspects.worst), *doses]))
"""


def test_ranks_share_a_simulation_and_get_what_one_process_does(tmp_path):
    part = np.stack([ell(16) * (0.4 + 0.3 * (z > 11)) for z in range(24)])
    job = {"angles": 24, "voxel_size": 1, "least_dose": 1, "transition": 1, "report": False}
    sipo.slice(part, tmp_path / "out", max_iterations=10, **job)
    alone, shared = (
        json.loads(on_ranks(count, tmp_path, sys.executable, "-c", SIMULATE).stdout)
        for count in (1, 2)
    )
    assert len(alone) == 7 and shared == pytest.approx(alone, rel=1e-6)
