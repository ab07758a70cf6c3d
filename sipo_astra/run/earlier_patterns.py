"""An earlier job's patterns, moved onto the pixels of a job whose part or printer has changed."""

from pathlib import Path

import numpy as np

from ..arrays import Array
from ..arrays.grid import centres
from ..errors import InputError
from ..setup.inputs import Inputs
from ..setup.model import Model
from ..store.hdf import get_inputs, get_tree, opening
from ..store.names import RESULT
from ..surface.warm_start import WarmStart

_LOBES = 3


def earlier_patterns(source: Path, model: Model) -> tuple[Array, WarmStart | None]:
    """(row, angle, column), in gel doses. They grow with the part, if its size has changed."""
    with opening(source / RESULT if source.is_dir() else source, "result") as file:
        old, patterns = get_inputs(file), file["projections"][:]
        warm = WarmStart.restored(get_tree(file["warm_start"])) if "warm_start" in file else None
    new = model.inputs
    if (old.target.shape[0] == 1) != (new.target.shape[0] == 1):
        raise InputError(f"start_from: only one of {source} and this job is flat")
    (old_rows, old_columns), (rows, columns) = _places(old), _places(new)
    one, other = old.optics.beams, new.optics.beams
    turns = one.angles_deg + 180 * (one.light_reversed != other.light_reversed)
    nearest = np.abs((other.angles_deg[:, None] - turns + 180) % 360 - 180).argmin(axis=1)
    side = 1 if one.light_reversed == other.light_reversed else -1
    moved = _between(rows, old_rows) @ patterns @ _between(side * columns, old_columns).T
    return moved[nearest].transpose(1, 0, 2) / np.float32(old.gel_dose), warm and warm.scaled(
        _size(new) / _size(old)
    )


def _size(inputs: Inputs) -> float:
    return float(
        np.count_nonzero(inputs.target.values) ** (1 / 3 if inputs.target.shape[0] > 1 else 1 / 2)
    )


def _places(inputs: Inputs) -> tuple[Array, Array]:
    """Those of its rows and its columns in the resin, over the size of the part."""
    optics, count = inputs.optics, inputs.target.shape[0]
    beams, size = optics.beams, _size(inputs)
    across = (centres(beams.columns) - beams.offsets[0]) * beams.pitch
    heights = optics.rows.heights if optics.rows else centres(count)
    return heights / size, across / (beams.medium.magnification if beams.medium else 1) / size


def _between(places: Array, known: Array) -> Array:
    """The (place, known) weights of Lanczos's interpolation, which keeps a pattern sharp."""
    if len(known) == 1:
        return np.ones((len(places), 1), "f")
    far = (places.clip(known[0], known[-1])[:, None] - known) / (known[1] - known[0])
    weights = np.sinc(far) * np.sinc(far / _LOBES) * (np.abs(far) < _LOBES)
    return (weights / weights.sum(axis=1, keepdims=True)).astype("f")
