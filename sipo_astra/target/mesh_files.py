"""Triangles from STL, 3MF, OBJ, PLY and GLB files, in mm with z up."""

import io
import logging
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import decode, existing, reading
from .limits import LARGEST_MESH_FILE, check_archive, check_size, check_triangles

MESH_SUFFIXES = (".stl", ".3mf", ".obj", ".ply", ".glb")
_MM = {"um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3, "in": 25.4, "ft": 304.8}
_DECLARED = {"mic": "um", "mil": "mm", "cen": "cm", "met": "m", "inc": "in", "foo": "ft"}


def read_mesh(path: Path, units: str | None, notes: list[str]) -> list[Array]:
    """(triangle, corner, xyz) for each object that the file places."""
    import trimesh

    logging.getLogger("trimesh").setLevel(logging.CRITICAL)
    path, kind = existing(path), path.suffix.lower()[1:]
    if f".{kind}" not in MESH_SUFFIXES:
        raise InputError(f"{path}: expected a mesh ({', '.join(MESH_SUFFIXES)})")
    with reading(path, f"a mesh in {kind.upper()} format"):
        check_size(path, path.stat().st_size, LARGEST_MESH_FILE)
        if kind == "3mf":
            check_archive(path, LARGEST_MESH_FILE)
        data = io.BytesIO(_clean(path, kind, path.read_bytes()))
        scene = trimesh.load_scene(data, file_type=kind, process=False, skip_materials=True)
        placed = [scene.graph[node] for node in scene.graph.nodes_geometry]
        meshes = [(matrix, scene.geometry[name]) for matrix, name in placed]
        meshes = [(matrix, mesh) for matrix, mesh in meshes if len(getattr(mesh, "faces", ()))]
        check_triangles(path, sum(len(mesh.faces) for _, mesh in meshes))
        objects = [trimesh.transform_points(m.vertices, matrix)[m.faces] for matrix, m in meshes]
    if not objects:
        raise InputError(f"{path}: holds no triangles")
    if not all(np.isfinite(triangles).all() for triangles in objects):
        raise InputError(f"{path}: has corners that are NaN or infinite")
    if kind == "glb":
        objects = [triangles[..., [0, 2, 1]] * [1, -1, 1] for triangles in objects]
        notes.append(f"{path.name}: read with y up and in {units or 'metres'}, as GLB files are.")
    declared = "meter" if kind == "glb" else meshes[0][1].metadata.get("units") or "millimeter"
    return [triangles * _MM[units or _DECLARED.get(declared[:3], "mm")] for triangles in objects]


def _clean(path: Path, kind: str, data: bytes) -> bytes:
    """Text in plain UTF-8, and a clear refusal of a file that was cut short."""
    if kind == "stl":
        count = int.from_bytes(data[80:84], "little")
        if 0 <= len(data) - (84 + 50 * count) < 50 and count:
            check_triangles(path, count)
            return data[: 84 + 50 * count]
        text = decode(data).lower().replace("\xa0", " ")
        if (
            "vertex" not in text
            or not text.lstrip().startswith("solid")
            or "endsolid" not in text[-999:]
        ):
            raise InputError(f"{path}: is cut short, or is no STL file")
        return text.encode("ascii", "replace")
    if kind == "obj":
        lines = decode(data).replace("\\\n", " ").split("\n")
        words = (line.partition("#")[0].split() for line in lines)
        shape = (line for line in words if line[:1] in (["v"], ["f"]))  # no textures or materials
        return "\n".join(" ".join(word.split("/")[0] for word in line) for line in shape).encode()
    if kind == "ply" and "format ascii" in " ".join(decode(data[:400]).split()):
        lines = [" ".join(line.split()) for line in decode(data).split("\n") if line.strip()]
        lines = [line for line in lines if not line.startswith(("comment", "obj_info"))]
        promised = sum(int(line.split()[2]) for line in lines[:200] if line.startswith("element "))
        if len(lines) - lines.index("end_header") - 1 < promised:
            raise InputError(f"{path}: is cut short")
        return "\n".join([*lines, ""]).encode()
    return data
