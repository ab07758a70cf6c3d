"""The page's forms, made from the same settings as the flags."""

from typing import Any, get_args

from ..job.fields import Settings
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
_FIRST = "width", "height", "pixel_size", "rpm", "intensity", "vial_diameter", "resin_index"
_UNITS = {
    "MM": "mm", "PER_MM": "1/mm", "MW_PER_CM2": "mW/cm²", "MJ_PER_CM2": "mJ/cm²",
    "MM2_PER_S": "mm²/s", "DEGREES": "°", "PIXELS": "pixels", "SHARE": "a share",
}  # fmt: skip


def forms() -> dict[str, list[dict[str, Any]]]:
    job = _fields(Job, SLICE_DEFAULTS)
    return {
        "job": [entry | {"section": section_of(Job, entry["name"])} for entry in job],
        "printer": sorted(_fields(Printer, {}), key=lambda entry: entry["name"] not in _FIRST),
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
                "unit": _UNITS.get(field.title or "", ""),
                "default": default,
                "is_switch": bool in (field.annotation, *get_args(field.annotation)),
                "choices": words if is_choice else None,
            }
        )
    return rows
