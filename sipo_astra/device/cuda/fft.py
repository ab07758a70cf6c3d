"""CuPy's FFT, with a plan kept for each of a step's transforms.

CuPy keeps 16 plans, and a step of a wide slab takes over a hundred. Each holds a work area.
"""

from typing import Any

from ...arrays import DeviceArray

_MOST_PLANS = 512


class PlannedFft:
    def __init__(self, fft: Any) -> None:
        self._fft, self.most_bytes = fft, 1 << 28

    def rfft(self, *arguments: Any, **options: Any) -> DeviceArray:
        self._make_room()
        return self._fft.rfft(*arguments, **options)

    def irfft(self, *arguments: Any, **options: Any) -> DeviceArray:
        self._make_room()
        return self._fft.irfft(*arguments, **options)

    def _make_room(self) -> None:
        """CuPy's own limit on bytes would raise for a plan that is larger, so it is not used."""
        plans = self._fft.config.get_plan_cache()  # each thread has its own
        if plans.get_size() != _MOST_PLANS:
            plans.set_size(_MOST_PLANS)
        if plans.get_curr_memsize() > self.most_bytes:
            plans.clear()
