"""What holds a print back, and what would help, read from the multipliers."""

import numpy as np

from ...arrays.runs import slabs
from ...printing import words
from ...store.result import Result
from ...surface.program import margin_of, window_of

_WORTH_SAYING = 0.01  # of the window
_HIGHER_CAP = 1.5


def what_limits(result: Result) -> list[str]:
    target, size = result._inputs.target, result.voxel_size
    sums, strongest = np.zeros(target.shape[0]), (0.0, (0, 0, 0))
    for slab in slabs(len(sums), target.values[0].size):
        values = result.read("multipliers", slab)
        sums[slab] = np.abs(values).sum(axis=(1, 2))
        z, y, x = map(int, np.unravel_index(np.abs(values).argmax(), values.shape))
        if abs(values[z, y, x]) > abs(strongest[0]):
            strongest = float(values[z, y, x]), (z + slab.start, y, x)
    if not sums.any():
        return ["The solve has no bound yet, so it cannot say what limits this print."]
    short = strongest[0] < 0
    told = [
        f"The hardest place is {target.place(strongest[1])}, where "
        + ("the part gets too little light. " if short else "resin outside gets too much. ")
        + (
            "Thickening or rounding the part"
            if short
            else "Widening the gap or rounding the corner"
        )
        + " there helps most."
    ]
    if feature := result.summary.get("deciding_feature"):
        told = [words.deciding(feature)]
    if len(sums) > 1:
        low, high = np.searchsorted(sums.cumsum(), np.array([0.05, 0.95]) * sums.sum())
        span = (
            f"{low * size:.3g} and {(high + 1) * size:.3g} mm up"
            if size
            else f"slices {low} and {high}"
        )
        told.append(f"The proof rests on what lies between {span}.")
    if result.summary.get("window_bound"):
        told += _on_cap(result)
    return told


def _on_cap(result: Result) -> list[str]:
    # The same multipliers bound the window under any other cap.
    bound, cap = result.summary["window_bound"], result._job.peak_cap or 0
    margin = margin_of(bound) + (_HIGHER_CAP - 1) * result.summary["cap_share"]
    higher = window_of(min(margin, 0.95))
    if higher < bound * (1 + _WORTH_SAYING):
        return [f"More light would not help: --peak-cap {_HIGHER_CAP * cap:g} gains under 1%."]
    return [
        f"--peak-cap {_HIGHER_CAP * cap:g} could widen the window to {higher:.2f} at most, and the "
        "print would take half as long again.",
    ]
