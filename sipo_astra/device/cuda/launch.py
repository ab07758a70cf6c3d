"""Compile the kernels, and call them with the types that they declare."""

from importlib.resources import files
from typing import Any

import numpy as np

_BLOCK = 256


def kernel_source() -> str:
    paths = (files(__package__) / f"{name}.cu" for name in ("kernels", "rings", "meshes"))
    return "".join(path.read_text(encoding="utf-8") for path in paths)


class Launcher:
    def __init__(self, cupy: Any) -> None:
        self._module = cupy.RawModule(code=kernel_source())
        self._kernels: dict[str, Any] = {}

    def __call__(self, name: str, threads: int, *arguments: Any) -> None:
        """Arrays must be contiguous. A Python int goes as an `int`, and a float as a `float`."""
        if name not in self._kernels:
            self._kernels[name] = self._module.get_function(name)
        typed = [
            np.int32(a) if isinstance(a, int) else np.float32(a) if isinstance(a, float) else a
            for a in arguments
        ]
        if threads:
            self._kernels[name]((-(-threads // _BLOCK),), (_BLOCK,), (np.int64(threads), *typed))
