"""Stacks of matrix products by cuBLAS itself. CuPy's `matmul` copies cut or transposed stacks."""

from typing import Any

import numpy as np

from ...arrays import DeviceArray


def multiply_stacks(
    cupy: Any, left: DeviceArray, right: DeviceArray, out: DeviceArray, scale: float, add: bool
) -> None:
    """out = scale * left @ right, or out += that. All are float32, and `left` may be transposed."""
    cublas, (count, rows, columns) = cupy.cuda.cublas, out.shape
    factors, is_transposed = np.array([scale, add], np.float32), left.strides[2] > 4
    stored = left.transpose(0, 2, 1) if is_transposed else left
    # cuBLAS reads a matrix by its columns, so it is given the transposed equation.
    cublas.sgemmStridedBatched(
        cupy.cuda.get_cublas_handle(),
        cublas.CUBLAS_OP_N,
        cublas.CUBLAS_OP_T if is_transposed else cublas.CUBLAS_OP_N,
        columns,
        rows,
        left.shape[2],
        factors.ctypes.data,
        *_stack(right),
        *_stack(stored),
        factors[1:].ctypes.data,
        *_stack(out),
        count,
    )


def _stack(array: DeviceArray) -> tuple[int, int, int]:
    """Its address, and the steps from row to row and from matrix to matrix."""
    address = array.__cuda_array_interface__["data"][0]
    return address, max(array.strides[1] // 4, array.shape[2]), array.strides[0] // 4
