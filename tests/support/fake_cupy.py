"""A CuPy that runs on the host and is as strict as the real one.

Its arrays refuse NumPy operands and count every wait for the "device". Its kernels are the
product's own CUDA source, compiled by g++, and their arguments are checked against that source.
"""

import ctypes
import re
import subprocess
import tempfile
from contextlib import nullcontext
from functools import cache, wraps
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.lib.stride_tricks import as_strided

# The functions that the product may use. Each exists in CuPy with NumPy's meaning.
FUNCTIONS = (
    "abs", "add", "arange", "argpartition", "argsort", "array_split", "ascontiguousarray",
    "bincount", "clip", "concatenate", "conjugate", "dot", "empty", "flatnonzero", "full", "matmul",
    "maximum", "minimum", "multiply", "nonzero", "ones", "pad", "searchsorted", "sort", "sqrt",
    "stack", "subtract", "where", "zeros", "zeros_like",
)  # fmt: skip
METHODS = (
    "all", "any", "astype", "clip", "compress", "copy", "fill", "max", "min", "ravel", "repeat",
    "reshape", "sort", "sum", "swapaxes", "take", "transpose", "view",
)  # fmt: skip
_OPTIONS = "axis", "copy", "dtype", "kind", "order", "out"  # CuPy has no `initial` or `mode`
_TYPES = {"float": np.float32, "int": np.int32, "index_t": np.int64, "unsigned char": np.uint8}
_TYPES["double"] = np.float64
_SHIM = """#include <math.h>
#define __global__
#define __device__
static struct { long long x; } blockIdx, blockDim, threadIdx;
static void atomicAdd(float* sum, float value) { *sum += value; }
"""
transfers = SimpleNamespace(count=0, bytes=0, arrays=0)  # an array has over 4 KiB
launches = SimpleNamespace(count=0)
OutOfMemoryError = type("OutOfMemoryError", (MemoryError,), {"__module__": "cupy.cuda.memory"})
CuFFTError = type("CuFFTError", (RuntimeError,), {"__module__": "cupy.cuda.cufft"})


_capture = SimpleNamespace(steps=None)


def _launched(step):
    """A graph repeats a step into the same arrays. It knows nothing of Python's own state."""

    @wraps(step)
    def call(*arguments, **options):
        launches.count += step.__name__ not in ("reshape", "swapaxes", "transpose", "view", "empty")
        result = step(*arguments, **options)
        if _capture.steps is not None:
            is_work = step.__name__ != "empty"
            _capture.steps.append((lambda: step(*arguments, **options) if is_work else 0, result))
        return result

    return call


class Stream(nullcontext):
    def __init__(self, non_blocking):
        super().__init__()

    def begin_capture(self):
        _capture.steps = []

    def end_capture(self):
        steps, _capture.steps = _capture.steps, None

        def launch():
            launches.count += 1
            for step, result in steps:
                again = step()
                if isinstance(result, np.ndarray):
                    result[...] = again

        return SimpleNamespace(launch=launch)


class DeviceArray(NDArrayOperatorsMixin):
    __module__, __cuda_array_interface__ = "cupy", None

    def __init__(self, held):
        self.held = np.asarray(held)

    @property
    def data(self):
        return SimpleNamespace(ptr=self.held.ctypes.data)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        if method != "__call__" and (ufunc, method) != (np.maximum, "at"):
            return NotImplemented
        return _on_device(getattr(ufunc, method))(*inputs, **options)

    def __array_function__(self, function, _, arguments, options):
        if function.__name__ not in FUNCTIONS:
            return NotImplemented
        return _on_device(function)(*arguments, **options)

    def __getattr__(self, name):
        if name in ("shape", "dtype", "size", "ndim", "strides", "flags"):
            return getattr(self.held, name)
        if name in ("T", "real", "imag"):
            return DeviceArray(getattr(self.held, name))
        if name in METHODS:
            return _on_device(getattr(self.held, name))
        raise AttributeError(name)

    def __len__(self):
        return len(self.held)

    def __getitem__(self, index):
        return DeviceArray(self.held[_unwrap(index)])

    def __setitem__(self, index, value):
        _launched(self.held.__setitem__)(_unwrap(index), _unwrap(value))

    def __bool__(self):
        return bool(self.get())

    def __iter__(self):
        return map(DeviceArray, self.held)

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def tolist(self):
        return self.get().tolist()

    def get(self):
        return _transferred(self.held)


def _transferred(array):
    assert _capture.steps is None
    transfers.count += 1
    transfers.bytes += array.nbytes
    transfers.arrays += array.nbytes > 4096
    return array.copy()


def _unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, tuple | list):
        return type(value)(map(_unwrap, value))
    return value.held if isinstance(value, DeviceArray) else value


def _on_device(function):
    def call(*arguments, **options):
        assert set(options) <= set(_OPTIONS)
        assert _capture.steps is None or function not in (np.dot, np.matmul)
        given = {name: _unwrap(value) for name, value in options.items()}
        result = _launched(function)(*_unwrap(arguments), **given)
        out = options.get("out")
        if isinstance(result, tuple | list):
            return type(result)(map(DeviceArray, result))
        return DeviceArray(result) if out is None else out[0] if isinstance(out, tuple) else out

    return call


def _upload(array):
    return array if isinstance(array, DeviceArray) else DeviceArray(_transferred(np.asarray(array)))


def signatures(code):
    """For each kernel, its parameters as (C type, is a pointer)."""
    return {
        name: [
            (
                " ".join(word for word in part.replace("*", " ").split()[:-1] if word != "const"),
                "*" in part,
            )
            for part in parameters.split(",")
        ]
        for name, parameters in re.findall(r"^KERNEL (\w+)\((.*?)\)", code, re.S | re.M)
    }


@cache
def _compile(code):
    for name, parameters in signatures(code).items():
        declared = ", ".join(
            f"{kind}{'*' * pointer} a{i}" for i, (kind, pointer) in enumerate(parameters)
        )
        passed = ", ".join(f"a{i}" for i in range(len(parameters)))
        # Backwards, so that a kernel that leans on the order of its threads fails.
        code += f"""
extern "C" void run_{name}(long long grid, long long block, {declared}) {{
    blockDim.x = block;
    for (blockIdx.x = grid - 1; blockIdx.x >= 0; --blockIdx.x)
        for (threadIdx.x = block - 1; threadIdx.x >= 0; --threadIdx.x) {name}({passed});
}}"""
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernels.so")
        command = ["g++", "-O2", "-shared", "-fPIC", "-x", "c++", "-", "-o", library]
        subprocess.run(command, input=(_SHIM + code).encode(), check=True)
        return ctypes.CDLL(str(library))


class RawModule:
    def __init__(self, *, code):
        self._library, self._signatures = _compile(code), signatures(code)

    def get_function(self, name):
        @_launched
        def launch(grid, block, arguments):
            assert grid[0] > 0 and block[0] <= 1024
            raw = []
            for value, (kind, pointer) in zip(arguments, self._signatures[name], strict=True):
                assert isinstance(value, DeviceArray if pointer else np.generic), (
                    name,
                    type(value),
                )
                assert value.dtype == _TYPES[kind], (name, kind, value.dtype)
                if pointer:
                    assert value.held.flags.c_contiguous, name
                    raw.append(ctypes.c_void_p(value.held.ctypes.data))
                else:
                    raw.append(np.ctypeslib.as_ctypes_type(value.dtype)(value))
            getattr(self._library, f"run_{name}")(
                ctypes.c_longlong(grid[0]), ctypes.c_longlong(block[0]), *raw
            )

        return launch


class Fft:
    """Its plans are kept as CuPy keeps them, and its inverse takes only a real signal's terms."""

    def __init__(self):
        self.plans, self.size, self.made = {}, 16, 0
        self.config = SimpleNamespace(get_plan_cache=lambda: PlanCache(self))

    def rfft(self, values, axis):
        self._plan("rfft", values)
        return DeviceArray(_in_lines(np.fft.rfft, values.held, None, axis))

    def irfft(self, terms, count, axis, norm=None):
        real = np.take(terms.held, [0, -1] if count == 2 * terms.shape[axis] - 2 else [0], axis)
        assert np.abs(real.imag).max(initial=0) <= 1e-6 * np.abs(terms.held).max(initial=0)
        self._plan(count, terms)
        return DeviceArray(_in_lines(np.fft.irfft, terms.held, count, axis, norm))

    def _plan(self, kind, values):
        cache = PlanCache(self)
        if not cache.get((kind, values.shape)):
            cache[kind, values.shape] = SimpleNamespace(nbytes=values.held.nbytes)


class PlanCache:
    def __init__(self, fft):
        self._fft = fft

    def get_size(self):
        return self._fft.size

    def set_size(self, size):
        self._fft.size = size

    def get_curr_memsize(self):
        return sum(plan.nbytes for plan in self._fft.plans.values())

    def clear(self):
        self._fft.plans.clear()

    def get(self, key):
        if plan := self._fft.plans.pop(key, None):
            self._fft.plans[key] = plan
        return plan

    def __setitem__(self, key, plan):
        self._fft.made += 1
        self._fft.plans[key] = plan
        while len(self._fft.plans) > self._fft.size:
            del self._fft.plans[next(iter(self._fft.plans))]


class PlanNd:
    """Only for a complex matrix's columns."""

    def __init__(self, shape, *layout):
        columns = layout[7]
        assert layout == (shape, columns, 1, shape, columns, 1, "C2C", columns, "C", 0, None)
        self.shape, self.nbytes = (*shape, columns), 0

    @_launched
    def fft(self, given, out, direction):
        assert given.shape == self.shape and given.dtype == np.complex64
        assert given.flags.c_contiguous and out.flags.c_contiguous
        forward = np.fft.fft(given.held, axis=0)
        out.held[...] = forward if direction < 0 else np.roll(forward[::-1], 1, axis=0)


def _stacked_products(_, turn_a, turn_b, m, n, k, alpha, *rest):
    """cuBLAS's `cublasGemmStridedBatchedEx`. Matrices are stored by their columns."""
    a, b, beta, c, (count, precision, _) = rest[:4], rest[4:8], rest[8], rest[9:13], rest[13:]
    dropped_bits = {68: 0, 77: 13}[precision]

    def rounded(factor):
        bits = factor.copy().view(np.int32) + (1 << dropped_bits >> 1)
        return (bits >> dropped_bits << dropped_bits).view(np.float32)

    def stack(address, kind, leading, apart, rows, columns, turned=False):
        if turned:
            return stack(address, kind, leading, apart, columns, rows).swapaxes(1, 2)
        assert leading >= rows
        first = np.ctypeslib.as_array((ctypes.c_float * 1).from_address(address))
        return as_strided(first, (count, rows, columns), (4 * apart, 4, 4 * leading))

    alpha, beta = alpha._obj.value, beta._obj.value
    out, left, right = stack(*c, m, n), stack(*a, m, k, turn_a), stack(*b, k, n, turn_b)

    @_launched
    def multiply():
        out[...] = alpha * (rounded(left) @ rounded(right)) + (beta and beta * out)

    multiply()


CUBLAS = SimpleNamespace(
    cublasSetStream_v2=lambda handle, stream: 0,
    cublasSetWorkspace_v2=lambda handle, address, size: 0,
    cublasGemmStridedBatchedEx=_stacked_products,
)


@_launched
def _in_lines(transform, values, count, axis, norm=None):
    """In the layout in which CuPy gives it."""
    lines = transform(values, count, axis, norm).swapaxes(axis, -1)
    return np.ascontiguousarray(lines).swapaxes(axis, -1)


def _generator(bits):
    return SimpleNamespace(random=_on_device(np.random.Generator(bits).random))


def make(free_bytes=(1 << 30,)):
    """A module with one device for each number. None is one that another process holds."""
    cupy = ModuleType("cupy")
    vars(cupy).update({name: _on_device(getattr(np, name)) for name in FUNCTIONS})
    cupy.fft = Fft()
    cupy.random = SimpleNamespace(Philox4x3210=np.random.Philox, Generator=_generator)
    cupy.asarray, cupy.RawModule, cupy.current = _upload, RawModule, 0

    def device(index=None):
        index = cupy.current if index is None else index
        if free_bytes[index] is None:
            raise RuntimeError("cudaErrorDevicesUnavailable: busy or unavailable")
        return SimpleNamespace(
            mem_info=(free_bytes[index], 8 << 30), use=lambda: setattr(cupy, "current", index)
        )

    pool = SimpleNamespace(
        free_all_blocks=lambda: None, get_limit=lambda: 0, malloc=None, total_bytes=lambda: 0
    )
    runtime = SimpleNamespace(
        getDeviceCount=lambda: len(free_bytes),
        getDeviceProperties=lambda index: {"name": b"a double"},
    )
    cupy.cuda = SimpleNamespace(
        Device=device,
        MemoryPool=lambda: pool,
        Stream=Stream,
        using_allocator=nullcontext,
        runtime=runtime,
        get_cublas_handle=lambda: 0,
        get_current_stream=lambda: SimpleNamespace(ptr=0),
        cufft=SimpleNamespace(CUFFT_C2C="C2C", CUFFT_FORWARD=-1, CUFFT_INVERSE=1, PlanNd=PlanNd),
    )
    cupy.get_default_memory_pool = lambda: pool
    return cupy
