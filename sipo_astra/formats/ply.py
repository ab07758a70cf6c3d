"""PLY, as text or in either byte order. Faces may have any sizes."""

import io
import re
from itertools import islice
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
from plyfile import PlyData, PlyElementParseError

from ..errors import InputError
from ..files import decode
from .objects import MeshObject, triangulated

_LISTS = "vertex_indices", "vertex_index"


def read_ply(path: Path, data: bytes, notes: list[str]) -> list[MeshObject]:
    as_text = re.search(r"format\s+ascii", decode(data[:400]))
    data = decode(data).replace("\xa0", " ").encode() if as_text else data
    if not (end := re.search(rb"(?m)^[ \t]*end_header[ \t]*\r?\n", data)):
        raise InputError(f"{path}: is cut short, or is no PLY file")
    lines = re.findall(rb"(?m)^[ \t]*((?:format|element|property)\b.*?)\s*$", data[: end.start()])
    header, body = b"\n".join([b"ply", *lines, b"end_header\n"]), data[end.end() :]
    counts = [int(count) for count in re.findall(rb"element\s+\S+\s+(\S+)", header)]
    if sum(counts) > len(body):
        raise InputError(f"{path}: is cut short")
    if as_text:
        found = PlyData.read(io.BytesIO(_as_declared(path, header, body, notes)))
    else:
        found, left = _binary(header, body)
        # Writers pad a binary file with a few bytes. As many as its rows are a column.
        if left >= max(16, min(count or 16 for count in counts)):
            raise InputError(f"{path}: holds more data than its header declares")
    if not (names := [name for name in _LISTS if "face" in found and name in found["face"]]):
        raise InputError(f"{path}: has no faces; a point cloud or triangle strips are not read")
    faces, vertices = found["face"][names[0]], np.stack([found["vertex"][a] for a in "xyz"], 1)
    indices = faces.ravel() if faces.ndim == 2 else np.concatenate([np.zeros(0), *faces])
    sizes = np.full(len(faces), 3) if faces.ndim == 2 else np.array(list(map(len, faces)), int)
    return [MeshObject(triangulated(path, vertices, indices.astype(np.int64), sizes))]


def _binary(header: bytes, body: bytes) -> tuple[PlyData, int]:
    """And the bytes left over. Triangles in a real file are read at once, and the rest by rows."""
    with TemporaryFile() as file:
        file.writelines([header, body])
        size, _ = file.tell(), file.seek(0)
        try:
            found = PlyData.read(file, known_list_len={"face": dict.fromkeys(_LISTS, 3)})
        except PlyElementParseError:
            file.seek(0)
            found = PlyData.read(file)
        return found, size - file.tell()


def _as_declared(path: Path, header: bytes, body: bytes, notes: list[str]) -> bytes:
    """Plyfile wants a row on each line, with no more and no other numbers than are declared."""
    lines = [line.split() for line in re.sub(rb"(?m)^\s*comment.*", b"", body).split(b"\n")]
    lines, elements = list(filter(None, lines)), header.split(b"element")[1:]
    counts = [int(element.split()[1]) for element in elements]
    by_line, words = len(lines) == sum(counts), (word for line in lines for word in line)
    rows: list[bytes] = []
    for element, count in zip(elements, counts, strict=True):
        lists = [kind == b"list" for kind in re.findall(rb"property\s+(\S+)", element)]
        for _ in range(count):
            words = (word for word in lines[len(rows)]) if by_line else words
            row: list[bytes] = []
            for is_list in lists:
                row += islice(words, 1)
                row += islice(words, int(float(row[-1]))) if is_list else ()
            rows.append(b" ".join(row))
            if by_line and next(words, None):
                notes.append(
                    f"{path.name}: columns that its header does not declare were left out."
                )
    if not by_line and next(words, None):
        raise InputError(f"{path}: holds more data than its header declares")
    return re.sub(rb"(property\s+(list\s+\S+\s+)?)\S+", rb"\1double", header) + b"\n".join(rows)
