"""Simulated prints of a surface solve's patterns, while it runs."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..pdhg.layer_store import LayerStore
from ..proof.surface_audit import scale_of
from ..setup.frames import rounded_rows
from ..setup.model import Model
from ..surface.search import Trial
from ..surface.slab import of_all_ranks
from ..surface.state import SurfaceState
from .curing import Rows, forget_tables
from .simulated import Simulated
from .simulation import simulate


class Trials:
    """The ranks share the work. Each trial has points of its own, which no solve has seen."""

    def __init__(self, model: Model, store: LayerStore) -> None:
        self._model, self._store = model, store
        self._program = model.surface_program
        self._last: dict[tuple[int, int], Simulated] = {}
        forget_tables()  # an earlier job's would stay beside this one's

    def __call__(self, state: SurfaceState, least: float, most: float) -> Trial:
        """Collective. The leading rank's word stands, since machines may round differently."""
        ranks, simulated = self._store.communicator, self.simulated(state)
        near = simulated.near_limits
        limits = self._program.limits(near.sample, every=True)
        # The simulation's doses allow for the oxygen at the start, and so do the slopes.
        needs = self._model.inputs.oxygen.gel_doses_at(limits.places)
        doses = near.doses * needs / np.float32(self._scale(state))
        doses = (doses / np.where(limits.slopes == 0, np.inf, -limits.slopes)).T.astype("f")
        worse = doses.max(axis=1) > np.where(limits.slopes > 0, -least, most)
        worse &= (limits.slopes != 0) & ranks.leads
        limits, (doses,) = of_all_ranks(ranks, limits[worse]), ranks.join_all(doses[worse])
        return Trial(simulated.window, limits, doses, simulated.threshold / self._middle(state))

    def release(self) -> None:
        self._last.clear()
        forget_tables()

    def simulated(self, state: SurfaceState) -> Simulated:
        """Collective. The print of the patterns as they stand."""
        if (key := (state.work, state.searches.count)) not in self._last:
            self._last.clear()
            model, peak = self._model, state.doses.extremes[2] * self._scale(state)
            whites = model.inputs.placement.whites
            frames = rounded_rows(self._rows(state), peak, model.inputs.job, whites, model.host)
            conditions = replace(model.on_device(model.conditions), ranks=self._store.communicator)
            self._last[key] = simulate(
                conditions,
                frames,
                peak=peak,
                gel_dose=self._middle(state) * state.searches.threshold,
                host=model.host,
                seed=state.searches.trials,
            )
        return self._last[key]

    def _scale(self, state: SurfaceState) -> float:
        return scale_of(self._program, state.doses) * self._model.gel_dose

    def _middle(self, state: SurfaceState) -> float:
        """The dose in the middle of the solved window."""
        return self._scale(state) / self._program.scale(*state.doses.extremes)

    def _rows(self, state: SurfaceState) -> Rows:
        store, whites = self._store, self._model.inputs.placement.whites
        numbers, scale = np.arange(store.count), np.float32(self._scale(state))
        # A rank cannot know which rows another wants when, so they hand over all at once.
        ranks = store.communicator.size
        every = store.load("patterns", [numbers] * ranks) if ranks > 1 else None

        def rows(chosen: slice) -> Array:
            own = numbers[chosen]
            told = (store.collect("patterns", own) if every is None else every[own]).swapaxes(0, 1)
            told *= scale if whites is None else scale * whites[chosen]
            return told

        return rows
