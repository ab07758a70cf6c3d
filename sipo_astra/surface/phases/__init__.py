"""The surface solve, one epoch at a time.

1. Fitting: every slice takes some steps on the fit, with a light weight on the margin. That gives
   usable patterns, and its multipliers show where the window is decided.
2. Bounding: a slab there solves the linear program alone. Fewer limits can only widen the window,
   so its bound holds for the whole.
3. Finishing: the fit goes on with the margin held a little under that bound, wherever the patterns
   do not reach it yet. A place that cannot reach it becomes the next slab.
"""

from ..state import BOUNDING, FINISHING, FITTING
from .base import SurfacePhase
from .bounding import SlabBounding
from .finishing import SurfaceFinishing
from .fitting import Fitting

PHASES: dict[str, type[SurfacePhase]] = {
    FITTING: Fitting,
    BOUNDING: SlabBounding,
    FINISHING: SurfaceFinishing,
}
__all__ = ["PHASES"]
