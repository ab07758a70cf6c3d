"""Binary glTF 2: the triangles of its default scene."""

import json
import struct
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Array
from ..errors import InputError
from .limits import MOST_NESTING, MOST_PLACEMENTS, MOST_TRIANGLES, check_triangles
from .objects import MeshObject, corners_of

_COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_NO_SHAPE = "KHR_materials_", "KHR_texture_", "EXT_texture_", "KHR_lights_", "KHR_mesh_quantization"
_VISIBILITY = "KHR_node_visibility"
_NAMES = {
    "KHR_draco_mesh_compression": "Draco compression",
    "EXT_meshopt_compression": "meshopt compression",
}


def read_glb(path: Path, data: bytes, notes: list[str]) -> list[MeshObject]:
    magic, _, length, text_length = struct.unpack_from("<4sIII", data)
    if magic != b"glTF" or length > len(data):
        raise InputError(f"{path}: is cut short, or is no GLB file")
    tree, buffer = json.loads(data[20 : 20 + text_length]), data[28 + text_length : length]
    instancing = [name for name in tree.get("extensionsUsed", []) if "gpu_instancing" in name]
    for name in [*tree.get("extensionsRequired", []), *instancing]:
        if not name.startswith((*_NO_SHAPE, _VISIBILITY)):
            what = _NAMES.get(name, "an extension")
            raise InputError(f"{path}: needs {what} ({name}), which is not read; export it without")
    nodes, objects, count, visited = tree.get("nodes", []), [], 0, 0
    children = {child for node in nodes for child in node.get("children", [])}
    roots = tree["scenes"][tree.get("scene", 0)].get("nodes", []) if tree.get("scenes") else None
    pending = [
        (i, np.eye(4), 0)
        for i in (sorted({*range(len(nodes))} - children) if roots is None else roots)
    ]
    while pending:
        index, above, depth = pending.pop(0)
        node, visited = nodes[index], visited + 1
        if depth > MOST_NESTING or visited + len(pending) > MOST_PLACEMENTS:
            raise InputError(f"{path}: its nodes nest or repeat beyond the limit, or in a circle")
        if not node.get("extensions", {}).get(_VISIBILITY, {}).get("visible", True):
            notes.append(f"{path.name}: its hidden nodes were left out.")
            continue
        matrix = above @ _matrix(node)
        pending += [(child, matrix, depth + 1) for child in node.get("children", [])]
        primitives = tree["meshes"][node["mesh"]]["primitives"] if "mesh" in node else []
        parts = []
        for primitive in primitives:
            parts.append(_triangles(path, tree, buffer, primitive))
            check_triangles(path, count := count + len(parts[-1]))
            if primitive.get("targets") or "skin" in node:
                notes.append(
                    f"{path.name}: read at rest; its skins and morph targets were left out."
                )
        if parts:
            objects.append(
                MeshObject(np.concatenate(parts), str(node.get("name", ""))).transformed(matrix)
            )
    return objects


def _matrix(node: dict[str, Any]) -> Array:
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    matrix, turn = np.eye(4), Rotation.from_quat(node.get("rotation", [0, 0, 0, 1])).as_matrix()
    matrix[:3, :3], matrix[:3, 3] = turn * node.get("scale", 1), node.get("translation", 0)
    return matrix


def _triangles(path: Path, tree: dict[str, Any], buffer: bytes, primitive: dict[str, Any]) -> Array:
    mode = primitive.get("mode", _TRIANGLES)
    if mode not in (_TRIANGLES, _STRIP, _FAN):
        return np.zeros((0, 3, 3))
    vertices = _values(
        path, tree, buffer, tree["accessors"][primitive["attributes"]["POSITION"]], 3
    )
    order = np.arange(len(vertices))
    if "indices" in primitive:
        order = _values(path, tree, buffer, tree["accessors"][primitive["indices"]], 1)[
            :, 0
        ].astype(int)
    if mode == _TRIANGLES:
        return corners_of(path, vertices, order.reshape(-1, 3))
    k = np.arange(len(order) - 2)
    corners = (0 * k, k + 1, k + 2) if mode == _FAN else (k, k + 1 + k % 2, k + 2 - k % 2)
    return corners_of(path, vertices, order[np.stack(corners, axis=1)])


def _values(
    path: Path, tree: dict[str, Any], buffer: bytes, accessor: dict[str, Any], width: int
) -> Array:
    kind, count = np.dtype(_COMPONENTS[accessor["componentType"]]), accessor["count"]
    if "bufferView" in accessor:
        view = tree["bufferViews"][accessor["bufferView"]]
        if "uri" in tree["buffers"][view["buffer"]]:
            raise InputError(f"{path}: keeps its data in another file, which is not read")
        if not 0 <= count <= len(buffer):
            raise InputError(f"{path}: is cut short")
        start = view.get("byteOffset", 0) + accessor.get("byteOffset", 0)
        strides = view.get("byteStride") or width * kind.itemsize, kind.itemsize
        values = np.ndarray((count, width), kind, buffer, start, strides).astype(float)
    elif "sparse" in accessor and count <= min(MOST_TRIANGLES, len(buffer)):
        values = np.zeros((count, width))
    else:
        raise InputError(f"{path}: has a mesh without data; it may be compressed, as by Draco")
    if sparse := accessor.get("sparse"):
        layout = {
            "count": sparse["count"],
            "componentType": accessor["componentType"],
            "sparse": None,
        }
        at = _values(path, tree, buffer, layout | sparse["indices"], 1)[:, 0].astype(int)
        values[at] = _values(path, tree, buffer, layout | sparse["values"], width)
    return np.maximum(values / np.iinfo(kind).max, -1) if accessor.get("normalized") else values
