"""The size of the patterns that a Dr.TVAM job starts from. Only their headers are read."""

import struct
import zipfile
from pathlib import Path

from ..errors import InputError
from ..files import existing, npy_header, reading

_WINDOW = b"dataWindow\0box2i\0\x10\0\0\0"  # in OpenEXR's header, before four integers
_EXR_HEADER = 1 << 16


def shape_of_patterns(path: Path) -> tuple[int, ...]:
    """(frame, row, column), from an .npy, an .npz of one array, or a folder of EXR pictures."""
    with reading(path := existing(path), "Dr.TVAM's patterns"):
        if path.is_dir():
            shape = _of_pictures(sorted(path.glob("*.exr")))
        elif path.suffix.lower() == ".npz":
            with zipfile.ZipFile(path) as archive, archive.open(archive.namelist()[0]) as file:
                shape = npy_header(file)[0] if len(archive.namelist()) == 1 else ()
        else:
            with path.open("rb") as file:
                shape = npy_header(file)[0]
    if len(shape) != 3:
        raise InputError(f"{path}: expected one array of frames, rows and columns, or EXR pictures")
    return shape


def _of_pictures(files: list[Path]) -> tuple[int, ...]:
    if not files:
        return ()
    with files[0].open("rb") as file:
        header = file.read(_EXR_HEADER)
    left, top, right, bottom = struct.unpack_from("<4i", header.partition(_WINDOW)[2])
    return len(files), bottom - top + 1, right - left + 1
