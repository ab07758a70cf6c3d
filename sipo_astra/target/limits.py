"""The files that are read, and the sizes beyond which one is refused first."""

import math
import zipfile
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..job.settings import LARGEST_GRID

MESH_SUFFIXES = (".stl", ".3mf", ".obj", ".ply", ".glb", ".step", ".stp")
IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp")
MOST_NESTING, MOST_PLACEMENTS = 32, 50_000
MOST_TRIANGLES = 20_000_000
MOST_VOXELS = 2048**3
MOST_SLICES = 16_384
MOST_UNPACKED_BYTES = 8 << 30
LARGEST_MESH_FILE = 2 << 30


def check_grid(name: object, shape: Sequence[float], remedy: str = "") -> None:
    """`shape` ends in (y, x)."""
    across = max(shape[-2:], default=0)
    if (
        across > LARGEST_GRID
        or max(shape, default=0) > MOST_SLICES
        or math.prod(shape) > MOST_VOXELS
    ):
        raise InputError(
            f"{name}: a grid of {' x '.join(f'{side:.0f}' for side in shape)} is over the limit of "
            f"{LARGEST_GRID} across, {MOST_SLICES} slices and 2048^3 voxels{remedy}"
        )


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
