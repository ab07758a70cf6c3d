"""What can be held to the real compilers and libraries without a card."""

import importlib
import inspect
import shutil
import subprocess

import numpy as np
import pytest

from sipo_astra.device.cuda.launch import kernel_source
from tests.support import fake_astra, fake_cupy

KERNELS = len(fake_cupy.signatures(kernel_source()))


@pytest.mark.parametrize("end", [min, max])
def test_every_kernel_compiles_with_nvrtc(end):
    nvrtc = pytest.importorskip("cuda.bindings.nvrtc")
    architecture = f"-arch=sm_{end(nvrtc.nvrtcGetSupportedArchs()[1])}".encode()
    _, program = nvrtc.nvrtcCreateProgram(kernel_source().encode(), b"kernels.cu", 0, [], [])
    (status,) = nvrtc.nvrtcCompileProgram(program, 1, [architecture])
    # NVRTC writes into these, and Python shares every `bytes` of length one.
    log = bytearray(nvrtc.nvrtcGetProgramLogSize(program)[1])
    nvrtc.nvrtcGetProgramLog(program, log)
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()
    ptx = bytearray(nvrtc.nvrtcGetPTXSize(program)[1])
    nvrtc.nvrtcGetPTX(program, ptx)
    assert ptx.count(b".entry ") == KERNELS == 23


@pytest.mark.skipif(not shutil.which("nvcc"), reason="needs nvcc")
@pytest.mark.parametrize("end", [min, max])
def test_every_kernel_compiles_with_nvcc(end, tmp_path):
    known = subprocess.check_output(["nvcc", "--list-gpu-arch"], text=True).split()
    architecture = f"-arch=sm_{end(int(name.split('_')[1]) for name in known)}"
    (tmp_path / "k.cu").write_text(kernel_source())
    subprocess.run(["nvcc", architecture, "-cubin", "k.cu"], cwd=tmp_path, check=True)
    binary = (tmp_path / "k.cubin").read_bytes()
    assert all(f".text.{name}".encode() in binary for name in fake_cupy.signatures(kernel_source()))


def test_cupy_has_all_that_its_double_has():
    cupy = pytest.importorskip("cupy")
    double = fake_cupy.make()
    assert set(vars(double.cuda.runtime)) <= set(dir(cupy.cuda.runtime))
    assert {"rfft", "irfft", "config"} <= set(dir(cupy.fft))
    assert callable(cupy.fft.config.get_plan_cache)
    plans = importlib.import_module("cupy.fft._cache").PlanCache
    assert {name for name in vars(fake_cupy.PlanCache) if name[0] != "_"} <= set(dir(plans))
    assert all(hasattr(cupy.cuda, name) for name in vars(double.cuda))
    assert set(vars(double.cuda.MemoryPool())) <= set(dir(cupy.cuda.MemoryPool))
    assert all(hasattr(cupy.random, name) for name in vars(double.random))
    assert cupy.cuda.memory.OutOfMemoryError.__module__.startswith("cupy")
    assert {*fake_cupy.FUNCTIONS, "RawModule", "get_default_memory_pool"} <= set(dir(cupy))
    assert {*fake_cupy.METHODS, "T", "get"} <= set(dir(cupy.ndarray))
    assert {"mem_info", "use"} <= set(dir(cupy.cuda.Device))
    inspect.signature(cupy.fft.irfft).bind("values", 8, axis=0, norm="forward")
    assert "FF->F" in cupy.multiply.types and "F->F" in cupy.conjugate.types
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)


def test_astra_takes_what_its_double_takes():
    astra = pytest.importorskip("astra")
    double = fake_astra.make()
    assert astra.log.AstraError.__bases__ == double.log.AstraError.__bases__
    for module in ("projector", "projector3d", "data3d", "algorithm"):
        for name, function in vars(getattr(double, module)).items():
            printers = inspect.signature(getattr(getattr(astra, module), name))
            printers.bind(*inspect.signature(function).parameters)
    inspect.signature(astra.set_gpu_index).bind(0)
    vectors = np.tile([0.0, -1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1], (5, 1))
    for name, arguments in (
        ("create_vol_geom", (6, 7, 3)),
        ("create_proj_geom", ("parallel3d_vec", 3, 8, vectors)),
    ):
        shape = getattr(double, name)(*arguments)["shape"]
        assert astra.geom_size(getattr(astra, name)(*arguments)) == shape
