"""ASTRA's 3D CUDA interface, with its contracts enforced and its mismatched pair reproduced:
Joseph's projector forwards, and a voxel-driven one with 8-bit weights backwards."""

from itertools import count
from types import ModuleType, SimpleNamespace

import numpy as np
from scipy import sparse

from .fake_cupy import DeviceArray
from .reference import hat


class AstraError(Exception):
    pass


def matrices(n, columns, vectors):
    """Forward and backward, each (view * column, y * x)."""
    y, x = np.indices((n, n)).reshape(2, -1) - (n - 1) / 2
    forward, backward = [], []
    for ray, centre, step, up in vectors.reshape(-1, 4, 3):
        assert not ray[2] and not centre[2] and not step[2] and list(up) == [0, 0, 1]
        assert abs(ray @ step) < 1e-9
        pitch = np.linalg.norm(step)
        at = ((x - centre[0]) * step[0] + (y - centre[1]) * step[1]) / pitch**2 + (columns - 1) / 2
        distance = at - np.arange(columns)[:, None]
        slant = np.abs(ray).max() / np.linalg.norm(ray)
        forward.append(hat(distance * pitch / slant) / slant)
        backward.append(np.round(hat(distance) * 256) / 256 / pitch)
    return [
        sparse.csr_array(np.vstack(blocks).astype(np.float32)) for blocks in (forward, backward)
    ]


def make():
    astra, numbers = ModuleType("astra"), count(1)
    astra.live, astra.made, astra.runs, astra.fail_after, astra.gpu = {}, 0, 0, np.inf, None

    def keep(kind, thing):
        astra.made += 1
        astra.live[identity := next(numbers)] = kind, thing
        return identity

    def deleter(kind):
        def delete(identity):
            if astra.live[identity][0] == kind:  # another module's id is ignored, silently
                del astra.live[identity]

        return delete

    def create_projector(kind, views, grid):
        assert kind == "cuda3d" and grid["shape"][1] == grid["shape"][2]
        assert views["shape"][0] == grid["shape"][0] and views["shape"][1] > 1
        return keep("projector3d", matrices(grid["shape"][1], views["shape"][2], views["vectors"]))

    def create_proj_geom(kind, rows, columns, vectors):
        assert kind == "parallel3d_vec" and vectors.shape[1] == 12
        return {"role": "-sino", "shape": (rows, len(vectors), columns), "vectors": vectors}

    def link(role, geometry, array):
        assert isinstance(array, DeviceArray) and role == geometry["role"]
        data = array.held
        assert data.dtype == np.float32 and data.flags.c_contiguous and data.flags.writeable
        assert data.shape == geometry["shape"] and min(data.shape) > 0 and max(data.shape) <= 16384
        return keep("data3d", data)

    def run(identity):
        astra.runs += 1
        if astra.runs > astra.fail_after:
            raise AstraError("CUDA error: out of memory")
        config = astra.live[identity][1]
        forward, backward = astra.live[config["ProjectorId"]][1]
        patterns = astra.live[config["ProjectionDataId"]][1].reshape(-1, forward.shape[0])
        name = {"FP3D_CUDA": "VolumeDataId", "BP3D_CUDA": "ReconstructionDataId"}[config["type"]]
        volume = astra.live[config[name]][1].reshape(len(patterns), -1)
        if config["type"] == "FP3D_CUDA":
            patterns[:] = (forward @ volume.T).T
        else:
            volume[:] = patterns @ backward

    astra.log = SimpleNamespace(AstraError=AstraError)
    astra.use_cuda = lambda: True
    astra.set_gpu_index = lambda index: setattr(astra, "gpu", index)
    astra.create_vol_geom = lambda ny, nx, nz: {"role": "-vol", "shape": (nz, ny, nx)}
    astra.create_proj_geom, astra.create_projector = create_proj_geom, create_projector
    astra.projector = SimpleNamespace(delete=deleter("projector"))
    astra.projector3d = SimpleNamespace(delete=deleter("projector3d"))
    astra.data3d = SimpleNamespace(link=link, delete=deleter("data3d"))
    astra.algorithm = SimpleNamespace(
        create=lambda config: keep("algorithm", config), run=run, delete=deleter("algorithm")
    )
    return astra
