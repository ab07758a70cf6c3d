"""Choose a backend, and say why."""

from ..errors import InputError
from .base import Backend
from .cpu import CpuBackend


def choose_backend(
    name: str, host: CpuBackend, device: int | None, place: tuple[int, int] = (0, 1)
) -> tuple[Backend, str]:
    """`place` is this rank's number on its machine, and how many ranks share the GPUs there."""
    if name == "cpu":
        return host, "as asked"
    if name == "astra-cpu":
        from .astra_cpu import AstraCpuBackend

        return AstraCpuBackend(host.workers), "as asked"
    from .cuda.device import open_gpu

    try:
        return open_gpu(device, place)
    except InputError as error:
        if name == "cuda" or device is not None:
            raise InputError(f"backend cuda: {error}") from None
        return host, f"no GPU in use: {str(error).split(';')[0]}"
