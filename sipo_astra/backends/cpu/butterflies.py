"""Numba kernels for real FFTs down the columns of a table, 32 columns at a time.

Sixteen columns are the real part of a complex transform, and the next sixteen its imaginary part.
A row of the scratch holds one of each. The last block overlaps the one before, which does no harm.
"""

from math import cos, pi, sin
from typing import Any

import numba

from ...arrays import Array
from ...compiling import kernel
from .lanes import (
    WIDE,
    add,
    deinterleave,
    interleave,
    load_wide,
    multiply,
    multiply_add,
    prefetch,
    splat_wide,
    store_wide,
    subtract,
)

BLOCK = 2 * WIDE
_kernel = kernel(_nrt=False, nogil=True, no_cfunc_wrapper=True, error_model="numpy")
_jit: Any = numba.njit  # its types lack the options used here
_inner = _jit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")
_inlined = _jit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
_SIN_3 = sin(2 * pi / 3)
_COS_5, _SIN_5 = ((wave(2 * pi / 5), wave(4 * pi / 5)) for wave in (cos, sin))


@_kernel
def to_samples(terms: Array, plan: Any, scratch: Array, out: Array) -> None:
    """Each column of `out` is the sum of its waves. `terms` is complex, seen as real."""
    (count, columns), places = out.shape, plan[0]
    zero = splat_wide(out, 0)
    for block in range(0, columns, BLOCK):
        first = min(block, columns - BLOCK)
        for m in range(count // 2 + 1):
            at = 2 * (m * columns + first)
            for ahead in range(2 * BLOCK, 4 * BLOCK, WIDE):
                prefetch(terms, at + ahead)
            a_re, a_im = deinterleave(load_wide(terms, at), load_wide(terms, at + WIDE))
            at += BLOCK
            b_re, b_im = deinterleave(load_wide(terms, at), load_wide(terms, at + WIDE))
            if m == 0 or 2 * m == count:
                a_im = b_im = zero
            else:
                _put(scratch, places[count - m], (add(a_re, b_im), subtract(b_re, a_im)))
            _put(scratch, places[m], (subtract(a_re, b_im), add(b_re, a_im)))
        _transform(scratch, plan[1], plan[2])
        for row in range(count):
            at, (a, b) = row * columns + first, _get(scratch, row)
            prefetch(out, at + BLOCK + WIDE)
            prefetch(out, at + 2 * BLOCK)
            store_wide(out, at, a)
            store_wide(out, at + WIDE, b)


@_kernel
def to_terms(values: Array, plan: Any, scratch: Array, out: Array) -> None:
    """NumPy's `rfft`. `out` is complex, seen as real."""
    (count, columns), places = values.shape, plan[0]
    half = splat_wide(out, 0.5)
    for block in range(0, columns, BLOCK):
        first = min(block, columns - BLOCK)
        for row in range(count):
            at = row * columns + first
            prefetch(values, at + BLOCK + WIDE)
            prefetch(values, at + 2 * BLOCK)
            a, b = load_wide(values, at), load_wide(values, at + WIDE)
            _put(scratch, places[row], (multiply(half, a), multiply(half, b)))
        _transform(scratch, plan[1], plan[2])
        for m in range(count // 2 + 1):
            # The transform turns the other way, so wave m is in the row of -m.
            own, other = _get(scratch, count - m if m else 0), _get(scratch, m)
            at = 2 * (m * columns + first)
            for ahead in range(2 * BLOCK, 4 * BLOCK, WIDE):
                prefetch(out, at + ahead)
            a = interleave(add(own[0], other[0]), subtract(own[1], other[1]))
            b = interleave(add(own[1], other[1]), subtract(other[0], own[0]))
            store_wide(out, at, a[0])
            store_wide(out, at + WIDE, a[1])
            store_wide(out, at + BLOCK, b[0])
            store_wide(out, at + BLOCK + WIDE, b[1])


@_inner
def _transform(rows: Array, radices: Array, roots: Array) -> None:
    """Cooley and Tukey's, in place, by decimation in time. `roots` are exp(2 pi i k / count)."""
    count, span = len(roots), 1
    for radix in radices:
        stride = count // (span * radix)
        for start in range(0, count, span * radix):
            for k in range(span):
                at, turn = start + k, k * stride
                a, b = _get(rows, at), _turned(rows, at + span, roots, turn)
                if radix == 2:
                    _put_both(rows, at, at + span, a, b)
                    continue
                c = _turned(rows, at + 2 * span, roots, 2 * turn)
                if radix == 3:
                    both = _plus(b, c)
                    _put(rows, at, _plus(a, both))
                    odd = _scaled(rows, _SIN_3, _minus(b, c))
                    _put_mirrored(rows, at + span, at + 2 * span, _more(rows, a, -0.5, both), odd)
                    continue
                d = _turned(rows, at + 3 * span, roots, 3 * turn)
                if radix == 4:
                    _put_both(rows, at, at + 2 * span, _plus(a, c), _plus(b, d))
                    _put_mirrored(rows, at + span, at + 3 * span, _minus(a, c), _minus(b, d))
                    continue
                e = _turned(rows, at + 4 * span, roots, 4 * turn)
                outer, inner, wide, near = _plus(b, e), _plus(c, d), _minus(b, e), _minus(c, d)
                _put(rows, at, _plus(a, _plus(outer, inner)))
                even = _more(rows, _more(rows, a, _COS_5[0], outer), _COS_5[1], inner)
                odd = _more(rows, _scaled(rows, _SIN_5[0], wide), _SIN_5[1], near)
                _put_mirrored(rows, at + span, at + 4 * span, even, odd)
                even = _more(rows, _more(rows, a, _COS_5[1], outer), _COS_5[0], inner)
                odd = _more(rows, _scaled(rows, _SIN_5[1], wide), -_SIN_5[0], near)
                _put_mirrored(rows, at + 2 * span, at + 3 * span, even, odd)
        span *= radix


@_inlined
def _get(rows: Array, row: int) -> Any:
    return load_wide(rows, row * BLOCK), load_wide(rows, row * BLOCK + WIDE)


@_inlined
def _put(rows: Array, row: int, value: Any) -> None:
    store_wide(rows, row * BLOCK, value[0])
    store_wide(rows, row * BLOCK + WIDE, value[1])


@_inlined
def _put_both(rows: Array, one: int, other: int, a: Any, b: Any) -> None:
    """a + b and a - b."""
    _put(rows, one, _plus(a, b))
    _put(rows, other, _minus(a, b))


@_inlined
def _put_mirrored(rows: Array, one: int, other: int, a: Any, b: Any) -> None:
    """a + i b and a - i b."""
    _put(rows, one, (subtract(a[0], b[1]), add(a[1], b[0])))
    _put(rows, other, (add(a[0], b[1]), subtract(a[1], b[0])))


@_inlined
def _turned(rows: Array, row: int, roots: Array, turn: int) -> Any:
    (re, im), own = _get(rows, row), numba.uint64(turn)
    c, s = splat_wide(rows, roots[own, 0]), splat_wide(rows, roots[own, 1])
    return subtract(multiply(c, re), multiply(s, im)), multiply_add(c, im, multiply(s, re))


@_inlined
def _plus(a: Any, b: Any) -> Any:
    return add(a[0], b[0]), add(a[1], b[1])


@_inlined
def _minus(a: Any, b: Any) -> Any:
    return subtract(a[0], b[0]), subtract(a[1], b[1])


@_inlined
def _scaled(like: Array, factor: float, a: Any) -> Any:
    own = splat_wide(like, factor)
    return multiply(own, a[0]), multiply(own, a[1])


@_inlined
def _more(like: Array, total: Any, factor: float, a: Any) -> Any:
    own = splat_wide(like, factor)
    return multiply_add(own, a[0], total[0]), multiply_add(own, a[1], total[1])
