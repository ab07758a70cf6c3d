"""STEP, through OpenCASCADE."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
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
    with _printed_errors() as errors:
        meshed = cascadio.load(data, "step", tol_linear=1e-3, tol_angular=_ANGLE, tol_relative=True)
    if not meshed:
        cause = f' ("{errors[0]}")' if errors else ""
        raise InputError(f"{path}: this STEP is not read: OpenCASCADE finds no solid in it{cause}")
    if errors:
        notes.append(f'{path.name}: some may be left out, as OpenCASCADE reports "{errors[0]}".')
    return read_glb(path, meshed, notes)


@contextmanager
def _printed_errors() -> Iterator[list[str]]:
    """OpenCASCADE writes to the process's own streams, where it would spoil `--json`."""
    errors: list[str] = []
    with tempfile.TemporaryFile() as log, ExitStack() as restore:
        for stream in (1, 2):
            with suppress(OSError):  # a program with no console
                kept = os.dup(stream)
                restore.callback(os.close, kept)
                restore.callback(os.dup2, kept, stream)
                os.dup2(log.fileno(), stream)
        yield errors
        log.seek(0)
        errors += re.findall(r"ERR StepFile *: *([\w :]*\w)", log.read().decode("ascii", "replace"))
