"""How much memory a job needs, and how many slices at a time fit in what there is."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from ..device.base import Backend
from ..device.communicator import Communicator
from ..errors import DeviceError, InputError
from ..geometry.volume import Target
from ..operators.optics import Optics
from ..operators.points.chemistry_cells import cells_in_a_block
from ..operators.points.choice import true_spacing
from ..operators.points.reading import MOST_SAMPLES
from ..operators.points.sizes import LARGEST_TABLE, FieldSizes, field_sizes, simulated_sizes
from ..operators.printers import Printers
from ..operators.voxels.taps import BYTES_A_TAP
from ..physics.resin.oxygen import Oxygen
from ..surface.sampling import CELLS_A_LAYER

# Bytes, from the arrays that each step holds at once. scripts/benchmark checks them against a run.
_INTERPRETER = 300 << 20
_BATCH_VOXEL, _BATCH_RAY, _ASTRA_EXTRA = 96, 56, 16
_SLAB_VOXEL, _SLAB_RAY = 64, 48  # the final check, in float64
_SIMULATION = 200 << 20
_POINT, _SLAB_POINT, _SLAB_PIXEL = 36, 115, 56
_POINT_BESIDE_DEVICE = 70  # of a slab's: the host chooses the working points
_MAKING_TABLES, _FINER_TABLES, _SHOWN_PIXEL = 260 << 20, 2.3, 24
_CELL, _CELL_A_SCENARIO = 34, 7  # of the chemistry
_SAMPLED_CELL = 250  # of a simulation's slab
_TAP_ON_DEVICE = 48  # both of its sorted copies
_LENS_TAP, _LENS_VOXEL = 32, 24 * 8 * 4  # its table; a run of slices for each of a few threads
_ALWAYS_FITS = 3 << 20  # voxels in a batch
_SHARE_OF_SLICES = 0.25  # in a batch of a larger job, unless a limit says how much to use


@dataclass(frozen=True)
class MemoryPlan:
    capacity: int  # slices in a batch, over all ranks
    most: int  # the capacity that the limit would still allow
    store_bytes: float
    needed: int = 0  # bytes, at its usual capacity
    batch_on_device: int = 0  # bytes

    def agreed_capacity(self, ranks: Communicator, earlier: int) -> int:
        """The same on every rank. A resumed solve keeps its `earlier` one while that fits."""
        most, usual = ranks.gather(self.most, self.capacity).min(axis=0).astype(int).tolist()
        return earlier if 0 < earlier <= most else int(usual)


@dataclass(frozen=True)
class MemoryLimits:
    """The bytes that each rank may use."""

    ranks: Communicator
    limit: int | None  # on the host, if the user has set one
    device: int | None  # on a GPU, if there is one


@dataclass(frozen=True)
class _Needs:
    fixed: int  # bytes that are always held
    per_slice: int  # of a batch
    least: int  # slices in a batch, over all ranks
    usual: int
    fixed_on_device: int
    per_slice_on_device: int
    per_slice_beside_device: int  # on the host
    most: int = 1 << 30  # slices for each rank


def available_bytes() -> int:
    """What is free on the machine, or in this process's cgroup and those above it."""
    room = int(psutil.virtual_memory().available)
    listing, root = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
    for line in listing.read_text().splitlines() if listing.exists() else ():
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


def plan_memory(target: Target, optics: Optics, room: MemoryLimits) -> MemoryPlan:
    """For the paper's formulations."""
    count, n, _ = target.shape
    rays = optics.ray_shape[0] * optics.ray_shape[1]
    slab = min(count, max(1, (1 << 20) // (n * n)) + 2 * optics.reach)
    taps = n * n * len(optics.beams.views) // 8 if optics.beams.medium else 0
    fixed = slab * (_SLAB_VOXEL * n * n + _SLAB_RAY * rays) + BYTES_A_TAP * taps + count * rays // 8
    fixed += bool(optics.beams.lens) * (_LENS_TAP * taps + _LENS_VOXEL * n * n)
    per_slice = _BATCH_VOXEL * n * n + _BATCH_RAY * rays
    usual = (
        count
        if room.limit or room.device
        else max(_ALWAYS_FITS // (n * n), int(_SHARE_OF_SLICES * count))
    )
    on_device = _TAP_ON_DEVICE * taps, per_slice + _ASTRA_EXTRA * (n * n + rays), per_slice // 4
    needs = _Needs(fixed, per_slice, min(count, 8 * optics.reach + 2), usual, *on_device)
    return _plan(target, needs, room)


def simulation_bytes(
    printers: Printers, oxygen: Oxygen, fields: FieldSizes, zoom: tuple[float, float] | None
) -> int:
    """With a `zoom`, the frames are also simulated on a printer's own rows and columns."""
    sharp = field_sizes(printers, true_spacing(printers), 1).packed_tables
    tables = max(fields.packed_tables, min(sharp, LARGEST_TABLE))
    extra = _SIMULATION + _FINER_TABLES * tables + _chemistry_bytes(printers, oxygen)
    if zoom:
        extra += _MAKING_TABLES + _FINER_TABLES * zoom[1] * tables
        extra += _SHOWN_PIXEL * math.prod((*printers.pattern_shape, *zoom))
    return int(extra)


def plan_surface_memory(
    target: Target,
    printers: Printers,
    simulation: int,
    points: int,
    fields: FieldSizes,
    room: MemoryLimits,
    backend: Backend,
) -> MemoryPlan:
    """A slice has about so many `points`, and a `simulation` takes so many bytes."""
    rows, angles, columns = printers.pattern_shape
    pixels, halo = (
        angles * columns * rows // printers.slices,
        int(8 + 20 * max(printers.kernel.along)),
    )
    per_slice = _SLAB_POINT * points + _SLAB_PIXEL * pixels + fields.per_slice
    of_rows = _SLAB_PIXEL * pixels * min(halo, rows)
    if fields.all_rows:
        of_rows = _SLAB_PIXEL * pixels * printers.slices
        per_slice -= _SLAB_PIXEL * pixels
    needs = _Needs(
        fixed=simulation + _POINT * points * printers.slices + fields.packed_tables + of_rows,
        per_slice=per_slice,
        least=min(printers.slices, int(16 + 16 * printers.widest_along + 4 * printers.drift)),
        usual=printers.slices,
        fixed_on_device=_POINT * points * printers.slices
        + fields.tables_on(backend) * 7 // 6  # one band at a time is unpacked
        + of_rows,
        per_slice_on_device=per_slice + fft_plan_bytes(fields, 1),
        per_slice_beside_device=_POINT_BESIDE_DEVICE * points + _SLAB_PIXEL * pixels // 4,
        most=MOST_SAMPLES // fields.samples_per_slice - 8,
    )
    return _plan(target, needs, room)


def fft_plan_bytes(fields: FieldSizes, slices: int) -> int:
    """Few of the rings' plans have a work area. The patterns' have one as large as their input."""
    return fields.transformed_per_slice * slices // 4


def simulation_fits(printers: Printers, oxygen: Oxygen, backend: Backend, free: int) -> bool:
    """On a GPU with this many bytes free."""
    fields, plane = simulated_sizes(printers, backend.workers), (2 * printers.radius) ** 2
    planes = min(printers.slices, backend.batch_layers * max(1, min(8, CELLS_A_LAYER / plane)))
    # Large tables are made up to twice as coarse.
    coarser = np.clip(LARGEST_TABLE / max(fields.packed_tables, 1), 1 / 4, 1)
    needed = _SIMULATION + _FINER_TABLES * coarser * fields.tables_on(backend)
    needed += _SAMPLED_CELL * planes * plane
    return bool(free > needed + _chemistry_bytes(printers, oxygen, planes))


def _chemistry_bytes(printers: Printers, oxygen: Oxygen, planes: float = 0) -> float:
    cells = cells_in_a_block(printers, oxygen, planes) if oxygen.spread else 0
    return cells * (_CELL + _CELL_A_SCENARIO * len(printers.scenarios))


def _plan(target: Target, needs: _Needs, room: MemoryLimits) -> MemoryPlan:
    ranks, limit, device_bytes = room.ranks, room.limit, room.device
    count, n, _ = target.shape
    allowed, least = limit or available_bytes() // ranks.machine_size, -(-needs.least // ranks.size)
    volumes = (target.values, target.insert, target.protected, target.weights)
    fixed = _INTERPRETER + needs.fixed + count * n * n
    fixed += sum(volume.nbytes for volume in volumes if volume is not None)
    on_host = needs.per_slice if device_bytes is None else needs.per_slice_beside_device
    if (need := fixed + least * on_host) > allowed:
        across = int(n * max(0.0, (allowed - _INTERPRETER) / (need - _INTERPRETER)) ** 0.5)
        smaller = f"a grid about {across} across would fit, or " if across >= 16 else ""
        raise InputError(
            f"memory_limit: a grid of {count} x {n} x {n} needs {_size(need)}, and "
            f"{_size(allowed)} is allowed; {smaller}--memory-limit {-(-need >> 20)}M"
        )
    most = max(least, int(0.7 * (allowed - fixed) / on_host))
    if device_bytes is not None:
        free = 0.9 * device_bytes - needs.fixed_on_device
        if least * needs.per_slice_on_device > free:
            need = needs.fixed_on_device + least * needs.per_slice_on_device
            raise DeviceError(
                f"backend cuda: even in slabs this job needs {_size(need)} on the GPU, "
                f"and {_size(device_bytes)} is free; use larger voxels, or --backend cpu"
            )
        most = min(most, int(free / needs.per_slice_on_device))
    most = min(most, max(least, needs.most)) * ranks.size
    capacity = min(count, most, max(least * ranks.size, needs.usual))
    per_rank = -(-capacity // ranks.size)
    needed, on_device = fixed + per_rank * on_host, per_rank * needs.per_slice_on_device
    return MemoryPlan(capacity, most, allowed - needed, needed, on_device)


def _size(count: float) -> str:
    return f"{count / 2**30:.2f} GiB" if count >= 2**30 else f"{count / 2**20:.0f} MiB"
