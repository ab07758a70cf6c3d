"""Fill result.h5, slab by slab."""

from typing import Any

import h5py
import numpy as np

from ..arrays import Array
from ..arrays.runs import slabs
from ..setup.inputs import Inputs
from .hdf import PACKING, new_volume, put_array, put_inputs, put_json, put_tree, put_volume

_ANGLES_A_CHUNK = 12  # so that a frame can be read without the whole file


def rows_a_chunk(inputs: Inputs) -> int:
    count, n, _ = inputs.target.shape
    return 1 if inputs.optics.rows else slabs(count, n * n)[0].stop


class ResultWriter:
    def __init__(self, file: h5py.File, inputs: Inputs, regions: Array) -> None:
        optics, beams = inputs.optics, inputs.optics.beams
        self._file, self._optics = file, optics
        shape = inputs.target.shape
        put_inputs(file, inputs)
        put_volume(file, "regions", regions)
        put_array(file, "angles_deg", beams.angles_deg.astype(np.float64))
        rows, angles = optics.rows.count if optics.rows else shape[0], len(beams.angles_deg)
        chunks = min(angles, _ANGLES_A_CHUNK), rows_a_chunk(inputs), beams.columns
        # Those of a slice would only halve, in more time than a GPU takes to find them.
        packed, pattern_shape = not inputs.is_slice, (angles, rows, beams.columns)
        self._patterns = new_volume(file, "projections", pattern_shape, "f", chunks, packed=packed)
        self.dose = new_volume(file, "dose", shape, np.float32, packed=packed)
        self.multipliers = new_volume(file, "multipliers", shape, np.float32)
        self._whites = inputs.placement.whites
        self.peak = self._total = 0.0  # the peak is the light of white, where that is brightest

    @property
    def mean(self) -> float:
        return float(self._total / self._patterns.size)

    def add(self, slab: slice, patterns: Array, dose: Array) -> None:
        """`patterns` is (slice, view, u), as the solver holds them."""
        beams, rows = self._optics.beams, self._optics.rows
        if dose.any():
            self.dose[slab] = dose.astype(np.float32)
        if not patterns.any():
            return
        if rows is None:
            self.add_rows(slab, beams.unfold(patterns))
            return
        slots = patterns.reshape(len(patterns), -1, len(beams.views), beams.columns)
        for row, (z, slot) in enumerate(rows.sources()):
            if slab.start <= z < slab.stop:
                self.add_rows(slice(row, row + 1), beams.unfold(slots[z - slab.start, slot][None]))

    def rows(self, chosen: slice) -> Array:
        return self._patterns[:, chosen]

    def add_tree(self, name: str, tree: dict[str, Any]) -> None:
        put_tree(self._file.create_group(name), tree)

    def add_group(self, name: str, arrays: dict[str, Array]) -> None:
        for key, array in arrays.items():
            put_array(self._file, f"{name}/{key}", array)

    def add_volumes(self, name: str, arrays: dict[str, Array]) -> None:
        """As `add_group`, for arrays that are worth compressing."""
        for key, array in arrays.items():
            self._file.create_dataset(f"{name}/{key}", data=array, fletcher32=True, **PACKING)

    def finish(self, summary: dict[str, Any], history: Array, state_id: str) -> None:
        put_json(self._file, "summary", summary)
        put_array(self._file, "history", history)
        self._file.attrs["state_id"] = np.bytes_(state_id)

    def add_rows(self, rows: slice, patterns: Array) -> None:
        """`patterns` is (angle, row, u), as the pixels are told. The file holds their light."""
        light = patterns if self._whites is None else patterns * self._whites[rows]
        self._patterns[:, rows] = light
        self.peak = max(self.peak, float(patterns.max()))
        self._total += float(light.sum(dtype=np.float64))
