"""The harmonics that a ray's line of light has on rings about the axis."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.fft import next_fast_len

from ....arrays import Array, DeviceArray
from ....arrays.runs import runs
from ....device.base import Backend
from .. import splines
from .fans import Fan


@dataclass(frozen=True, eq=False)
class LineHarmonics:
    """Azimuths start where the light enters, which is the plane of the mirror symmetry."""

    fan: Fan
    rays: Array
    count: int  # of harmonics
    front: bool  # only the half before the axis counts
    backend: Backend

    def coefficients(self, radii: Array) -> DeviceArray:
        """(ring, ray, term, harmonic) for unit light, without the prefilter's outer rings."""
        fan, xp = self.fan, self.backend.xp
        size = len(self.rays) * self._steps(radii, fan.widths.min())
        size *= fan.defocus.depths.count if fan.defocus else 1

        def on_rings(run: slice) -> DeviceArray:
            lines = [self._of_gaussian(radii[run], width) for width in fan.widths.tolist()]
            terms = [sum(map(np.multiply, row, lines)) for row in fan.weights.astype("f")]
            return np.concatenate(terms, axis=2)

        each = self.backend.cached_values // max(1, size)
        lines = np.concatenate([on_rings(run) for run in runs(len(radii), each)])
        prefilter = splines.prefilter(len(radii) - 2 * splines.PREFILTER_REACH).astype("f")
        filtered = xp.asarray(prefilter) @ lines.view("f").reshape(len(radii), -1)
        return filtered.reshape(len(prefilter), *lines.shape[1:3], -1).view(np.complex64)

    def _steps(self, radii: Array, width: float) -> int:
        least = max(2 * self.count, self.count + 4.2 * np.abs(radii).max() / width)
        return int(next_fast_len(ceil(least + 8), True))

    def _of_gaussian(self, radii: Array, width: float) -> DeviceArray:
        """(ring, ray, the lens's term, harmonic), for a line with this sigma."""
        fan, rays, xp, steps = self.fan, self.rays, self.backend.xp, self._steps(radii, width)

        def single(values: Array) -> DeviceArray:
            return xp.asarray(values.astype("f"))

        phi, radii = np.arange(steps) * (2 * np.pi / steps), radii[:, None, None]
        along, beside = single(-radii * np.cos(phi)), single(-radii * np.sin(phi) / width)
        miss = beside - single(fan.passing[rays, None] / width)
        if defocus := fan.defocus:
            travel, blur = (
                single(start[rays, None]) + single(slope[rays, None]) * along
                for start, slope in (defocus.travel, defocus.sigma / width)
            )
            sharpness = 1 / np.sqrt(1 + blur * blur)
            miss *= sharpness
        miss *= miss
        light = np.exp(np.maximum(miss * np.float32(-0.5), -40, out=miss), out=miss)
        fading = np.exp(-fan.attenuation * along) / np.float32(np.sqrt(2 * np.pi) * width * steps)
        light *= fading * (1 - np.tanh(along)) / 2 if self.front else fading
        terms = light[:, :, None]
        if defocus:
            lit, shares = np.nonzero(light > 1e-7 / steps), single(defocus.depths.shares)
            node, part = defocus.depths.locate(travel[lit])
            between = shares[node] + part[:, None] * (shares[node + 1] - shares[node])
            terms = xp.zeros((*light.shape[:2], defocus.depths.count, steps), np.float32)
            terms[lit[0], lit[1], :, lit[2]] = between * (light[lit] * sharpness[lit])[:, None]
        return self.backend.harmonics(terms, self.count)
