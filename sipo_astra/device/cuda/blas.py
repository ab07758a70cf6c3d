"""Matrix products by cuBLAS itself.

CuPy's `matmul` copies a stack that is cut or transposed, and refuses to be part of a graph.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_float, c_int, c_longlong, c_size_t, c_void_p
from functools import cache
from typing import Any

import numpy as np

from ...arrays import DeviceArray
from ...errors import DeviceError

_FLOAT32, _EXACT, _TF32, _ANY_ALGORITHM = 0, 68, 77, -1  # as cublas_api.h numbers them
_WORK_BYTES = 32 << 20  # in a graph, cuBLAS would otherwise allocate for each product


@cache
def library() -> Any:
    from cuda.pathfinder import load_nvidia_dynamic_lib  # CuPy brings it

    cublas: Any = ctypes.CDLL(load_nvidia_dynamic_lib("cublas").abs_path)
    stack: list[Any] = [c_void_p, c_int, c_int, c_longlong]
    cublas.cublasSetStream_v2.argtypes = [c_void_p, c_void_p]
    cublas.cublasSetWorkspace_v2.argtypes = [c_void_p, c_void_p, c_size_t]
    cublas.cublasGemmStridedBatchedEx.argtypes = [
        c_void_p, *[c_int] * 5, c_void_p, *stack, *stack, c_void_p, *stack, *[c_int] * 3,
    ]  # fmt: skip
    return cublas


class Blas:
    """For float32 matrices, and stacks of them."""

    def __init__(self, cupy: Any) -> None:
        self._xp, self._cublas, self._is_rough = cupy, library(), False
        self._work = cupy.empty(_WORK_BYTES, np.uint8)

    @contextmanager
    def rough(self) -> Iterator[None]:
        """Products that `may_round` keep 11 bits of each factor, on a card with tensor cores."""
        before, self._is_rough = self._is_rough, True
        try:
            yield
        finally:
            self._is_rough = before

    def multiply(
        self,
        left: DeviceArray,
        right: DeviceArray,
        out: DeviceArray,
        *,
        scale: float = 1.0,
        add: bool = False,
        may_round: bool = False,
    ) -> None:
        """out = scale * left @ right, or out += that."""
        if not out.size:
            return
        if _leading(out, -1) is None:
            left, right, out = (array.swapaxes(-1, -2) for array in (right, left, out))
        if _leading(out, -1) is None:
            turned = out.copy()
            self.multiply(left, right, turned, scale=scale, add=add, may_round=may_round)
            out[...] = turned
            return
        left, right = (
            array if _leading(array, -1) or _leading(array, -2) else array.copy()
            for array in (left, right)
        )
        cublas, cuda = self._cublas, self._xp.cuda
        handle = cuda.get_cublas_handle()
        # cuBLAS reads a matrix by its columns, so it is given the transposed equation.
        status = (
            cublas.cublasSetStream_v2(handle, cuda.get_current_stream().ptr)
            or cublas.cublasSetWorkspace_v2(handle, self._work.data.ptr, _WORK_BYTES)
            or cublas.cublasGemmStridedBatchedEx(
                handle,
                _leading(right, -1) is None,
                _leading(left, -1) is None,
                out.shape[-1],
                out.shape[-2],
                left.shape[-1],
                byref(c_float(scale)),
                *_stack(right),
                *_stack(left),
                byref(c_float(add)),
                *_stack(out),
                len(out) if out.ndim == 3 else 1,
                _TF32 if may_round and self._is_rough else _EXACT,
                _ANY_ALGORITHM,
            )
        )
        if status:
            raise DeviceError(f"the GPU failed (cuBLAS gave status {status})")


def _leading(array: DeviceArray, axis: int) -> int | None:
    """The step from line to line, if the values along this axis are neighbours."""
    (length, lines), strides = (array.shape[axis], array.shape[-3 - axis]), array.strides
    step = strides[-3 - axis] // 4 if lines > 1 else max(1, length)
    return step if (strides[axis] == 4 or length == 1) and step >= max(1, length) else None


def _stack(array: DeviceArray) -> tuple[int | None, ...]:
    """Its address and type, and the steps from line to line and from matrix to matrix."""
    apart = array.strides[0] // 4 if array.ndim == 3 else 0
    return array.data.ptr, _FLOAT32, _leading(array, -1) or _leading(array, -2), apart
