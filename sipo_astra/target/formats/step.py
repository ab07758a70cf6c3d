"""STEP, through OpenCASCADE."""

from pathlib import Path

from ...errors import InputError
from .glb import read_glb
from .objects import MeshObject

_ANGLE = 0.1  # radians between facets: a circle is then within 0.13% of its radius


def read_step(path: Path, data: bytes, notes: list[str]) -> list[MeshObject]:
    """In metres, whatever unit the file declares."""
    try:
        import cascadio
    except ImportError:
        raise InputError(
            f"{path}: STEP is not read without OpenCASCADE; in the checkout, run "
            'pip install ".[step]"'
        ) from None
    if b"ISO-10303-21" not in data[:400] or b"END-ISO-10303-21" not in data[-4000:]:
        raise InputError(f"{path}: is cut short, or is no STEP file")
    meshed = cascadio.load(data, "step", tol_linear=1e-3, tol_angular=_ANGLE, tol_relative=True)
    if not meshed:
        raise InputError(f"{path}: this STEP is not read: OpenCASCADE finds no solid in it")
    return read_glb(path, meshed, notes)
