"""The folded FFT for float32, by the Hartley transform in place and one pass that folds."""

from typing import Any

import numpy as np

from ...arrays import Array
from ..compiling import inlined, kernel
from ..spectra import EvenViews, FoldedFft
from .hartley import hartley, plan_for
from .lanes import (
    WIDE,
    add,
    deinterleave,
    interleave,
    load_some,
    multiply,
    splat_wide,
    store_some,
    subtract,
)

_kernel = kernel(_nrt=False, nogil=True, no_cfunc_wrapper=True, error_model="numpy")
_LINES = 512  # on each side, that are folded while they are in the cache


class HartleyFoldedFft(FoldedFft):
    def __init__(self, views: EvenViews) -> None:
        self._views = views

    def analyse(self, patterns: Array, spectrum: Array, pairs: slice) -> None:
        self._run(patterns, spectrum[None], pairs, False)

    def synthesise(self, spectra: Array, out: Array, pairs: slice) -> None:
        self._run(out, spectra, pairs, True)

    def _run(self, patterns: Array, spectra: Array, pairs: slice, transposed: bool) -> None:
        lines, plan = patterns.reshape(len(patterns), -1), plan_for(len(patterns))
        sizes = *patterns.shape[1:], self._views.mirrored
        _exchange(lines, spectra.view(np.float32), sizes, pairs.start, pairs.stop, plan, transposed)


@_kernel
def _exchange(
    lines: Array, spectra: Array, sizes: Any, first: int, last: int, plan: Any, transposed: bool
) -> None:
    (columns, layers, mirrored), angles = sizes, len(lines)
    middle, step = (columns + 1) // 2, _LINES // layers + 1
    for low in range(first, last, step):
        high = min(last, low + step)
        if not transposed:
            _transform(lines, sizes, low, high, plan)
        for m in range(angles // 2 + 1):
            rows = m * lines.shape[1], (angles - m if m else 0) * lines.shape[1]
            for pair in range(low, high):
                right, left = (columns - middle + pair) * layers, (middle - 1 - pair) * layers
                sides = (left, right) if mirrored else (right, left)
                at = (m * spectra.shape[2] + 2 * pair) * 2 * layers
                if transposed:
                    _unfold(lines, rows, sides, spectra, at, layers)
                else:
                    _fold(lines, rows, sides, spectra, at, layers)
        if transposed:
            _transform(lines, sizes, low, high, plan)


@inlined
def _transform(lines: Array, sizes: Any, low: int, high: int, plan: Any) -> None:
    columns, layers, _ = sizes
    right, left = columns // 2, (columns + 1) // 2
    hartley(lines, (right + low) * layers, (right + high) * layers, plan)
    hartley(lines, (left - high) * layers, min(left - low, right) * layers, plan)


@inlined
def _fold(lines: Array, rows: Any, sides: Any, spectra: Array, at: int, layers: int) -> None:
    """Harmonic m is half of h[m] + h[-m] + i (h[-m] - h[m]). The odd part is then turned by i."""
    half = splat_wide(lines, 0.5)
    for layer in range(0, layers, WIDE):
        count = layers - layer
        even, odd = _folded(lines, rows[0] + layer, sides, count)
        even_back, odd_back = _folded(lines, rows[1] + layer, sides, count)
        for column, real, imaginary in (
            (at, add(even, even_back), subtract(even_back, even)),
            (at + 2 * layers, subtract(odd, odd_back), add(odd, odd_back)),
        ):
            low, high = interleave(multiply(half, real), multiply(half, imaginary))
            store_some(spectra, column + 2 * layer, 2 * count, low)
            store_some(spectra, column + 2 * layer + WIDE, 2 * count - WIDE, high)


@inlined
def _folded(lines: Array, at: int, sides: Any, count: int) -> Any:
    right, left = load_some(lines, at + sides[0], count), load_some(lines, at + sides[1], count)
    return add(right, left), subtract(right, left)


@inlined
def _unfold(lines: Array, rows: Any, sides: Any, spectra: Array, at: int, layers: int) -> None:
    """Twice the transpose of `_fold`. A row or a column that is its own mirror image gets both."""
    for layer in range(0, layers, WIDE):
        count = layers - layer
        a, b = _summed(spectra, at + 2 * layer, 2 * count)
        c, d = _summed(spectra, at + 2 * (layers + layer), 2 * count)
        ahead, back = (subtract(a, b), add(c, d)), (add(a, b), subtract(d, c))
        if rows[0] == rows[1]:
            ahead = back = add(a, a), add(d, d)
        for row, (even, odd) in ((rows[0], ahead), (rows[1], back)):
            store_some(lines, row + sides[1] + layer, count, subtract(even, odd))
            right = add(even, even if sides[0] == sides[1] else odd)
            store_some(lines, row + sides[0] + layer, count, right)


@inlined
def _summed(spectra: Array, at: int, count: int) -> Any:
    """The real and the imaginary parts."""
    low = high = splat_wide(spectra, 0)
    for k in range(len(spectra)):
        start = at + k * (spectra.strides[0] // 4)
        low = add(low, load_some(spectra, start, count))
        high = add(high, load_some(spectra, start + WIDE, count - WIDE))
    return deinterleave(low, high)
