"""STEP, through OpenCASCADE."""

import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .glb import read_glb
from .isolation import read_apart
from .objects import MeshObject

_ENTITY = re.compile(rb"#(\d+)\s*=\s*\(?\s*(\w+)((?:[^';]++|'[^']*+')*+);")
_BODIES = (
    b"MANIFOLD_SOLID_BREP",
    b"BREP_WITH_VOIDS",
    b"FACETED_BREP",
    b"SHELL_BASED_SURFACE_MODEL",
    b"MAPPED_ITEM",
    b"TESSELLATED_SOLID",
)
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
    if hidden := int(arrays[1]):
        notes.append(f"{path.name}: its hidden bodies were left out: {hidden} of them.")
    meshed, errors = arrays[0].tobytes(), re.findall(r"ERR StepFile *: *([\w :]*\w)", printed)
    if not meshed:
        cause = f' ("{errors[0]}")' if errors else " that is not hidden" * bool(hidden)
        raise InputError(f"{path}: this STEP is not read: OpenCASCADE finds no solid in it{cause}")
    if errors:
        notes.append(f'{path.name}: some may be left out, as OpenCASCADE reports "{errors[0]}".')
    return read_glb(path, meshed, notes)


def _meshed(path: Path) -> list[Array]:
    """As the bytes of a GLB file; and how many bodies were hidden."""
    import cascadio

    data, hidden = _visible(path, path.read_bytes())
    meshed = cascadio.load(data, "step", tol_linear=1e-3, tol_angular=_ANGLE, tol_relative=True)
    return [np.frombuffer(meshed or b"", np.uint8), np.array(hidden)]


def _visible(path: Path, data: bytes) -> tuple[bytes, int]:
    """Hidden bodies are struck from the shapes that list them, since cascadio meshes them all."""
    if b"INVISIBILITY" not in data:
        return data, 0
    entities = {number: (kind, text) for number, kind, text in _ENTITY.findall(data)}

    def links(number: bytes) -> list[bytes]:
        return re.findall(rb"#(\d+)", re.sub(rb"'[^']*'", b"", entities[number][1]))

    pending = [number for number, (kind, _) in entities.items() if kind.endswith(b"INVISIBILITY")]
    seen, hidden = set(pending), set()
    while pending:  # down through styles and layers to what they apply to
        kind, items = entities[number := pending.pop()][0], links(number)
        if kind.startswith(b"CONTEXT_DEPENDENT_OVER") or kind.endswith(b"STYLE_BY_CONTEXT"):
            raise InputError(
                f"{path}: hides a placement of a body; delete that, and export it again"
            )
        if kind in _BODIES:
            hidden.add(number)
        elif re.search(rb"INVISIBILITY|STYLED_ITEM|LAYER_ASSIGNMENT|SHAPE_REPRESENTATION$", kind):
            items = items[:-2] + items[-2:-1] if kind == b"OVER_RIDING_STYLED_ITEM" else items
            pending += (new := set(items) & entities.keys() - seen)
            seen |= new

    def struck(entity: re.Match[bytes]) -> bytes:
        def shortened(items: re.Match[bytes]) -> bytes:
            kept = (b"#" + n for n in re.findall(rb"\d+", items[0]) if n not in hidden)
            return b"(" + b",".join(kept) + b")"

        is_shape = entity[2].endswith(b"SHAPE_REPRESENTATION")
        return re.sub(rb"\((\s*#\d+\s*,?)+\s*\)", shortened, entity[0]) if is_shape else entity[0]

    return _ENTITY.sub(struck, data), len(hidden)
