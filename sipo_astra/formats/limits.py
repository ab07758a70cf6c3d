"""The files that are read, and the sizes beyond which one is refused first."""

import math
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ..errors import InputError

MESH_SUFFIXES = (".stl", ".3mf", ".obj", ".ply", ".glb", ".step", ".stp")
IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp")
MOST_NESTING, MOST_PLACEMENTS = 32, 50_000
MOST_TRIANGLES = 20_000_000
MOST_VOXELS = 2048**3
LARGEST_GRID, MOST_SLICES = 4096, 16_384
MOST_UNPACKED_BYTES = 8 << 30
LARGEST_MESH_FILE = 2 << 30
# Bytes of memory at the peak: to start, for each triangle, and for each byte of a text file.
_INTERPRETER, _TRIANGLE, _TEXT = 250 << 20, 600, 14
_VOXEL, OUTLINED_VOXEL = 4, 8  # and for each voxel, until a job's needs are known
_memory: ContextVar[float] = ContextVar("memory", default=math.inf)


@contextmanager
def within_memory(allowed: float) -> Iterator[None]:
    """What would need more bytes is refused from its size, before it is read or made."""
    token = _memory.set(allowed)
    try:
        yield
    finally:
        _memory.reset(token)


def allowed_memory() -> float:
    return _memory.get()


def check_grid(name: object, shape: Sequence[float], remedy: str = "", each: int = _VOXEL) -> None:
    """`shape` ends in (y, x), and a voxel takes `each` bytes."""
    across, sides = max(shape[-2:], default=0), " x ".join(f"{side:.0f}" for side in shape)
    if (
        across > LARGEST_GRID
        or max(shape, default=0) > MOST_SLICES
        or math.prod(shape) > MOST_VOXELS
    ):
        raise InputError(
            f"{name}: a grid of {sides} is over the limit of "
            f"{LARGEST_GRID} across, {MOST_SLICES} slices and 2048^3 voxels{remedy}"
        )
    _check_memory(name, f"a grid of {sides}", int(each * math.prod(shape)), "use larger voxels")


def check_array(name: object, count: float, itemsize: int) -> None:
    """A file's array of `count` values."""
    check_size(name, count * itemsize)
    needed = int(count * (itemsize + _VOXEL))
    _check_memory(name, f"its {count:,.0f} values", needed, "save fewer voxels")


def check_size(name: object, size: float, limit: int = MOST_UNPACKED_BYTES) -> None:
    if size > limit:
        raise InputError(
            f"{name}: unpacks to {size / 2**30:.1f} GiB, over the limit of {limit >> 30} GiB"
        )


def check_archive(path: Path, limit: int = MOST_UNPACKED_BYTES) -> None:
    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()), limit)


def check_triangles(path: Path, count: int) -> None:
    if count > MOST_TRIANGLES:
        raise InputError(f"{path}: {count:,} triangles are over the limit of {MOST_TRIANGLES:,}")
    _check_memory(path, f"its {count:,} triangles", count * _TRIANGLE, "simplify the mesh")


def check_text(path: Path, data: bytes) -> None:
    if b"\0" not in data[200:4000]:
        _check_memory(path, "it as text", len(data) * _TEXT, "save it as binary STL or PLY")


def _check_memory(path: object, what: str, needed: int, remedy: str) -> None:
    if (needed := needed + _INTERPRETER) > _memory.get() and needed > 1.1 * _INTERPRETER:
        raise InputError(
            f"{path}: reading {what} takes about {needed >> 20} MiB, and "
            f"{int(_memory.get()) >> 20} "
            f"MiB is allowed; {remedy}, or allow more with --memory-limit"
        )
