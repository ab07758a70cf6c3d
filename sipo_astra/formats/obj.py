"""Wavefront OBJ: its vertices and faces."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import decode
from .objects import MeshObject, triangulated


def read_obj(path: Path, data: bytes, notes: list[str]) -> list[MeshObject]:
    vertices: list[list[float]] = []
    indices, sizes, curved = list[int](), [], False
    for number, line in enumerate(decode(data).replace("\\\n", " ").split("\n"), 1):
        kind, *words = line.partition("#")[0].split() or [""]
        try:
            if kind == "v":
                x, y, z = words[:3]
                vertices.append([float(value.replace(",", ".")) for value in (x, y, z)])
            elif kind == "f":
                # A negative index counts back from the last vertex so far, and 0 is no index.
                given = (int(word.partition("/")[0]) for word in words)
                indices += (len(vertices) + i if i < 0 else i - 1 for i in given)
                sizes.append(len(words))
        except ValueError:
            raise InputError(f"{path}, line {number}: cannot be read: {line.strip():.60}") from None
        curved |= kind == "surf"
    if curved:
        notes.append(f"{path.name}: its free-form surfaces were left out; export them as polygons.")
    arrays = (
        np.array(vertices).reshape(-1, 3),
        np.array(indices, np.int64),
        np.array(sizes, np.int64),
    )
    return [MeshObject(triangulated(path, *arrays))]
