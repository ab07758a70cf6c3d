"""The XML parts of a 3MF package: its models, and what slicers say about their volumes."""

import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from lxml import etree

from ..arrays import Array
from ..errors import InputError
from .limits import check_triangles

PART, CUT_OUT = "part", "negative volume"
_UNITS = {
    "micron": 1e-3,
    "millimeter": 1.0,
    "centimeter": 10.0,
    "inch": 25.4,
    "foot": 304.8,
    "meter": 1e3,
}
_KNOWN_EXTENSIONS = "/production/", "/beamlattice/", "/material/", "/core/", "/trianglesets/"
_ROLES = {
    "modelpart": PART, "normal_part": PART, "negativevolume": CUT_OUT, "negative_part": CUT_OUT,
    "parametermodifier": "modifier", "modifier_part": "modifier", "infill_mesh": "modifier",
    "cutting_mesh": "modifier", "supportblocker": "support blocker",
    "support_blocker": "support blocker", "anti_overhang_mesh": "support blocker",
    "supportenforcer": "support enforcer", "support_enforcer": "support enforcer",
    "support_mesh": "support", "support": "support", "solidsupport": "support", "model": PART,
    "surface": "open surface", "other": "object that is no model",
}  # fmt: skip
_LARGEST_NOTES = 4 << 20  # of a part that is no model, unpacked
_SAFE: dict[str, Any] = {"resolve_entities": False, "no_network": True}


@dataclass(frozen=True)
class Component:
    """A build item, or a component."""

    file: str
    identity: str
    matrix: Array  # in its own file's unit
    printable: bool


@dataclass
class Resource:
    name: str = ""
    role: str = PART
    vertices: list[Any] = field(default_factory=list)
    faces: list[Any] = field(default_factory=list)
    components: list[Component] = field(default_factory=list)
    lattice: dict[str, str] | None = None
    beams: list[dict[str, str]] = field(default_factory=list)
    balls: list[dict[str, str]] = field(default_factory=list)


@dataclass
class ModelPart:
    millimetres: float = 1.0
    objects: dict[str, Resource] = field(default_factory=dict)
    items: list[Component] = field(default_factory=list)


class Package:
    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self.path, self._archive, self._models = path, archive, dict[str, ModelPart]()
        self._elements_read = 0
        self._names = {_key(name): name for name in archive.namelist()}
        links = (
            link
            for link in self._elements("_rels/.rels")
            if link.get("Type", "").endswith("/3dmodel")
        )
        self.root = _key(next((link.get("Target") for link in links), "3d/3dmodel.model"))

    def model(self, file: str) -> ModelPart:
        if file not in self._names:
            raise InputError(f"{self.path}: lacks its model file {file}")
        if file not in self._models:
            self._models[file] = self._parse(file)
        return self._models[file]

    def face_roles(self) -> dict[str, list[tuple[slice, str]]]:
        """PrusaSlicer keeps an object's volumes as runs of its triangles."""
        found: dict[str, list[tuple[slice, str]]] = {}
        for volume in self._elements("metadata/slic3r_pe_model.config", "volume"):
            told = {entry.get("key"): entry.get("value", "") for entry in volume.iter("metadata")}
            kind = told.get(
                "volume_type", "parametermodifier" if told.get("modifier") == "1" else "modelpart"
            )
            run = slice(int(volume.get("firstid")), int(volume.get("lastid")) + 1)
            found.setdefault(volume.getparent().get("id"), []).append((run, self._role(kind)))
        return found

    def component_roles(self) -> dict[str, list[tuple[str, str]]]:
        """Bambu Studio and Orca keep them as its components."""
        found: dict[str, list[tuple[str, str]]] = {}
        for part in self._elements("metadata/model_settings.config", "part"):
            role = self._role(part.get("subtype", "normal_part"))
            found.setdefault(part.getparent().get("id"), []).append((part.get("id"), role))
        return found

    def _role(self, kind: str) -> str:
        if kind.lower() not in _ROLES:
            raise InputError(f"{self.path}: has a volume of the unknown kind '{kind:.40}'")
        return _ROLES[kind.lower()]

    def _elements(self, file: str, tag: str = "*") -> list[Any]:
        if file not in self._names:
            return []
        if self._archive.getinfo(self._names[file]).file_size > _LARGEST_NOTES:
            raise InputError(
                f"{self.path}: its {file} is over the limit of {_LARGEST_NOTES >> 20} MiB"
            )
        tree = etree.fromstring(self._archive.read(self._names[file]), etree.XMLParser(**_SAFE))
        return list(tree.iter(f"{{*}}{tag}"))

    def _parse(self, file: str) -> ModelPart:
        model, resource = ModelPart(), Resource()
        with self._archive.open(self._names[file]) as stream:
            for _, element in etree.iterparse(stream, **_SAFE):
                self._elements_read += 1
                if not self._elements_read % (1 << 16):  # a mesh has three for two triangles
                    check_triangles(self.path, self._elements_read * 2 // 3)
                tag, get = element.tag.rpartition("}")[2], element.get
                if tag == "triangle":
                    resource.faces += int(get("v1")), int(get("v2")), int(get("v3"))
                elif tag == "vertex" and get("z") is not None:
                    resource.vertices += float(get("x")), float(get("y")), float(get("z"))
                elif tag == "object":
                    kind = (
                        "model" if resource.components else get("type", "model")
                    )  # as the standard says
                    resource.name, role = get("name", ""), self._role(kind)
                    resource.role = resource.role if role == PART else role
                    model.objects[get("id")], resource = resource, Resource()
                else:
                    self._note(tag, element, file, model, resource)
                if element.getprevious() is not None and element.getparent() is not None:
                    element.getparent().remove(element.getprevious())  # keeps the tree small
        return model

    def _note(
        self, tag: str, element: Any, file: str, model: ModelPart, resource: Resource
    ) -> None:
        told = {name.rpartition("}")[2]: value for name, value in element.items()}
        if tag in ("item", "component"):
            matrix = np.eye(4)
            if told.get("transform", "").strip():
                matrix[:3] = np.array(told["transform"].split(), float).reshape(4, 3).T
            printable = told.get("printable", "1").lower() not in ("0", "false")
            placement = Component(
                _key(told.get("path") or file), told["objectid"], matrix, printable
            )
            (model.items if tag == "item" else resource.components).append(placement)
        elif tag in ("beam", "ball"):
            (resource.beams if tag == "beam" else resource.balls).append(told)
        elif tag == "beamlattice":
            resource.lattice = told
        elif tag in ("metadata", "setting"):  # Cura's settings for one object
            setting = told.get("name", told.get("key", "")).removeprefix("cura:")
            in_object = any(above.tag.endswith("object") for above in element.iterancestors())
            if (
                in_object
                and setting.endswith("_mesh")
                and (element.text or "").strip().lower() == "true"
            ):
                resource.role = _ROLES.get(setting, resource.role)
        elif tag == "booleanshape":
            raise InputError(f"{self.path}: uses 3MF's boolean operations, which are not read")
        elif tag == "model":
            model.millimetres = _UNITS[told.get("unit", "millimeter")]
            for prefix in told.get("requiredextensions", "").split():
                name = element.nsmap.get(prefix, prefix)
                if not any(known in name for known in _KNOWN_EXTENSIONS):
                    raise InputError(
                        f"{self.path}: requires the extension {name:.120}, which is not read"
                    )


def _key(name: str) -> str:
    return unquote(name).replace("\\", "/").lstrip("/").lower()
