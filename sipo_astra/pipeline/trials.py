"""Simulated prints of a surface solve's patterns, while it runs."""

from collections.abc import Callable

import numpy as np

from ..analysis.curing import Rows
from ..analysis.simulation import Setup, Simulated, simulate
from ..analysis.surface_audit import scale_of
from ..arrays import Array
from ..backends.cpu import CpuBackend
from ..model.frames import rounded_rows
from ..problem.surface import Points
from ..solver.slice_store import SliceStore
from ..solver.surface.search import Trial
from ..solver.surface.slab import of_all_ranks
from ..solver.surface.state import SurfaceState
from .prepare import Model


class Trials:
    """The leading rank simulates. Each trial has points of its own, which no solve has seen."""

    def __init__(
        self, model: Model, setup: Callable[[], Setup], store: SliceStore, host: CpuBackend
    ) -> None:
        self._model, self._setup, self._store, self._host = model, setup, store, host
        self._program = model.surface_program
        self._last: dict[tuple[int, int], Simulated] = {}

    def __call__(self, state: SurfaceState) -> Trial:
        """Collective."""
        ranks, (least, most, _) = self._store.communicator, state.doses.extremes
        scenarios = len(self._model.real.scenarios)
        window, limits, doses = 0.0, Points.none(), np.zeros((0, scenarios), np.float32)
        if simulated := self.simulated(state):
            window, near = simulated.window, simulated.near_limits
            limits = self._program.limits(near.sample, every=True)
            # The simulation's doses allow for the oxygen at the start, and so do the slopes.
            needs = self._model.inputs.oxygen.gel_doses_at(limits.places)
            doses = near.doses * needs / np.float32(self._scale(state))
            doses = (doses / np.where(limits.slopes == 0, np.inf, -limits.slopes)).T.astype("f")
            worse = doses.max(axis=1) > np.where(limits.slopes > 0, -least, most)
            worse &= limits.slopes != 0
            limits, doses = limits[worse], doses[worse]
        limits, (doses,) = of_all_ranks(ranks, limits), ranks.join_all(doses)
        window = float(ranks.of_leader(np.array(window)))
        return Trial(window, limits, doses)

    def simulated(self, state: SurfaceState) -> Simulated | None:
        """Collective. The leading rank gets the print of the patterns as they stand."""
        key, rows = (state.work, state.searches.count), self._rows(state)
        if rows and key not in self._last:
            self._last.clear()
            model, peak = self._model, state.doses.extremes[2] * self._scale(state)
            frames = rounded_rows(rows, peak, model.inputs.job, model.inputs.placement.whites)
            gel_dose = self._scale(state) / self._program.scale(*state.doses.extremes)
            seed = state.searches.trials
            self._last[key] = simulate(
                self._setup(), frames, peak=peak, gel_dose=gel_dose, host=self._host, seed=seed
            )
        return self._last.get(key)

    def _scale(self, state: SurfaceState) -> float:
        return scale_of(self._program, state.doses) * self._model.gel_dose

    def _rows(self, state: SurfaceState) -> Rows | None:
        store, whites = self._store, self._model.inputs.placement.whites
        numbers, scale = np.arange(store.count), np.float32(self._scale(state))
        # The other ranks cannot know which rows are wanted when, so they hand over all at once.
        every = store.collect("patterns", numbers) if store.communicator.size > 1 else None

        def rows(chosen: slice) -> Array:
            told = store.collect("patterns", numbers[chosen]) if every is None else every[chosen]
            return told.transpose(1, 0, 2) * (scale if whites is None else scale * whites[chosen])

        return rows if store.communicator.leads else None
