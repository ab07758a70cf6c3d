"""The patterns whose simulated print was best. A solve that stops short ends on those."""

import numpy as np

from .program import Points
from .search import SIMULATED_LOSS
from .slab_cache import SlabCache
from .state import SurfaceState


def keep_if_best(slabs: SlabCache, state: SurfaceState, window: float) -> None:
    """The patterns as they stand have printed with this `window`."""
    if window > state.searches.kept_window and not state.doses.over_tops:
        store = slabs.problem.store
        store.copy("patterns", "best_patterns", np.arange(store.count))
        state.searches.kept_window = window


def go_back_to_best(slabs: SlabCache, state: SurfaceState, window: float) -> bool:
    """The last patterns stay unless they are clearly worse: one print may be best by luck."""
    store, searches = slabs.problem.store, state.searches
    if is_worse := window < searches.kept_window - SIMULATED_LOSS / 2:
        store.copy("best_patterns", "patterns", np.arange(store.count))
        slabs.measure_all(state.doses)
        searches.note_found(Points.none(), by_trial=True)  # so their print is simulated afresh
    store.clear("best_patterns")
    searches.kept_window = 0.0
    return is_worse


def end_on_best(slabs: SlabCache, state: SurfaceState, window: float) -> None:
    if go_back_to_best(slabs, state, window):
        state.searches.is_past_best = True
        state.searches.note_pass(state.work)
