"""How much memory a job needs, and how many slices at a time fit in what there is."""

from dataclasses import dataclass
from pathlib import Path

import psutil

from ..errors import InputError
from ..optics.model import Optics
from ..target.volume import Target
from .communicator import Communicator

# Bytes, from the arrays that each step holds at once. scripts/benchmark checks them against a run.
_INTERPRETER = 300 << 20
_BATCH_VOXEL, _BATCH_RAY, _ASTRA_EXTRA = 96, 56, 16
_SLAB_VOXEL, _SLAB_RAY = 64, 48  # the final check, in float64
_TAP = 130  # while a table of bent rays is being built
_ALWAYS_FITS = 3 << 20  # voxels in a batch
_SHARE_OF_SLICES = 0.25  # in a batch of a larger job, unless a limit says how much to use


@dataclass(frozen=True)
class MemoryPlan:
    capacity: int  # slices in a batch, over all ranks
    most: int  # the capacity that the limit would still allow
    store_bytes: float


def available_bytes() -> int:
    """What is free on the machine, or in this process's cgroup and those above it."""
    room = int(psutil.virtual_memory().available)
    own, root = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
    for line in own.read_text().splitlines() if own.exists() else ():
        _, controllers, group = line.split(":", 2)
        base, name = (
            (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
        )
        for folder in (Path(group), *Path(group).parents):
            limit = base / folder.relative_to("/") / name
            if (
                controllers in ("", "memory")
                and limit.exists()
                and limit.read_text().strip().isdigit()
            ):
                room = min(room, int(limit.read_text()))
    return room


def plan_memory(
    target: Target,
    optics: Optics,
    communicator: Communicator,
    limit: int | None,
    device_bytes: int | None,
) -> MemoryPlan:
    count, n, _ = target.shape
    allowed = limit or available_bytes() // communicator.machine_size
    fixed, per_slice, least = _needs(count, n, optics, communicator.size)
    volumes = (target.values, target.insert, target.protected, target.weights)
    fixed += count * n * n + sum(volume.nbytes for volume in volumes if volume is not None)
    rays = optics.ray_shape[0] * optics.ray_shape[1]
    fixed += count * rays // 8
    on_host = per_slice if device_bytes is None else per_slice // 4
    need = fixed + least * on_host
    if need > allowed:
        across = int(n * max(0.0, (allowed - _INTERPRETER) / (need - _INTERPRETER)) ** 0.5)
        smaller = f"a grid about {across} across would fit, or " if across >= 16 else ""
        raise InputError(
            f"memory_limit: a grid of {count} x {n} x {n} needs {_size(need)}, and "
            f"{_size(allowed)} is allowed; {smaller}--memory-limit {-(-need >> 20)}M"
        )
    most = max(least, int(0.7 * (allowed - fixed) / on_host))
    if device_bytes is not None:
        on_device = per_slice + _ASTRA_EXTRA * (n * n + rays)
        if least * on_device > 0.9 * device_bytes:
            raise InputError(
                "backend cuda: "
                f"even in slabs this job needs {_size(least * on_device)} on the GPU, "
                f"and {_size(device_bytes)} is free; use larger voxels, or --backend cpu"
            )
        most = min(most, int(0.9 * device_bytes / on_device))
    most = most * communicator.size
    usual = max(least * communicator.size, _ALWAYS_FITS // (n * n), int(_SHARE_OF_SLICES * count))
    capacity = min(count, most if limit or device_bytes else min(most, usual))
    return MemoryPlan(capacity, most, allowed - fixed - -(-capacity // communicator.size) * on_host)


def _needs(count: int, n: int, optics: Optics, ranks: int) -> tuple[int, int, int]:
    """The bytes that are always held, those for each slice of a batch, and its fewest slices."""
    rays = optics.ray_shape[0] * optics.ray_shape[1]
    slab = min(count, max(1, (1 << 20) // (n * n)) + 2 * optics.reach)
    fixed = _INTERPRETER + slab * (_SLAB_VOXEL * n * n + _SLAB_RAY * rays)
    if optics.beams.medium:
        fixed += _TAP * n * n * len(optics.beams.views) // 8
    least = -(-min(count, 8 * optics.reach + 2) // ranks)
    return fixed, _BATCH_VOXEL * n * n + _BATCH_RAY * rays, least


def _size(count: float) -> str:
    return f"{count / 2**30:.2f} GiB" if count >= 2**30 else f"{count / 2**20:.0f} MiB"
