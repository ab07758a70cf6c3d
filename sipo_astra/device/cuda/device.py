"""Find a GPU that works, or say what is missing."""

import warnings
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, first_line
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
    fault: str = ""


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
    cuda = _import_cupy().cuda
    try:
        count = cuda.runtime.getDeviceCount()
    except Exception as error:
        raise InputError(
            f"CUDA finds no GPU ({first_line(error)}); "
            f"check the card and its driver with nvidia-smi, {_OR_CPU}"
        ) from None
    if not count:
        raise InputError(f"CUDA finds no GPU; check CUDA_VISIBLE_DEVICES, {_OR_CPU}")
    return [_described(cuda, index) for index in range(count)]


def _described(cuda: Any, index: int) -> Gpu:
    """A card that another process holds in exclusive mode cannot even tell its memory."""
    name = "unnamed"
    try:
        name = cuda.runtime.getDeviceProperties(index)["name"].decode()
        return Gpu(index, name, *cuda.Device(index).mem_info)
    except Exception as error:
        return Gpu(index, name, 0, 0, first_line(error))


def _chosen(index: int | None, place: tuple[int, int]) -> tuple[Gpu, int]:
    """And how many ranks share it."""
    gpus, (turn, ranks) = list_gpus(), place
    if index is not None and index >= len(gpus):
        raise InputError(f"there is no device {index}; the devices are 0 to {len(gpus) - 1}")
    usable = [gpu for gpu in gpus[index:] + gpus[: index or 0] if not gpu.fault]
    if (first := gpus[index or 0]).fault and (index is not None or not usable):
        raise InputError(
            f"GPU {first.index} cannot be used ({first.fault}); wait for it, {_OR_CPU}"
        )
    if index is None and ranks == 1:
        return max(usable, key=lambda gpu: gpu.free), 1
    return usable[turn % len(usable)], len(range(turn % len(usable), ranks, len(usable)))


def open_device(index: int | None, place: tuple[int, int]) -> tuple[Backend, str]:
    """`place` is this rank's number on its machine, and how many ranks that has."""
    (gpu, sharers), cupy = _chosen(index, place), _import_cupy()
    try:
        astra = import_astra()
        without = "" if astra.use_cuda() else "this ASTRA has no CUDA"  # it would kill Python
    except InputError:
        without = "ASTRA does not load"
    try:
        cupy.cuda.Device(gpu.index).use()
        if not without:
            astra.set_gpu_index(gpu.index)
        backend = CudaBackend(cupy, not without, sharers)
    except Exception as error:
        raise InputError(
            f"{gpu.name} does not start ({first_line(error)}); run 'sipo doctor', {_OR_CPU}"
        ) from None
    return backend, f"GPU {gpu.index}, {gpu.name}{without and f', on our own kernels as {without}'}"
