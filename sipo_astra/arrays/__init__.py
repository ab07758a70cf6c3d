"""Array types, and the few helpers that make an array or move it between host and device."""

import sys
from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
# An array that lives with a backend: NumPy's on a CPU, CuPy's on a GPU.
DeviceArray: TypeAlias = Any
Arrays = TypeVar("Arrays")  # an array, or a dataclass of them


def module_of(array: DeviceArray) -> ModuleType:
    """NumPy or CuPy. Only new arrays need it: NumPy's other functions hand CuPy's arrays over."""
    return sys.modules[type(array).__module__.partition(".")[0]]


def is_on_device(value: object) -> bool:
    return hasattr(type(value), "__cuda_array_interface__")


def mapped(function: Callable[[Any], Any], arrays: Arrays) -> Arrays:
    if is_dataclass(arrays) and not isinstance(arrays, type):
        own = {
            field.name: mapped(function, getattr(arrays, field.name)) for field in fields(arrays)
        }
        return replace(arrays, **own)
    return function(arrays)


def on_host(arrays: Arrays) -> Arrays:
    return mapped(lambda array: array.get() if is_on_device(array) else array, arrays)


def beside(other: DeviceArray, arrays: Arrays) -> Arrays:
    """Where the other array is."""
    return mapped(module_of(other).asarray, arrays) if is_on_device(other) else on_host(arrays)


def through_host(function: Callable[[Array], Arrays], array: DeviceArray) -> Arrays:
    """For what only NumPy can compute."""
    return beside(array, function(on_host(array)))


def aligned_zeros(length: int, dtype: DTypeLike) -> Array:
    """They start on a cache line. NumPy's own would split every other vector between two."""
    room = np.zeros(length + 32, dtype)
    start = -room.ctypes.data % 64 // room.itemsize
    return room[start : start + length]
