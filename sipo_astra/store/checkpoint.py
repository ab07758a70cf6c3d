"""The whole state of a solve in one file, whatever the backend or the number of ranks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import h5py
import numpy as np

from .. import migrations
from ..arrays import Array
from ..setup.inputs import Inputs
from .hdf import creating, get_json, get_tree, put_array, put_inputs, put_json, put_tree
from .names import CHECKPOINT, PREVIOUS

HISTORY_COLUMNS = ("iterations", "seconds", "objective", "lower_bound", "stage")


@dataclass
class Record:
    """What a run carries besides the solver's own state."""

    run_id: str  # ties a result to the checkpoint that it was made from
    capacity: int = 0
    seconds: float = 0.0
    work: int = 0
    history: list[list[float]] = field(default_factory=list)

    @property
    def work_id(self) -> str:
        return f"{self.run_id}-{self.work}-"

    def state_id(self, gap: float) -> str:
        """The same for a result and a checkpoint with nothing between them."""
        return f"{self.work_id}{gap:g}"

    @property
    def history_table(self) -> Array:
        return np.array(self.history, np.float64).reshape(-1, len(HISTORY_COLUMNS))


class Slices(Protocol):
    """Named fields of float32 planes, spread over the ranks."""

    shapes: dict[str, tuple[int, int]]

    def everywhere(self, field: str) -> Array: ...

    def collect(self, field: str, slices: Array) -> Array: ...

    def is_home(self, z: Any) -> Any: ...

    def put(self, field: str, z: int, values: Array | None) -> None: ...


def save_checkpoint(
    folder: Path | None, inputs: Inputs, record: Record, state: dict[str, Any], slices: Slices
) -> None:
    """Collective. Only the rank with a `folder` writes, and so only it can raise an OSError."""
    held = {name: slices.everywhere(name) for name in slices.shapes}
    planes = _collected(slices, held)
    try:
        if folder is None:
            return
        with creating(folder / CHECKPOINT, "checkpoint", folder / PREVIOUS) as file:
            put_inputs(file, inputs)
            put_json(file, "state", {k: v for k, v in vars(record).items() if k != "history"})
            put_array(file, "history", record.history_table)
            put_tree(file.create_group("solver"), state)
            for name, numbers in held.items():
                put_array(file, f"slices/{name}/numbers", numbers)
                if len(numbers):
                    shape = slices.shapes[name]
                    values = file[f"slices/{name}"].create_dataset(
                        "values",
                        (len(numbers), *shape),
                        np.float32,
                        chunks=(1, *shape),
                        fletcher32=True,
                    )
                    for index in range(len(numbers)):
                        values[index] = next(planes)[0]
    finally:
        for _ in planes:  # the other ranks are waiting to hand theirs over
            pass


def _collected(slices: Slices, held: dict[str, Array]) -> Iterator[Array]:
    for name, numbers in held.items():
        for index in range(len(numbers)):
            yield slices.collect(name, numbers[index : index + 1])


def get_record(file: h5py.File) -> Record:
    saved = migrations.record(file) if migrations.applies(file) else get_json(file, "state")
    return Record(**saved, history=file["history"][:].tolist())


def get_solver_state(file: h5py.File) -> dict[str, Any]:
    if migrations.applies(file):
        return migrations.solver_state(file)
    return migrations.renamed_surface_state(get_tree(file["solver"]))


def fill_slices(file: h5py.File, slices: Slices) -> None:
    """Each rank reads its own. HDF5 verifies their checksums."""
    if migrations.applies(file):
        fields = migrations.fields(file)
    else:
        fields = {name: (group["numbers"], group) for name, group in file["slices"].items()}
    for name, (numbers, group) in fields.items():
        for index, z in enumerate(numbers[:]):
            if slices.is_home(z):
                slices.put(name, int(z), group["values"][index])
