"""Numba's compiler, with a cache on disk wherever one can be kept."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numba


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
