"""Hardest slices first.

1. Ranking: every slice runs briefly with levels of its own, which ranks it and warms it up.
2. Bounding: the working set shares levels. It gives the lower bound, and the levels for the rest.
3. Finishing: each slice lowers its own levels as far as those, and is dropped once it is within
   the gap. One whose levels stay above them joins the working set.

Coupled slices may be finished before the bound is ready. The working set then completes it.
"""

from ..policies import BOUNDING, FINISHING, RANKING
from .base import Phase
from .bounding import Bounding
from .finishing import Finishing
from .ranking import Ranking

PHASES: dict[str, type[Phase]] = {RANKING: Ranking, BOUNDING: Bounding, FINISHING: Finishing}
__all__ = ["PHASES", "Phase"]
