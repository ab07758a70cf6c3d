"""Choose a backend, and say why."""

from ..device.base import Backend
from ..device.cpu import CpuBackend
from ..errors import InputError, first_line


def choose_backend(
    name: str, host: CpuBackend, device: int | None, place: tuple[int, int] = (0, 1)
) -> tuple[Backend, str]:
    """`place` is this rank's number on its machine, and how many ranks share the GPUs there."""
    if name == "cpu":
        return host, "as asked"
    if name == "astra-cpu":
        from ..device.astra_cpu import AstraCpuBackend

        return AstraCpuBackend(host.workers), "as asked"
    try:
        backend, reason = open_gpu(device, place)
    except InputError as error:
        if name == "cuda" or device is not None:
            raise InputError(f"backend cuda: {error}") from None
        return host, f"no GPU in use: {str(error).split(';')[0]}"
    return backend.fastest() if name == "auto" else backend, reason


def open_gpu(index: int | None, place: tuple[int, int] = (0, 1)) -> tuple[Backend, str]:
    """A GPU that has computed a small case as the CPU does."""
    from ..device.cuda.device import open_device

    backend, name = open_device(index, place)
    from ..operators.self_check import check_against

    try:
        check_against(backend, CpuBackend(1))
    except Exception as error:
        raise InputError(
            f"{name} fails a trial projection ({first_line(error)}); "
            "run 'sipo doctor', or use --backend cpu"
        ) from None
    return backend, name
