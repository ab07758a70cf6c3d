"""ASTRA's projectors as the iteration's quick pair, on a GPU or a CPU.

ASTRA's forward projector is Joseph's, which is not the transpose of the model's backprojector,
and PDHG on such a pair stalls short of the optimum. So each block of iterations begins by
measuring the defect, exact less ASTRA, and adds it to all of ASTRA's results. The pair is then
exact wherever the iterates come to rest. Checks and bounds use the exact kernels alone.
"""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any

import numpy as np

from ..arrays import Array, DeviceArray
from ..arrays.grid import vial_mask
from ..errors import DeviceError, InputError, first_line
from .base import Projector
from .views import Views


def import_astra() -> Any:
    try:
        import astra
    except Exception as error:  # a missing driver library raises OSError
        raise InputError(
            f"ASTRA does not load ({first_line(error)}); "
            "install the 'gpu' extra, or use environment.yml"
        ) from None
    return astra


@contextmanager
def _astra_errors() -> Iterator[None]:
    """Its `AstraError` is a plain `Exception`, and some of its failures are not even that class."""
    try:
        yield
    except Exception as error:
        raise DeviceError(f"ASTRA failed ({first_line(error)})") from error


def astra_models(rays: Views) -> bool:
    """ASTRA has no attenuation, refraction or shadows, and its pair drifts apart by over a half
    when pixels differ in size from voxels. There the exact kernels do all the work."""
    return not rays.tabulated and abs(rays.pitch - 1) < 0.05 and len(rays.vectors) > 1


def view_vectors(rays: Views) -> Array:
    """(view, 3, xy): each view's ray, detector centre and step from column to column."""
    across = rays.vectors[:, :2] * rays.pitch
    ray, step = across[:, ::-1] * [1, -1], across * rays.pitch
    return np.stack([ray, -rays.vectors[:, 2:] * step, step], axis=1)


class AstraPair(Projector):
    """The exact projector, with ASTRA's beside it. ASTRA sees only `volume` and `patterns`."""

    def __init__(self, xp: ModuleType, rays: Views, slices: int, exact: Projector) -> None:
        self.astra, self.exact, self.xp = import_astra(), exact, xp
        self.volume = xp.zeros((slices, rays.n, rays.n), np.float32)
        self.patterns = xp.zeros((slices, len(rays.vectors), rays.columns), np.float32)
        # ASTRA sums lengths over the whole square; the model takes a mean, within the vial.
        self.scale = xp.asarray(
            (vial_mask(rays.n) * rays.pitch / len(rays.vectors)).astype(np.float32)
        )
        self._quick = _Corrected(self)
        with _astra_errors(), ExitStack() as ids:
            self.connect(rays, ids)
            self._ids = ids.pop_all()

    @abstractmethod
    def connect(self, rays: Views, ids: ExitStack) -> None:
        """Make ASTRA's objects, and give `ids` the way to delete each."""

    @abstractmethod
    def run_forward(self) -> None:
        """From `volume` into `patterns`, in ASTRA's scale."""

    @abstractmethod
    def run_backward(self) -> None:
        """From `patterns` into `volume`, in ASTRA's scale."""

    def backproject(self, patterns: DeviceArray, out: DeviceArray) -> None:
        self.exact.backproject(patterns, out)

    def project(self, volume: DeviceArray, out: DeviceArray) -> None:
        self.exact.project(volume, out)

    def for_iteration(
        self, patterns: DeviceArray, volume: DeviceArray, watched: DeviceArray
    ) -> Projector:
        self._quick.measure_defects(patterns, volume)
        return self._quick

    def close(self) -> None:
        self._ids.close()
        vars(self).pop("_quick", None)  # it points back here, which would keep the buffers


class _Corrected(Projector):
    def __init__(self, pair: AstraPair) -> None:
        self._pair = pair
        self._dose_defect = pair.xp.zeros_like(pair.volume)
        self._ray_defect = pair.xp.zeros_like(pair.patterns)

    def measure_defects(self, patterns: DeviceArray, volume: DeviceArray) -> None:
        pair = self._pair
        pair.exact.backproject(patterns, self._dose_defect)
        self._dose_defect -= self._backward(patterns)
        pair.exact.project(volume, self._ray_defect)
        self._ray_defect -= self._forward(volume)

    def backproject(self, patterns: DeviceArray, out: DeviceArray) -> None:
        self._pair.xp.add(self._backward(patterns), self._dose_defect, out=out)

    def project(self, volume: DeviceArray, out: DeviceArray) -> None:
        self._pair.xp.add(self._forward(volume), self._ray_defect, out=out)

    def _backward(self, patterns: DeviceArray) -> DeviceArray:
        pair = self._pair
        pair.patterns[...] = patterns
        with _astra_errors():
            pair.run_backward()
        pair.volume *= pair.scale
        return pair.volume

    def _forward(self, volume: DeviceArray) -> DeviceArray:
        pair = self._pair
        pair.xp.multiply(volume, pair.scale, out=pair.volume)
        with _astra_errors():
            pair.run_forward()
        return pair.patterns
