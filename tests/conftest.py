import os
import shutil
import sys
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_limits

import sipo_astra as sipo
from sipo_astra.cli.main import run
from sipo_astra.device.cuda import blas
from sipo_astra.run.backend_choice import open_gpu
from tests.support import fake_astra, fake_cupy
from tests.support.parts import tower
from tests.support.real_print import BALLS, two_balls


def pytest_configure(config):
    """Each worker keeps to cores of its own. On tiny jobs, threads that share one only wait."""
    if "gpu" not in config.option.markexpr:  # the others expect a CPU's results, bit for bit
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
    worker = getattr(config, "workerinput", None)
    if worker and hasattr(os, "sched_setaffinity"):
        number, cores = int(worker["workerid"].removeprefix("gw")), sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, cores[number % len(cores) :: worker["workercount"]])
        threadpool_limits(1)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder. Gives its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        status = run([str(word) for word in words])
        return status, "".join(capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def solved(tmp_path_factory):
    """A finished 3D job, to read and not to change."""
    folder = tmp_path_factory.mktemp("solved")
    return sipo.solve(tower(6, 24), folder, angles=60, voxel_size=0.24, report=False)


@pytest.fixture(scope="session")
def sliced(tmp_path_factory):
    """The same, for the surface."""
    return sipo.slice(two_balls, tmp_path_factory.mktemp("sliced"), threads=2, **BALLS)


@pytest.fixture
def doubles(monkeypatch):
    if not shutil.which("g++"):
        pytest.skip("needs g++, to compile the CUDA kernels for the host")

    def install(free_bytes=(1 << 30,)):
        modules = SimpleNamespace(cupy=fake_cupy.make(free_bytes), astra=fake_astra.make())
        for name, module in vars(modules).items():
            monkeypatch.setitem(sys.modules, name, module)
        monkeypatch.setattr(blas, "library", lambda: fake_cupy.CUBLAS)
        return modules

    return install


@pytest.fixture(params=["doubles", pytest.param("card", marks=pytest.mark.gpu)])
def gpu(request):
    """The cuda backend: once on the doubles, and once on a real card if there is one."""
    if request.param == "doubles":
        request.getfixturevalue("doubles")()
    try:
        return open_gpu(None)[0]
    except sipo.InputError as error:
        if request.param == "doubles" or "trial projection" in str(error):
            raise
        pytest.skip(f"no GPU: {error}")
