"""Run a reader in a process of its own, since a damaged file can crash a compiled library."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import DamagedError, InputError
from ..files import reading
from .limits import allowed_memory, within_memory

_ERRORS = {"InputError": InputError, "DamagedError": DamagedError}


def read_apart(
    reader: Callable[..., list[Array]], path: Path, kind: str, *arguments: object
) -> tuple[list[Array], str]:
    """The arrays of `reader(path, *arguments)`, and what it printed. Arguments go as JSON."""
    memory = allowed_memory()
    with tempfile.TemporaryDirectory(prefix="sipo-") as name:
        task = [reader.__module__, reader.__name__, str(path), kind, arguments, name, memory]
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=json.dumps(task).encode(),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        if (fault := Path(name, "fault.json")).exists():
            error, message = json.loads(fault.read_text())
            raise _ERRORS.get(error, InputError)(message)
        if done.returncode:
            raise DamagedError(f"{path}: is damaged: the library that reads {kind} crashed on it")
        arrays = [np.load(file) for file in sorted(Path(name).glob("*.npy"))]
        return arrays, done.stdout.decode(errors="replace")


def _serve() -> None:
    module, function, path, kind, arguments, folder, memory = json.load(sys.stdin)
    try:
        with reading(Path(path), kind), within_memory(memory):
            arrays = getattr(import_module(module), function)(Path(path), *arguments)
            for number, array in enumerate(arrays):
                np.save(Path(folder, f"{number:03}.npy"), array, allow_pickle=False)
    except InputError as error:
        Path(folder, "fault.json").write_text(json.dumps([type(error).__name__, str(error)]))


if __name__ == "__main__":
    _serve()
