"""The Hartley transform of many lines at once, which is its own transpose.

    h[k] = Σ x[n] (cos + sin)(2π k n / N)

A library's FFT first gathers the lines that lie side by side in our arrays. Here they stay as the
lanes of two vectors, which make one complex line, and that is twice as quick.
"""

from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

from ...arrays import Array, aligned_zeros
from ..compiling import inlined, kernel
from .lanes import (
    WIDE,
    add,
    load_some,
    load_wide,
    multiply,
    multiply_add,
    prefetch,
    splat_wide,
    store_some,
    store_wide,
    subtract,
)

_kernel = kernel(_nrt=False, nogil=True, no_cfunc_wrapper=True, error_model="numpy")
_PAIR, _LARGE_PRIME = 2 * WIDE, 100
_SIN_THIRD = np.sin(2 * np.pi / 3)
_COS_FIFTH, _SIN_FIFTH = np.cos(2 * np.pi / 5), np.sin(2 * np.pi / 5)
_COS_TWO_FIFTHS, _SIN_TWO_FIFTHS = np.cos(4 * np.pi / 5), np.sin(4 * np.pi / 5)


class Plan(NamedTuple):
    """Of an FFT in place, by decimation in frequency."""

    radices: Array
    roots: Array  # (N, real or imaginary): exp(-2πi k / N)
    places: Array  # (N + 1,) where it leaves each harmonic, and the first again
    room: Array  # for one line, and one butterfly


def is_quick(length: int) -> bool:
    """A prime factor costs its square, where a library has another way."""
    return bool(_tables(length)[0].max(initial=0) < _LARGE_PRIME)


def plan_for(length: int) -> Plan:
    """For one thread."""
    radices, roots, places = _tables(length)
    room = aligned_zeros((length + radices.max(initial=0)) * _PAIR, np.float32)
    return Plan(radices, roots, places, room)


@cache
def _tables(length: int) -> tuple[Array, Array, Array]:
    radices, left = [], length
    for radix in (4, *range(2, length + 1)):
        while left % radix == 0:
            radices.append(radix)
            left //= radix
    places = np.arange(length).reshape(radices).T.ravel() * _PAIR
    roots = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
    return np.array(radices, np.int64), roots.view("f").reshape(-1, 2), np.r_[places, 0]


@_kernel
def hartley(values: Array, first: int, last: int, plan: Plan) -> None:
    """In place, along the first axis of (N, line) values, for the lines from `first` to `last`."""
    (length, apart), room, half = values.shape, plan.room, splat_wide(values, 0.5)
    for line in range(first, last, _PAIR):
        ones, others = last - line, last - line - WIDE
        for n in range(length):
            at = n * apart + line
            prefetch(values, at + _PAIR + WIDE - 1)
            prefetch(values, at + 2 * _PAIR - 1)
            pair = load_some(values, at, ones), load_some(values, at + WIDE, others)
            _store(room, n * _PAIR, pair)
        _fft(plan)
        for k in range(length // 2 + 1):
            z, mirrored = _load(room, plan.places[k]), _load(room, plan.places[length - k])
            even, odd = _times(half, _plus(z, mirrored)), _times(half, _minus(z, mirrored))
            for at, found in (
                (k * apart + line, _plus_i(even, odd)),
                ((length - k if k else 0) * apart + line, _minus_i(even, odd)),
            ):
                store_some(values, at, ones, found[0])
                store_some(values, at + WIDE, others, found[1])


@_kernel
def _fft(plan: Plan) -> None:
    room, roots, length = plan.room, plan.roots, len(plan.roots)
    block = length
    for radix in plan.radices:
        count, turn = block // radix, length // block
        apart = count * _PAIR
        for start in range(0, length, block):
            for j in range(count):
                at, root = (start + j) * _PAIR, j * turn
                if radix == 4:
                    _four(room, at, apart, roots, root)
                elif radix == 5:
                    _five(room, at, apart, roots, root)
                elif radix == 3:
                    _three(room, at, apart, roots, root)
                elif radix == 2:
                    a, b = _load(room, at), _load(room, at + apart)
                    _store(room, at, _plus(a, b))
                    _store(room, at + apart, _turned(_minus(a, b), roots, root))
                else:
                    _prime(room, at, apart, roots, root, radix)
        block = count


@inlined
def _three(room: Array, at: int, apart: int, roots: Array, root: int) -> None:
    a, b, c = _load(room, at), _load(room, at + apart), _load(room, at + 2 * apart)
    both, across = _plus(b, c), _times(splat_wide(room, _SIN_THIRD), _minus(b, c))
    along = _times_plus(splat_wide(room, -0.5), both, a)
    _store(room, at, _plus(a, both))
    _store(room, at + apart, _turned(_minus_i(along, across), roots, root))
    _store(room, at + 2 * apart, _turned(_plus_i(along, across), roots, 2 * root))


@inlined
def _four(room: Array, at: int, apart: int, roots: Array, root: int) -> None:
    a, b = _load(room, at), _load(room, at + apart)
    c, d = _load(room, at + 2 * apart), _load(room, at + 3 * apart)
    evens, odds, along, across = _plus(a, c), _plus(b, d), _minus(a, c), _minus(b, d)
    _store(room, at, _plus(evens, odds))
    _store(room, at + apart, _turned(_minus_i(along, across), roots, root))
    _store(room, at + 2 * apart, _turned(_minus(evens, odds), roots, 2 * root))
    _store(room, at + 3 * apart, _turned(_plus_i(along, across), roots, 3 * root))


@inlined
def _five(room: Array, at: int, apart: int, roots: Array, root: int) -> None:
    a, b, c = _load(room, at), _load(room, at + apart), _load(room, at + 2 * apart)
    d, e = _load(room, at + 3 * apart), _load(room, at + 4 * apart)
    sums, differences = (_plus(b, e), _plus(c, d)), (_minus(b, e), _minus(c, d))
    _store(room, at, _plus(a, _plus(sums[0], sums[1])))
    for k, cosines, sines in (
        (1, (_COS_FIFTH, _COS_TWO_FIFTHS), (_SIN_FIFTH, _SIN_TWO_FIFTHS)),
        (2, (_COS_TWO_FIFTHS, _COS_FIFTH), (_SIN_TWO_FIFTHS, -_SIN_FIFTH)),
    ):
        along = _times_plus(splat_wide(room, cosines[0]), sums[0], a)
        along = _times_plus(splat_wide(room, cosines[1]), sums[1], along)
        across = _times(splat_wide(room, sines[0]), differences[0])
        across = _times_plus(splat_wide(room, sines[1]), differences[1], across)
        _store(room, at + k * apart, _turned(_minus_i(along, across), roots, k * root))
        _store(room, at + (5 - k) * apart, _turned(_plus_i(along, across), roots, (5 - k) * root))


@inlined
def _prime(room: Array, at: int, apart: int, roots: Array, root: int, radix: int) -> None:
    """As `_five`, for any odd radix. The sums and the differences wait beyond the line."""
    length, zero = len(roots), splat_wide(room, 0)
    spare, pairs, turn = length * _PAIR, radix // 2, length // radix
    total = a = _load(room, at)
    for n in range(1, pairs + 1):
        b, c = _load(room, at + n * apart), _load(room, at + (radix - n) * apart)
        _store(room, spare + n * _PAIR, _plus(b, c))
        _store(room, spare + (pairs + n) * _PAIR, _minus(c, b))
        total = _plus(total, _plus(b, c))
    _store(room, at, total)
    for k in range(1, pairs + 1):
        along, across, own = a, (zero, zero), 0
        for n in range(1, pairs + 1):
            own += k * turn - (length if own + k * turn >= length else 0)
            cosine, sine = _root(roots, own)
            along = _times_plus(cosine, _load(room, spare + n * _PAIR), along)
            across = _times_plus(sine, _load(room, spare + (pairs + n) * _PAIR), across)
        _store(room, at + k * apart, _turned(_minus_i(along, across), roots, k * root))
        last = radix - k
        _store(room, at + last * apart, _turned(_plus_i(along, across), roots, last * root))


# A complex number is a pair of vectors.


@inlined
def _load(room: Array, at: int) -> Any:
    return load_wide(room, at), load_wide(room, at + WIDE)


@inlined
def _store(room: Array, at: int, z: Any) -> None:
    store_wide(room, at, z[0])
    store_wide(room, at + WIDE, z[1])


@inlined
def _root(roots: Array, number: int) -> Any:
    k = numba.uint64(number)
    return splat_wide(roots, roots[k, 0]), splat_wide(roots, roots[k, 1])


@inlined
def _turned(z: Any, roots: Array, number: int) -> Any:
    real, imaginary = _root(roots, number)
    return (
        subtract(multiply(z[0], real), multiply(z[1], imaginary)),
        multiply_add(z[0], imaginary, multiply(z[1], real)),
    )


@inlined
def _plus(a: Any, b: Any) -> Any:
    return add(a[0], b[0]), add(a[1], b[1])


@inlined
def _minus(a: Any, b: Any) -> Any:
    return subtract(a[0], b[0]), subtract(a[1], b[1])


@inlined
def _plus_i(a: Any, b: Any) -> Any:
    return subtract(a[0], b[1]), add(a[1], b[0])


@inlined
def _minus_i(a: Any, b: Any) -> Any:
    return add(a[0], b[1]), subtract(a[1], b[0])


@inlined
def _times(factor: Any, z: Any) -> Any:
    return multiply(factor, z[0]), multiply(factor, z[1])


@inlined
def _times_plus(factor: Any, z: Any, total: Any) -> Any:
    return multiply_add(factor, z[0], total[0]), multiply_add(factor, z[1], total[1])
