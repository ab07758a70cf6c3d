"""3MF, as the standard has it and as slicers save it."""

import io
import zipfile
from collections import Counter
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..arrays.grid import box_of
from ..errors import InputError
from .beam_lattices import lattice_triangles
from .limits import LARGEST_MESH_FILE, MOST_NESTING, MOST_PLACEMENTS, check_archive, check_triangles
from .objects import MeshObject, corners_of
from .three_mf_parts import CUT_OUT, PART, Component, ModelPart, Package, Resource

_Volumes = list[tuple[str, MeshObject]]  # each with its role


def read_3mf(path: Path, data: bytes, notes: list[str]) -> tuple[list[MeshObject], float]:
    """The objects, in the unit of the main model, and that unit in mm."""
    check_archive(path, LARGEST_MESH_FILE)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        build, objects, told = _Build(Package(path, archive)), list[MeshObject](), Counter[str]()
        for item in build.root.items:
            if not item.printable:
                told["unprintable item"] += 1
                continue
            volumes = build.placed(item, build.root, 0)
            for index, (role, volume) in enumerate(volumes):
                # Slicers cut a negative volume only from the parts that are listed before it.
                cut_outs = [later for kind, later in volumes[index:] if kind == CUT_OUT]
                if role == PART:
                    objects.append(replace(volume, cut_outs=volume.cut_outs + cut_outs))
            told.update(role for role, _ in volumes if role != PART)
    said = [
        f"{role} ({count}) {'subtracted' if role == CUT_OUT else 'left out'}"
        for role, count in told.items()
    ]
    if said and not objects:
        raise InputError(f"{path}: nothing is left to print: {'; '.join(said)}")
    notes += [f"{path.name}: {'; '.join(said)}."] * bool(said)
    return objects, build.root.millimetres


class _Build:
    def __init__(self, package: Package) -> None:
        self._package, self._path, self.root = package, package.path, package.model(package.root)
        self._face_roles, self._component_roles = package.face_roles(), package.component_roles()
        self._own: dict[tuple[str, str], _Volumes] = {}
        self._placements = self._triangles = 0

    def placed(
        self, placement: Component, within: ModelPart, depth: int, role: str | None = None
    ) -> _Volumes:
        """In the unit of `within`. A slicer's `role` wins over the object's own type."""
        self._placements += 1
        if depth > MOST_NESTING or self._placements > MOST_PLACEMENTS:
            raise InputError(
                f"{self._path}: its components nest or repeat beyond the limit, or in a circle"
            )
        model, key = self._package.model(placement.file), (placement.file, placement.identity)
        resource, in_root = self._resource(model, placement.identity), model is self.root
        if key not in self._own:
            self._own[key] = self._meshes(
                model, resource, self._face_roles.get(key[1]) if in_root else None
            )
        volumes = list(self._own[key])
        self._triangles += sum(len(volume.triangles) for _, volume in volumes)
        check_triangles(self._path, self._triangles)
        told = self._component_roles.get(placement.identity, []) if in_root else []
        in_order = [identity for identity, _ in told] == [c.identity for c in resource.components]
        for index, component in enumerate(resource.components):
            stated = told[index][1] if in_order else dict(told).get(component.identity)
            volumes += self.placed(component, model, depth + 1, stated)
        role = role or resource.role
        matrix = placement.matrix @ np.diag([model.millimetres / within.millimetres] * 3 + [1])
        return [
            (volume_role if role == PART else role, volume.transformed(matrix))
            for volume_role, volume in volumes
        ]

    def _resource(self, model: ModelPart, identity: str) -> Resource:
        if identity not in model.objects:
            raise InputError(
                f"{self._path}: places the object {identity:.20}, which it does not hold"
            )
        return model.objects[identity]

    def _corners(self, resource: Resource) -> Array:
        faces = np.array(resource.faces, np.int64).reshape(-1, 3)
        return corners_of(self._path, np.reshape(resource.vertices, (-1, 3)), faces)

    def _meshes(
        self, model: ModelPart, resource: Resource, runs: list[tuple[slice, str]] | None
    ) -> _Volumes:
        triangles = self._corners(resource)
        volumes = [
            (role, MeshObject(triangles[run], resource.name))
            for run, role in runs or [(slice(None), PART)]
        ]
        if (lattice := resource.lattice) is not None:
            vertices = np.reshape(resource.vertices, (-1, 3))
            beams = lattice_triangles(self._path, vertices, lattice, resource.beams, resource.balls)
            cut_outs = []
            if (mode := lattice.get("clippingmode", "none")) != "none" and len(beams):
                clip = self._corners(self._resource(model, lattice["clippingmesh"]))
                if mode == "inside":  # cut away a box around it all, less the clipping mesh
                    clip = np.concatenate(
                        [_box_around(np.concatenate([beams, clip])), clip[:, ::-1]]
                    )
                cut_outs = [MeshObject(clip)]
            volumes.append((PART, MeshObject(beams, resource.name, cut_outs, sound=True)))
        return [(role, volume) for role, volume in volumes if len(volume.triangles)]


def _box_around(triangles: Array) -> Array:
    low, high = box_of(triangles)
    corners = np.array(
        list(product(*zip(low - (high - low) / 10, high + (high - low) / 10, strict=True)))
    )
    quads = np.array(
        [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
    )
    return corners[quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)]
