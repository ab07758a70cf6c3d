"""Find a GPU that works, or say what is missing."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, first_line
from ...optics.beams import Beams
from ..astra_pair import import_astra
from ..base import Backend
from .backend import CudaBackend

_OR_CPU = "or use --backend cpu"


@dataclass(frozen=True)
class Gpu:
    index: int
    name: str
    free: int
    total: int


def _import_cupy() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import cupy
    except Exception as error:
        raise InputError(
            f"CuPy does not load ({first_line(error)}); install the 'gpu' extra or "
            f"environment.yml, {_OR_CPU}"
        ) from None
    return cupy


def list_gpus() -> list[Gpu]:
    cuda, gpus = _import_cupy().cuda, []
    try:
        for index in range(cuda.runtime.getDeviceCount()):
            name = cuda.runtime.getDeviceProperties(index)["name"].decode()
            gpus.append(Gpu(index, name, *cuda.Device(index).mem_info))
    except Exception as error:
        raise InputError(
            f"CUDA finds no GPU ({first_line(error)}); "
            f"check the card and its driver with nvidia-smi, {_OR_CPU}"
        ) from None
    if not gpus:
        raise InputError(f"CUDA finds no GPU; check CUDA_VISIBLE_DEVICES, {_OR_CPU}")
    return gpus


def open_gpu(index: int | None, turn: int | None = None) -> tuple[Backend, str]:
    gpus, cupy, astra = list_gpus(), _import_cupy(), import_astra()
    if not astra.use_cuda():  # a 3D projection would now kill the interpreter
        raise InputError(f"this ASTRA cannot use CUDA; install a CUDA build of it, {_OR_CPU}")
    if index is not None and index >= len(gpus):
        raise InputError(f"there is no device {index}; the devices are 0 to {len(gpus) - 1}")
    if index is None and turn is None:
        gpu = max(gpus, key=lambda candidate: candidate.free)
    else:
        gpu = gpus[((index or 0) + (turn or 0)) % len(gpus)]
    try:
        cupy.cuda.Device(gpu.index).use()
        astra.set_gpu_index(gpu.index)
        backend = CudaBackend(cupy)
        _try_out(backend)
    except Exception as error:
        raise InputError(
            f"{gpu.name} fails a trial projection ({first_line(error)}); "
            f"run 'sipo doctor', {_OR_CPU}"
        ) from None
    return backend, f"GPU {gpu.index}, {gpu.name}"


def _try_out(backend: CudaBackend) -> None:
    """Compiles the kernels, and checks that ASTRA's dose is ours before a long job rests on it."""
    beams, xp = Beams.even(16, 12), backend.xp
    patterns = xp.asarray(np.random.default_rng(0).random((2, 6, 16), np.float32))
    dark, exact, quick = (xp.zeros((2, 16, 16), np.float32) for _ in range(3))
    projector = backend.projector(beams, 2, None)
    try:
        projector.backproject(patterns, exact)
        projector.for_iteration(0 * patterns, dark, dark).backproject(patterns, quick)
    finally:
        projector.close()
    if not backend.to_host(xp.abs(exact - quick)).max() < 0.02:
        raise ValueError("ASTRA's backprojection differs from the model's")
