"""The page's forms, made from the same settings as the flags."""

from typing import Any, get_args

from ..job.fields import Settings
from ..job.labels import FOR_MESHES, FOR_VOXELS, LABELS, NEEDS, UNITS
from ..job.loading import LISTED_PATHS, MESH_TABLES, SOURCES
from ..job.printer import Printer
from ..job.resin import ResinValues
from ..job.sections import NOT_FOR_SLICE, SLICE_DEFAULTS, section_of
from ..job.settings import Job

# Files have their roles in the page's own list, and the app always writes the report.
_ELSEWHERE = {
    *NOT_FOR_SLICE,
    *SOURCES,
    *LISTED_PATHS,
    *MESH_TABLES,
    "body",
    "printer",
    "flat_field",
    "report",
}
_FIRST = (
    "width",
    "height",
    "pixel_size",
    "rpm",
    "intensity",
    "vial_diameter",
    "resin_index",
    "player",
)
_OF_PICTURE = {"width": "Picture width", "height": "Picture height"}


def forms() -> dict[str, list[dict[str, Any]]]:
    job = _fields(Job, SLICE_DEFAULTS)
    return {
        "job": [entry | {"section": section_of(Job, entry["name"])} for entry in job],
        "printer": [
            entry | {"label": _OF_PICTURE[name], "unit": "pixels"}
            if (name := entry["name"]) in _OF_PICTURE
            else entry
            for entry in sorted(_fields(Printer, {}), key=lambda entry: entry["name"] not in _FIRST)
        ],
        "resin": _fields(ResinValues, {}),
    }


def _fields(model: type[Settings], defaults: dict[str, float]) -> list[dict[str, Any]]:
    rows = []
    for name, field in model.model_fields.items():
        if not field.description or name in _ELSEWHERE:
            continue
        default = None if field.is_required() else defaults.get(name, field.default)
        words = (field.title or "").split("|")
        is_choice = len(words) > 1 and not any(map(str.isupper, "".join(words)))
        rows.append(
            {
                "name": name,
                "help": field.description,
                "label": LABELS.get(name),
                "unit": UNITS.get(name) or UNITS.get(field.title or "", ""),
                "needs": NEEDS.get(name),
                "for": "meshes" if name in FOR_MESHES else "voxels" if name in FOR_VOXELS else None,
                "default": default,
                "is_switch": bool in (field.annotation, *get_args(field.annotation)),
                "choices": words if is_choice else None,
            }
        )
    return rows
