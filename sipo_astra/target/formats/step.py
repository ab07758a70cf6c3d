"""STEP, through OpenCASCADE."""

import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .glb import read_glb
from .isolation import read_apart
from .objects import MeshObject

_ANGLE = 0.1  # radians between facets: a circle is then within 0.13% of its radius


def read_step(path: Path, data: bytes, notes: list[str]) -> list[MeshObject]:
    """In metres, whatever unit the file declares."""
    if find_spec("cascadio") is None:
        raise InputError(
            f"{path}: STEP is not read without OpenCASCADE; in the checkout, run "
            'pip install ".[step]"'
        )
    if b"ISO-10303-21" not in data[:400] or b"END-ISO-10303-21" not in data[-4000:]:
        raise InputError(f"{path}: is cut short, or is no STEP file")
    arrays, printed = read_apart(_meshed, path, "STEP")
    meshed, errors = arrays[0].tobytes(), re.findall(r"ERR StepFile *: *([\w :]*\w)", printed)
    if not meshed:
        cause = f' ("{errors[0]}")' if errors else ""
        raise InputError(f"{path}: this STEP is not read: OpenCASCADE finds no solid in it{cause}")
    if errors:
        notes.append(f'{path.name}: some may be left out, as OpenCASCADE reports "{errors[0]}".')
    return read_glb(path, meshed, notes)


def _meshed(path: Path) -> list[Array]:
    """As the bytes of a GLB file."""
    import cascadio

    data = path.read_bytes()
    meshed = cascadio.load(data, "step", tol_linear=1e-3, tol_angular=_ANGLE, tol_relative=True)
    return [np.frombuffer(meshed or b"", np.uint8)]
