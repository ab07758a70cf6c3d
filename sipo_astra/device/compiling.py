"""Numba's compiler, with a cache on disk wherever one can be kept."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numba

_jit: Any = numba.njit  # its types lack the options used here
# For a kernel's helpers. Without reference counts and wrappers, they compile in half the time.
inlined = _jit(
    _nrt=False,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    error_model="numpy",
    forceinline=True,
)


def kernel(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit`, which raises if it is asked for a cache and finds no folder to write to."""

    def compiled(function: Any) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:
            _say_no_cache()
            return numba.njit(**options)(function)

    return compiled


@cache
def _say_no_cache() -> None:
    print(
        "sipo: there is no folder to keep compiled kernels in, so each run compiles them anew; "
        "set NUMBA_CACHE_DIR to one of your own",
        file=sys.stderr,
    )
