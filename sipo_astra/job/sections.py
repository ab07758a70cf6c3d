"""How the settings are grouped, in a command's help and in the app alike."""

from typing import Any

USUAL = "What most jobs need"
TITLES = {
    "": "Options",
    "Footage": "What you filmed",
    "ScanSettings": "The scan",
    "Export": "The file",
    "Part": "The part",
    "Arrangement": "The part",
    **dict.fromkeys(
        ("Job", "Vial", "ProjectorLens", "Errors", "Alignment", "Timing"), "The printer"
    ),
    **dict.fromkeys(("Curve", "Gelling", "Turbidity", "Blur"), "The resin"),
    **dict.fromkeys(("SurfaceSettings", "Formulation", "Detector"), "Quality"),
    "Budget": "Running it",
    "Playback": "Playback",
}
ORDER = [USUAL, *dict.fromkeys(TITLES.values())]
_ELSEWHERE = {"voxel_size": "Quality", "resolution": "Quality", "gap": "Quality"}
NOT_FOR_SLICE = (
    "formulation", "weights", "tolerance", "tolerance_lower", "tolerance_upper", "inhibit",
    "stage_margin", "band", "scaling", "voxel_weights", "psf_size",
)  # fmt: skip
SLICE_DEFAULTS = {"peak_cap": 4.0, "gap": 0.03}


def section_of(model: Any, name: str) -> str:
    """By the class that declares the setting."""
    if name in _ELSEWHERE and "formulation" in model.model_fields:
        return _ELSEWHERE[name]
    owner = next(base for base in model.__mro__ if name in getattr(base, "__annotations__", ()))
    return TITLES[owner.__name__]
