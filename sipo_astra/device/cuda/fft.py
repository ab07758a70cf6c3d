"""CuPy's FFT, with a plan kept for each of a step's transforms.

CuPy keeps 16 plans, and a step of a wide slab takes over a hundred. Each holds a work area.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...arrays import DeviceArray

_MOST_PLANS = 512


class PlannedFft:
    def __init__(self, cupy: Any) -> None:
        self._fft, self._cufft, self.most_bytes = cupy.fft, cupy.cuda.cufft, 1 << 28

    def forget_plans(self) -> None:
        self._fft.config.get_plan_cache().clear()

    @contextmanager
    def keeping_plans(self) -> Iterator[None]:
        """A graph uses plans without holding them."""
        most, self.most_bytes = self.most_bytes, sys.maxsize
        try:
            yield
        finally:
            self.most_bytes = most

    def along_first(self, values: DeviceArray, inverse: bool) -> None:
        """In place and unscaled, for a complex matrix. CuPy's `fft` would transpose it twice."""
        cufft, (count, columns), plans = self._cufft, values.shape, self._make_room()
        layout = (count,), columns, 1  # the length, the stride, and the step to the next column
        key = (count,), *layout, *layout, cufft.CUFFT_C2C, columns, "C", 0, None
        if (plan := plans.get(key)) is None:
            plans[key] = plan = cufft.PlanNd(*key)
        plan.fft(values, values, cufft.CUFFT_INVERSE if inverse else cufft.CUFFT_FORWARD)

    def rfft(self, *arguments: Any, **options: Any) -> DeviceArray:
        self._make_room()
        return self._fft.rfft(*arguments, **options)

    def irfft(self, *arguments: Any, **options: Any) -> DeviceArray:
        self._make_room()
        return self._fft.irfft(*arguments, **options)

    def _make_room(self) -> Any:
        """CuPy's own limit on bytes would raise for a plan that is larger, so it is not used."""
        plans = self._fft.config.get_plan_cache()  # each thread has its own
        if plans.get_size() != _MOST_PLANS:
            plans.set_size(_MOST_PLANS)
        if plans.get_curr_memsize() > self.most_bytes:
            plans.clear()
        return plans
