"""The `cuda` backend: ASTRA's CUDA projectors and CuPy kernels, on CuPy arrays."""
