"""Check an install: versions, devices, memory, and each backend against the CPU's."""

import platform
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from importlib import metadata
from pathlib import Path

import numpy as np
import psutil

from ..device.base import Backend
from ..device.cpu import CpuBackend
from ..device.cpu.threads import usable_cores
from ..device.cuda.device import list_gpus
from ..device.cuda.projectors import GpuPair
from ..device.timing import pair_seconds, step_seconds
from ..errors import InputError, first_line
from ..geometry.demo import twisted_tower
from ..job.loading import make_job
from ..operators.voxels.views import views_of
from ..physics.light.beams import Beams
from ..setup.memory import available_bytes
from ..store.names import RESULT
from ..store.result import Result
from .backend_choice import choose_backend
from .jobs import solve_job
from .solving import RunContext

_PAIR = 32, 128, 360  # slices, voxels across, and angles
_PACKAGES = ("sipo-astra", "numpy", "scipy", "numba", "h5py", "astra-toolbox", "cupy", "mpi4py")


def examine() -> Iterator[tuple[str, str, bool]]:
    """Rows of a name, a finding, and whether all is well. A missing extra is no fault."""
    yield "python", f"{platform.python_version()} on {platform.system()} {platform.machine()}", True
    installed = {
        (d.metadata["Name"] or "").lower().replace("_", "-"): d.version
        for d in metadata.distributions()
    }
    for package in _PACKAGES:
        versions = [
            v
            for name, v in installed.items()
            if name == package or (package == "cupy" and name.startswith("cupy-cuda"))
        ]
        yield package, ", ".join(versions) or "not installed", True
    total = psutil.virtual_memory().total / 2**30
    yield (
        "machine",
        f"{usable_cores()} cores, {available_bytes() / 2**30:.1f} of {total:.1f} GiB free",
        True,
    )
    try:
        for gpu in list_gpus():
            room = f"{gpu.free / 2**30:.1f} of {gpu.total / 2**30:.1f} GiB free"
            yield (
                f"GPU {gpu.index}",
                f"{gpu.name}, {gpu.fault or room}",
                True,
            )
        has_gpu = True
    except InputError:
        has_gpu = False
        yield "GPU", "none found", True
    reference = None
    for name in ("cpu", "astra-cpu", "cuda"):
        try:
            backend, _ = choose_backend(name, CpuBackend(usable_cores()), None)
        except InputError as error:
            yield (
                f"backend {name}",
                f"not usable: {str(error).split(': ', 1)[-1]}",
                not (has_gpu and name == "cuda"),
            )
            continue
        try:
            started, (low, high) = time.monotonic(), _small_solve(name)
        except Exception as error:
            yield f"backend {name}", f"FAILED: {first_line(error)}", False
            continue
        reference = reference or (low, high)
        agrees = low <= reference[1] and reference[0] <= high and low >= 0.989 * high
        verdict = (
            "ok" if agrees else "FAILED: it disagrees with the cpu backend, or did not converge"
        )
        yield (
            f"backend {name}",
            f"{verdict}; optimum from {low:.4f} to {high:.4f}, "
            f"in {time.monotonic() - started:.1f} s",
            agrees,
        )
        if agrees and name != "astra-cpu":
            yield f"slice on {name}", *_small_slice(name)
            job = "a projector pair on {0} x {1} x {1} voxels and {2} angles".format(*_PAIR)
            yield f"speed of {name}", f"{_pair_times(backend)} for {job}", True


def _pair_times(backend: Backend) -> str:
    slices, n, angles = _PAIR
    xp, projector = backend.xp, backend.projector(views_of(Beams.even(n, angles)), slices, None)
    patterns, dose = xp.zeros((slices, angles // 2, n), "f"), xp.zeros((slices, n, n), "f")
    with closing(projector):
        if isinstance(projector, GpuPair):
            astra, exact = step_seconds(projector)
            return f"{astra * 1000:.1f} ms with ASTRA and {exact * 1000:.1f} ms with our kernels,"
        return f"{pair_seconds(projector, patterns, dose) * 1000:.1f} ms"


def _small_solve(backend: str) -> tuple[float, float]:
    options = {"backend": backend, "angles": 48, "psf_sigma": 0.5, "psf_size": 3}
    with tempfile.TemporaryDirectory() as folder:
        job = make_job(twisted_tower(24)[:6], options)
        solve_job(job, RunContext(Path(folder)), overwrite=False, keep=False)
        result = Result(Path(folder) / RESULT)
    return result.lower_bound or 0.0, result.objective or float("inf")


def _small_slice(backend: str) -> tuple[str, bool]:
    """In a cuvette of cloudy resin with oxygen, against the tracer."""
    options = {"backend": backend, "formulation": "surface", "angles": 24, "max_iterations": 80}
    options |= {"voxel_size": 1, "vial": "square", "vial_diameter": 16, "resin_index": 1.1}
    options |= {"scattering": 0.02, "diffusion": 0.01, "print_seconds": 30}
    try:
        with tempfile.TemporaryDirectory() as folder:
            job = make_job(np.pad(np.ones((8, 8)), 4), options)
            solve_job(job, RunContext(Path(folder)), overwrite=False, keep=False)
            miss = Result(Path(folder) / RESULT).summary["simulated"]["spot_check"]["difference"]
    except Exception as error:
        return f"FAILED: {first_line(error)}", False
    agrees = miss < 0.05
    return f"{'ok' if agrees else 'FAILED'}; its doses are {miss:.1%} off the ray tracer's", agrees
