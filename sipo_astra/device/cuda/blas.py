"""Stacks of matrix products by cuBLAS itself. CuPy's `matmul` copies cut or transposed stacks."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...arrays import DeviceArray


class Blas:
    def __init__(self, cupy: Any) -> None:
        self._cuda, self._cublas = cupy.cuda, cupy.cuda.cublas
        self._precision = self._cublas.CUBLAS_COMPUTE_32F

    @contextmanager
    def rough(self) -> Iterator[None]:
        """Factors are rounded to 11 bits, on a card whose tensor cores then multiply them."""
        exact, self._precision = self._precision, self._cublas.CUBLAS_COMPUTE_32F_FAST_TF32
        try:
            yield
        finally:
            self._precision = exact

    def multiply(
        self, left: DeviceArray, right: DeviceArray, out: DeviceArray, scale: float, add: bool
    ) -> None:
        """out = scale * left @ right, or out += that, in float32. `left` may be transposed."""
        cublas, (count, rows, columns) = self._cublas, out.shape
        factors, is_transposed = np.array([scale, add], np.float32), left.strides[2] > 4
        # cuBLAS reads a matrix by its columns, so it is given the transposed equation.
        cublas.gemmStridedBatchedEx(
            self._cuda.get_cublas_handle(),
            cublas.CUBLAS_OP_N,
            cublas.CUBLAS_OP_T if is_transposed else cublas.CUBLAS_OP_N,
            columns,
            rows,
            left.shape[2],
            address := factors.ctypes.data,
            *self._stack(right, 1),
            *self._stack(left, 1 + is_transposed),
            address + 4,
            *self._stack(out, 1),
            count,
            self._precision,
            cublas.CUBLAS_GEMM_DEFAULT,
        )

    def _stack(self, array: DeviceArray, axis: int) -> tuple[int, ...]:
        """Its address and type, and the steps along this axis and from matrix to matrix."""
        step = max(array.strides[axis] // 4, array.shape[3 - axis])
        return array.data.ptr, self._cuda.runtime.CUDA_R_32F, step, array.strides[0] // 4
