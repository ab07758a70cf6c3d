"""The whole state of a solve in one file, whatever the backend or the number of ranks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np

from ..arrays import Array
from ..solver.course import Position
from ..solver.engine import FIELDS
from ..solver.progress import Progress
from ..solver.shelf import Shelf
from .hdf import Inputs, creating, get_json, put_array, put_inputs, put_json

CHECKPOINT, PREVIOUS = "checkpoint.h5", "checkpoint.previous.h5"
HISTORY_COLUMNS = ("iterations", "seconds", "objective", "lower_bound", "stage")


@dataclass
class Record:
    """What a run carries besides the solver's own state."""

    run_id: str  # ties a result to the checkpoint that it was made from
    capacity: int = 0
    seconds: float = 0.0
    history: list[list[float]] = field(default_factory=list)


def save_checkpoint(
    folder: Path, inputs: Inputs, position: Position, record: Record, shelf: Shelf
) -> None:
    """Collective. Only the leading rank writes, and so only it can raise an OSError."""
    held = {name: shelf.everywhere(name, len(position.progress.age)) for name in FIELDS}
    planes = _collected(shelf, held)
    try:
        if shelf.team.leads:
            with creating(folder / CHECKPOINT, "checkpoint", folder / PREVIOUS) as file:
                put_inputs(file, inputs)
                _put_state(file, position, record)
                for name, slices in held.items():
                    put_array(file, f"shelf/{name}/slices", slices)
                    if len(slices):
                        shape = shelf.shape(name)
                        values = file[f"shelf/{name}"].create_dataset(
                            "values",
                            (len(slices), *shape),
                            np.float32,
                            chunks=(1, *shape),
                            fletcher32=True,
                        )
                        for index in range(len(slices)):
                            values[index] = next(planes)[0]
    finally:
        for _ in planes:  # the other ranks are waiting to hand theirs over
            pass


def _collected(shelf: Shelf, held: dict[str, Array]) -> Iterator[Array]:
    for name, slices in held.items():
        for index in range(len(slices)):
            yield shelf.collect(name, slices[index : index + 1])


def _put_state(file: h5py.File, position: Position, record: Record) -> None:
    numbers = {}
    for name, value in vars(position.progress).items():
        if isinstance(value, np.ndarray):
            put_array(file, f"progress/{name}", value)
        else:
            numbers[name] = value.item() if isinstance(value, np.generic) else value
    course = {name: value for name, value in vars(position).items() if name != "progress"}
    run = {name: value for name, value in vars(record).items() if name != "history"}
    put_json(file, "state", {"progress": numbers, "course": course, "run": run})
    put_array(file, "history", history_table(record))


def history_table(record: Record) -> Array:
    return np.array(record.history, np.float64).reshape(-1, len(HISTORY_COLUMNS))


def get_state(file: h5py.File) -> tuple[Position, Record]:
    state = get_json(file, "state")
    numbers = state["progress"]
    arrays = {name: dataset[:] for name, dataset in file["progress"].items()}
    if file.attrs["format_version"] == 1:  # the numbers that it lacks have defaults
        arrays |= {name: np.ones(len(arrays["age"])) for name in ("caution", "tilts")}
    position = Position(Progress(**arrays, **numbers), **state["course"])
    return position, Record(**state["run"], history=file["history"][:].tolist())


def fill_shelf(file: h5py.File, shelf: Shelf) -> None:
    """Each rank reads its own slices. HDF5 verifies their checksums."""
    for name in FIELDS:
        group = file["shelf"][name]
        for index, z in enumerate(group["slices"][:]):
            if shelf.is_home(z):
                shelf.put(name, int(z), group["values"][index])
