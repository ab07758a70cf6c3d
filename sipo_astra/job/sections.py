"""How the settings are grouped, in a command's help and in the app alike."""

from typing import Any

TITLES = {
    "": "Options",
    "Footage": "What you filmed",
    "ScanSettings": "The scan",
    "Export": "The file",
    "Part": "The part",
    "Arrangement": "Stock, copies and placing",
    "SurfaceSettings": "The surface",
    "Errors": "The printer's errors",
    "Alignment": "What was measured of the printer",
    "Formulation": "The linear program",
    "Vial": "The vial",
    "Turbidity": "The vial",
    "ProjectorLens": "The lens",
    "Blur": "Blur",
    "Curve": "The resin",
    "Gelling": "The resin",
    "Timing": "The exposure",
    "Job": "The printer",
    "Detector": "The patterns' angles and pixels",
    "Budget": "Limits and hardware",
    "Playback": "Playback",
}
NOT_FOR_SLICE = (
    "formulation", "weights", "tolerance", "tolerance_lower", "tolerance_upper", "inhibit",
    "stage_margin", "band", "scaling", "voxel_weights", "psf_size",
)  # fmt: skip
SLICE_DEFAULTS = {"peak_cap": 4.0, "gap": 0.03}


def section_of(model: Any, name: str) -> str:
    """By the class that declares the setting."""
    owner = next(base for base in model.__mro__ if name in getattr(base, "__annotations__", ()))
    return TITLES[owner.__name__]
