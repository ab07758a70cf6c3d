"""What a solve delivers when it is stopped before every slice has beaten flat patterns.

The objective is a worst case, so for a long time flat patterns score better than iterates that
already draw the part. Such a solve delivers its iterates, mixed with as much flat light as the
hard limits need. Flat light lowers the contrast, but hardly changes which resin cures first.
"""

import numpy as np

from ..arrays import Array
from ..arrays.runs import slabs
from ..operators.voxels.operator import Operator
from ..pdhg.termination import OPTIMAL
from .context import Context
from .doses import stored_doses
from .policies import BOUNDING
from .regions import BAND
from .stages import VoxelSolver
from .summaries import Reached

_EARLY, _FLAT = "early_patterns", "current_patterns"
_NO_CONTRAST = 0.98  # the band's greatest dose over the gel's least
_PEDESTAL = 0.5  # under the ramp-filtered projections, so that less of them is clipped at 0


def delivered_field(solver: VoxelSolver) -> str:
    """The stored field to deliver. Collective."""
    context, engine, program = solver.context, solver.engine, solver.program
    store, best, relevant = (
        context.store,
        engine.deliverable,
        np.flatnonzero(engine.schedule.relevant),
    )
    if solver.verdict == OPTIMAL or solver.refuted:
        return best
    held = relevant[store.is_home(relevant)]
    with_gel = held[engine.schedule.has_gel[held]]
    if not context.communicator.gather(any(_is_flat(store.get(best, z)) for z in with_gel)).any():
        return best
    reached = _reached(solver, best)
    if 0 < reached.levels[BAND] < _NO_CONTRAST * program.least_dose * reached.floor:
        return best
    _store_iterates(solver, held)
    iterates, flat = _reached(solver, _EARLY), _reached(solver, _FLAT)
    shares = np.linspace(1, 0, 201)  # the worst values of a mixture are at most the mixed ones
    mixed = Reached(
        *(
            np.multiply.outer(shares, one) + np.multiply.outer(1 - shares, other / flat.floor)
            for one, other in zip(vars(iterates).values(), vars(flat).values(), strict=True)
        )
    )
    meets = program.violation(mixed / program.divisor(mixed)) <= 0
    if not meets[:-1].any() and not solver.position.testing_limits:
        return best
    share = float(shares[meets.argmax()])  # all of the iterates, if no mixture meets the limits
    for z in held:
        mixture = share * store.get(_EARLY, z) + (1 - share) / flat.floor * store.get(_FLAT, z)
        store.put(_EARLY, z, np.maximum(mixture, program.black))
    if program.black and np.isinf(program.objective(Reached.stacked([_reached(solver, _EARLY)]))):
        return best
    return _EARLY


def _is_flat(patterns: Array) -> bool:
    return bool(((patterns == patterns.max()) | (patterns == patterns.min())).all())


def _reached(solver: VoxelSolver, field: str) -> Reached:
    ranks = solver.context.communicator
    parts = [part.reached(solver.program) for part in stored_doses(solver.context, field)]
    worst = Reached.stacked(parts).worst() if parts else Reached.dark(1).worst()
    return worst.map(lambda column: ranks.of_leader(np.asarray(column, np.float64)))


def _store_iterates(solver: VoxelSolver, held: Array) -> None:
    """Each slice's latest iterate, and its flat patterns."""
    context, program, policies = solver.context, solver.program, solver.position.policies
    store, in_set = context.store, policies.working_set.members & (policies.phase == BOUNDING)
    for group in slabs(len(held), context.optics.beams.n**2):
        for z, lit in zip(held[group], context.lit.of(held[group]), strict=True):
            latest = store.get("working_patterns" if in_set[z] else "patterns", z)
            if _is_flat(latest) and lit.any() and not context.optics.rows:
                wanted = program.limits(np.array([z])).lower
                latest = _filtered_projections(context, z, wanted, lit, program.cap)
            store.put(_EARLY, z, latest)
            store.put(_FLAT, z, lit.astype(np.float32))


def _filtered_projections(context: Context, z: int, wanted: Array, lit: Array, cap: float) -> Array:
    """Filtered backprojection, for a slice that the solver has not reached."""
    operator = Operator(context.host, context.optics.unblurred, np.array([z]))
    shadows, length = operator.transposed(wanted)[0], 2 * lit.shape[1]
    spectrum = np.fft.rfft(shadows, length) * np.fft.rfftfreq(length)
    filtered = np.fft.irfft(spectrum)[:, : lit.shape[1]] * np.pi * len(lit)
    patterns = (filtered + _PEDESTAL).clip(0).astype(np.float32) * lit
    gel = wanted > 0
    typical = np.median(operator.dose(patterns[None])[gel] / wanted[gel])
    return np.minimum(patterns / max(typical, 1e-9), cap)
