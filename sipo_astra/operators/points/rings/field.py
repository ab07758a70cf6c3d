"""The field of a scene whose surfaces are all round about the axis, under evenly spaced views."""

from functools import partial

import numpy as np

from ....arrays import Array, DeviceArray
from ....device.base import Backend
from ....device.spectra import EvenViews
from ....physics.light.scene import Scene
from ...depths import principal_terms
from ...printers import Printers
from .. import splines
from ..base import Field, FieldOperator, Read, Span, Wanted, Write
from ..filtered import FilteredMixing, FrameFilter, FrameMixing
from ..heights import Heights, Terms, heights_for
from .fans import channels_of, round_fan
from .spectra import Spectra, TermSpectra
from .synthesis import RingOperator, Rings
from .tables import harmonics_within, make_bands


def has_even_views(printers: Printers) -> bool:
    beams = printers.optics.beams
    steps = (np.diff(beams.angles_deg) - 360 / len(beams.angles_deg) + 180) % 360 - 180
    return bool(np.abs(steps).max(initial=0) < 1e-6 and not np.ptp(beams.offsets))


def ring_terms(printers: Printers) -> Terms:
    beams, depths = printers.optics.beams, None
    if beams.lens:
        depths = principal_terms(
            beams.lens, beams.travels, printers.highest_row, printers.sharpest[1]
        )
    return Terms(printers.kernel.terms()[1], depths)


class RingField(Field):
    def __init__(
        self,
        printers: Printers,
        scene: Scene,
        spacing: float,
        threads: int = 1,
        wall: float = 0.0,
        later: FrameFilter | None = None,
        device: Backend | None = None,
    ) -> None:
        """It reaches to the `wall`, if that lies beyond the grid. `later` is a `split_kernel`'s."""
        self._mixing = partial(FilteredMixing, first=later) if later else FrameMixing
        self._printers, self._terms, beams = printers, ring_terms(printers), printers.optics.beams
        self._channels, self.scenarios = channels_of(printers)
        fan = round_fan(
            printers, scene, self._terms.depths, harmonics_within(printers.radius, spacing)
        )
        self.rings = Rings(
            make_bands(fan, printers.radius, spacing, threads, wall, device),
            fan.odd.count(False),
            np.radians(beams.angles_deg[0] + (270 if beams.light_reversed else 90)),
        )
        self.patches, self.weights = self.rings.patches, splines.b_spline()

    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        return self.rings.locate(x, y)

    def between(self, span: Span, backend: Backend, dtype: type) -> FieldOperator:
        blurs, beams = (
            [channel.blur_along for channel in self._channels],
            self._printers.optics.beams,
        )
        heights = heights_for(self._printers, blurs, span, self._terms)
        views = EvenViews(len(beams.angles_deg), beams.columns, beams.light_reversed)
        first, spectra = stages(heights.mix, 1, views, backend, dtype)
        rings = RingOperator(self.rings, spectra, backend, dtype)
        mixed = backend.xp.empty((views.angles * views.columns, first.shape[1]), dtype)
        return _Operator(heights, self._mixing(backend, first, heights.rows, dtype), mixed, rings)


def stages(
    mix: Array, groups: int, views: EvenViews, backend: Backend, dtype: type
) -> tuple[Array, Spectra]:
    """The mixing of rows that comes before the FFT, and the spectra that follow it.

    `mix` is (term, layer, group * row).
    """
    if len(mix) == 1:
        return mix, Spectra(backend, views, mix.shape[1], dtype)
    return np.eye(mix.shape[2] // groups)[None], TermSpectra(backend, views, mix, dtype)


class _Operator(FieldOperator):
    def __init__(
        self, heights: Heights, mixing: FrameMixing, mixed: DeviceArray, rings: RingOperator
    ) -> None:
        """`mixed` is kept, since fresh memory costs as much as filling it."""
        self.heights, self.rows = heights, mixing.rows
        self._mixing, self._mixed, self._rings = mixing, mixed, rings

    def forward(self, patterns: DeviceArray, patches: Wanted, read: Read) -> None:
        self._mixing.to_layers(patterns, self._mixed)
        self._rings.forward(self._mixed, patches, read)

    def backward(self, patches: Wanted, write: Write, out: DeviceArray) -> None:
        self._rings.backward(patches, write, self._mixed)
        self._mixing.to_rows(self._mixed, out)
