"""Patterns for tomographic volumetric printing, with a proof of their quality.

The names in `__all__` are the whole public interface. They load on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError

if TYPE_CHECKING:
    from .api.jobs import bodies, demo, load, resume, solve, sweep, voxelize
    from .api.jobs import slice_part as slice
    from .api.outputs import (
        calibrate,
        compare,
        evaluate,
        export,
        figures,
        fit_resin,
        report,
        verify,
    )
    from .store.result import Result

__version__ = "0.1.0"
__all__ = [
    "InputError", "Result", "bodies", "calibrate", "compare", "demo", "evaluate", "export",
    "figures", "fit_resin", "load", "report", "resume", "slice", "solve", "sweep", "verify",
    "voxelize",
]  # fmt: skip
_OWN_NAMES = {"slice": "slice_part"}  # inside the package, `slice` stays Python's


def __getattr__(name: str) -> Any:
    for home in ("store.result", "api.jobs", "api.outputs") if name in __all__ else ():
        module = import_module(f".{home}", __name__)
        if found := getattr(module, _OWN_NAMES.get(name, name), None):
            return found
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
