"""STL, binary or text. Its normals are never read: exporters get them wrong."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import decode
from .limits import check_triangles
from .objects import MeshObject, triangulated

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_HEADER = 84


def read_stl(path: Path, data: bytes, notes: list[str]) -> list[MeshObject]:
    count, room = int.from_bytes(data[80:_HEADER], "little"), len(data) - _HEADER
    is_text = re.search(r"(?i)\bvertex\s+[-+.\d]", decode(data[:4096]).replace("\xa0", " "))
    if is_text and room != count * _FACET.itemsize:
        return _from_text(path, decode(data).lower().replace("\xa0", " "), notes)
    if not count and room > 0:
        count = room // _FACET.itemsize
        notes.append(f"{path.name}: its header counts no triangles, so all {count:,} were read.")
    if not 0 < count * _FACET.itemsize <= room:
        raise InputError(f"{path}: is cut short, or is no STL file")
    check_triangles(path, count)
    if (rest := room - count * _FACET.itemsize) >= _FACET.itemsize:
        notes.append(f"{path.name}: {rest:,} bytes after its {count:,} triangles were left out.")
    return [MeshObject(np.frombuffer(data, _FACET, count, _HEADER)["corners"].astype(np.float64))]


def _from_text(path: Path, text: str, notes: list[str]) -> list[MeshObject]:
    tail = text[text.rfind("vertex") :]
    if not re.search(r"end\s*solid", tail):
        if not re.search(r"end\s*facet\s*$", tail):
            raise InputError(f"{path}: is cut short")
        notes.append(f"{path.name}: has no 'endsolid' line, so it may have been cut short.")
    objects = []
    for solid in re.split(r"end\s*solid[^\n]*", text):
        loops = [
            re.findall(r"vertex\s+(\S+)\s+(\S+)\s+(\S+)", loop)
            for loop in re.split(r"outer\s*loop", solid)[1:]
        ]
        if loops:
            words = " ".join(word for loop in loops for corner in loop for word in corner)
            vertices = np.array(words.replace(",", ".").replace("d", "e").split(), float).reshape(
                -1, 3
            )
            sizes = np.array([len(loop) for loop in loops])
            objects.append(triangulated(path, vertices, np.arange(len(vertices)), sizes))
    # Some exporters write each face of one body as a solid of its own.
    return [MeshObject(np.concatenate(objects))] if objects else []
