"""PLY, as text or in either byte order. Faces may have any sizes."""

import re
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files import decode
from .objects import MeshObject, triangulated

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}
_Columns = dict[str, tuple[Array, Array]]  # each property's values, and how many each row has


@dataclass
class _Element:
    name: str
    count: int
    properties: list[tuple[str, np.dtype | None, np.dtype]] = field(default_factory=list)


def read_ply(path: Path, data: bytes, notes: list[str]) -> list[MeshObject]:
    as_text = re.search(r"format\s+ascii", decode(data[:400]))
    data = decode(data).replace("\xa0", " ").encode() if as_text else data
    if not (end := re.search(rb"(?m)^[ \t]*end_header[ \t]*\r?\n", data)):
        raise InputError(f"{path}: is cut short, or is no PLY file")
    elements, body = _header(data[: end.start()].decode("latin-1")), data[end.end() :]
    if as_text:  # as one long run of numbers, it reads like a binary file of doubles
        body = re.sub(rb"(?m)^\s*comment.*", b"", body)
        body = np.array(_declared(path, body, elements, notes), float).tobytes()
    found, at = dict[str, _Columns](), 0
    for element in elements:
        if element.count * max(1, len(element.properties)) > len(body) - at:
            raise InputError(f"{path}: is cut short")
        try:
            found[element.name], at = _same_sizes(element, body, at) or _mixed_sizes(
                element, body, at
            )
        except ValueError:
            raise InputError(f"{path}: is cut short") from None
    # Writers pad a binary file with a few bytes. As many as its rows are a column.
    if len(body) - at >= (1 if as_text else max(16, min(own.count or 16 for own in elements))):
        raise InputError(f"{path}: holds more data than its header declares, so it cannot be read")
    faces = found.get("face", {})
    lists = faces.get("vertex_indices") or faces.get("vertex_index")
    if lists is None:
        raise InputError(f"{path}: has no faces; a point cloud or triangle strips are not read")
    vertices = np.stack([found["vertex"][axis][0] for axis in "xyz"], axis=1)
    return [MeshObject(triangulated(path, vertices, lists[0].astype(np.int64), lists[1]))]


def _declared(path: Path, text: bytes, elements: list[_Element], notes: list[str]) -> list[bytes]:
    """A text file's numbers. Where each row has its line, what lies beyond its columns is cut."""
    lines = [line for line in text.split(b"\n") if line.strip()]
    if len(lines) != sum(element.count for element in elements):
        return text.split()
    numbers, rows, cut = list[bytes](), iter(lines), False
    for element in elements:
        counters = [counter is not None for _, counter, _ in element.properties]
        for words in map(bytes.split, islice(rows, element.count)):
            used = 0 if any(counters) else len(counters)
            for is_list in counters if not used else ():
                used += 1 + (int(float(words[used])) if is_list and used < len(words) else 0)
            if used > len(words):
                raise InputError(
                    f"{path}: a {element.name:.20} has fewer numbers than its header says"
                )
            numbers += words[:used]
            cut |= used < len(words)
    notes += [f"{path.name}: columns that its header does not declare were left out."] * cut
    return numbers


def _header(text: str) -> list[_Element]:
    elements, order = list[_Element](), ""

    def kind(name: str) -> np.dtype:
        return (
            np.dtype(order + np.dtype(_TYPES.get(name, name)).str[1:]) if order else np.dtype(float)
        )

    for words in map(str.split, text.split("\n")):
        if words[:1] == ["format"] and words[1] != "ascii":
            order = _ORDERS[words[1]]
        elif words[:1] == ["element"]:
            elements.append(_Element(words[1], max(0, int(words[2]))))
        elif words[:2] == ["property", "list"]:
            elements[-1].properties.append((words[4], kind(words[2]), kind(words[3])))
        elif words[:1] == ["property"]:
            elements[-1].properties.append((words[2], None, kind(words[1])))
    return elements


def _row(element: _Element, body: bytes, at: int) -> tuple[list[Array], int]:
    values = []
    for _, counter, kind in element.properties:
        size = 1
        if counter is not None:
            size, at = int(np.frombuffer(body, counter, 1, at)[0]), at + counter.itemsize
        if size < 0:
            raise ValueError
        values.append(np.frombuffer(body, kind, size, at))
        at += size * kind.itemsize
    return values, at


def _same_sizes(element: _Element, body: bytes, at: int) -> tuple[_Columns, int] | None:
    """All at once, if every row is laid out like the first."""
    first = _row(element, body, at)[0] if element.count else [np.zeros(1)] * len(element.properties)
    fields: list[tuple[str, np.dtype, tuple[int, ...]]] = []
    for (name, counter, kind), values in zip(element.properties, first, strict=True):
        fields += [] if counter is None else [(f"{name} count", counter, ())]
        fields.append((name, kind, (len(values),)))
    layout = np.dtype(fields)
    if at + element.count * layout.itemsize > len(body):
        return None
    rows = np.frombuffer(body, layout, element.count, at)
    columns = {}
    for (name, counter, _), values in zip(element.properties, first, strict=True):
        if counter is not None and (rows[f"{name} count"] != len(values)).any():
            return None
        columns[name] = rows[name].ravel(), np.full(element.count, len(values))
    return columns, at + rows.nbytes


def _mixed_sizes(element: _Element, body: bytes, at: int) -> tuple[_Columns, int]:
    rows = []
    for _ in range(element.count):
        values, at = _row(element, body, at)
        rows.append(values)
    return {
        name: (np.concatenate(column), np.array([len(values) for values in column]))
        for (name, _, _), column in zip(element.properties, zip(*rows, strict=True), strict=True)
    }, at
