"""Why a specification cannot be met: where it fails, and what nearby can be."""

from dataclasses import dataclass, field, replace
from math import ceil, floor, log10
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from . import levels
from .context import Context
from .doses import doses, stored_doses
from .levels import LevelProgram
from .regions import BAND, GEL, PROTECTED
from .stages import VoxelSolver

_SIDE_ITERATIONS = 3000
_HEADROOM = 1.004  # in dose, so that a solve at the value named has room to converge
_DARK = 1e-6


@dataclass
class Diagnosis:
    message: str
    voxel: list[int]  # (z, y, x)
    nearest: dict[str, float] = field(default_factory=dict)
    cap_is_cause: bool = False


def weakest_voxel(context: Context, program: LevelProgram) -> tuple[float, tuple[int, ...], int]:
    """With every lit pixel at 1: the least gel dose over its limit, where, and how many get 0."""
    least, where, dark = np.inf, (0, 0, 0), 0
    for part in doses(
        context.optics, context.host, context.store.count, context.lit.of, np.float64
    ):
        lower = program.limits(part.slab, np.float64).lower
        ratio = np.divide(part.dose, lower, out=np.full(lower.shape, np.inf), where=lower > 0)
        dark += int((ratio < _DARK).sum())
        if ratio.min() < least:
            z, y, x = np.unravel_index(ratio.argmin(), ratio.shape)
            least, where = float(ratio.min()), (int(z) + part.slab.start, int(y), int(x))
    return least, where, dark


def refuse_unreachable(context: Context, program: LevelProgram) -> None:
    _, where, dark = weakest_voxel(context, program)
    if dark:
        raise InputError(
            f"target: no ray reaches {dark} of its voxels, such as "
            f"{program.specification.target.place(where)}; they lie in the insert's shadow from "
            "every side, or beyond the patterns' edge"
        )


def diagnose(solver: VoxelSolver) -> Diagnosis:
    """Collective."""
    program, context = solver.program, solver.context
    target, cap = program.specification.target, program.specification.peak_cap
    if solver.position.too_dim:
        least, voxel, _ = weakest_voxel(context, program)
        needed = rounded_up(_HEADROOM / least / program.least_dose)
        _prove_too_dim(context, voxel)
        return Diagnosis(
            f"The peak cap of {cap:g} is the cause: with every pixel at it, {target.place(voxel)} "
            f"still gets too little. The gel needs --peak-cap {needed:g} at the least.",
            list(voxel),
            {"peak_cap": needed},
            cap_is_cause=True,
        )
    voxel, nearest = _most_pressed(context), _nearest(solver)
    flags = " ".join(f"--{name.replace('_', '-')} {value:g}" for name, value in nearest.items())
    message = f"No patterns meet this specification. It fails most at {target.place(voxel)}."
    message += f" The nearest found that can be met is {flags}." if nearest else ""
    uncapped = replace(program.specification, peak_cap=None, black_level=0.0)
    blame = (
        bool(solver.position.policies.certificate.latest_cut.cap_price > 0)
        and _attempt(solver, replace(program, specification=uncapped))[0]
    )
    if blame:
        with_black = ", with the black level that goes with it," if program.black else ""
        message += f" The peak cap of {cap:g}{with_black} is the cause: it can be met without."
    return Diagnosis(message, list(voxel), nearest, blame)


def _prove_too_dim(context: Context, voxel: tuple[int, ...]) -> None:
    multipliers = np.zeros(context.store.shapes["certificate"], np.float32)
    multipliers[voxel[1:]] = -1
    if context.store.is_home(voxel[0]):
        context.store.put("certificate", voxel[0], multipliers)


def _most_pressed(context: Context) -> tuple[int, ...]:
    best = (0.0, 0, 0)
    for z in context.store.here("certificate"):
        sizes = np.abs(context.store.get("certificate", z))
        best = max(best, (float(sizes.max()), z, int(sizes.argmax())))
    rows = context.communicator.gather(*best)
    _, z, flat = rows[rows[:, 0].argmax()]
    return int(z), *divmod(int(flat), context.optics.beams.n)


@dataclass(frozen=True)
class _Achieved:
    """What some patterns give: each wanted response's least and greatest dose, and two maxima."""

    least: Array
    most: Array
    band: float
    protected: float


def _achieved(solver: VoxelSolver) -> _Achieved:
    spec, communicator = solver.program.specification, solver.context.communicator
    responses = spec.target.responses
    least, most, tops = np.full(len(responses), np.inf), np.zeros(len(responses)), np.zeros(2)
    for part in stored_doses(solver.context, solver.engine.deliverable, dtype=np.float64):
        regions = spec.regions[part.slab]
        which = np.searchsorted(responses, spec.target.response(part.slab)[regions == GEL])
        np.minimum.at(least, which, part.dose[regions == GEL])
        np.maximum.at(most, which, part.dose[regions == GEL])
        here = [part.dose[regions == region].max(initial=0) for region in (BAND, PROTECTED)]
        tops = np.maximum(tops, here)
    least, most, tops = map(communicator.of_leader, (least, most, tops))
    return _Achieved(least, most, *map(float, tops))


def _attempt(solver: VoxelSolver, program: LevelProgram) -> tuple[bool, _Achieved]:
    """Whether a variant's hard limits can be met, by a short solve on the side."""
    context = replace(solver.context, store=solver.context.store.sibling())
    side = VoxelSolver(context, [lambda _: program], 0.01)
    try:
        while side.position.testing_limits and not side.verdict and side.advance(_SIDE_ITERATIONS):
            pass
        return not side.position.testing_limits and not side.position.too_dim, _achieved(side)
    finally:
        side.close()
        context.store.close()


def _nearest(solver: VoxelSolver) -> dict[str, float]:
    """Looser settings that the patterns in hand are seen to meet."""
    program, got = solver.program, _achieved(solver)
    spec, nearest = program.specification, dict[str, Any]()
    if program.name == "tolerance":
        factor, refuted = _least_widening(program, got), 1.0
        # A grey target's windows change shape as they widen, so look again nearer the answer.
        for _ in range(4 if len(spec.target.responses) > 1 else 0):
            if not 1.05 * refuted < factor < np.inf:
                break
            trial = max(0.85 * factor, (refuted + factor) / 2)
            met, other = _attempt(solver, _widened(program, trial))
            refuted = refuted if met else trial
            if _least_widening(program, other) < factor:
                factor, got = _least_widening(program, other), other
        if not np.isfinite(factor):
            return {}
        program = _widened(program, factor)
        below, above = (rounded_up(side * 1.02) for side in program.tolerance)
        if factor > 1:
            both = {"tolerance_lower": below, "tolerance_upper": above}
            nearest = {"tolerance": below} if below == above else both
    scale = (
        _HEADROOM * program.reference / (got.least / program.window(spec.target.responses)[0]).min()
    )
    if program.name == "inhibition" and got.band * scale > program.reference:
        nearest["inhibit"] = rounded_up(float(spec.resin.response(got.band * scale)))
    protected = float(spec.resin.response(got.protected * scale))
    if spec.protect_response is not None and protected > spec.protect_response:
        nearest["protect_response"] = rounded_up(protected)
    return nearest


def _widened(program: LevelProgram, factor: float) -> LevelProgram:
    below, above = program.tolerance
    return levels.tolerance(program.specification, below * factor, above * factor)


def _least_widening(program: LevelProgram, got: _Achieved) -> float:
    """The least factor on both tolerances at which these patterns, rescaled, are within them."""
    spec, (below, above) = program.specification, program.tolerance
    responses, (low, high) = spec.target.responses, spec.resin.response_range
    widest = 0.97 * min(
        (1 - low / responses[0]) / (below or 1e-9), (high / responses[-1] - 1) / (above or 1e-9)
    )

    def meets(factor: float) -> bool:
        trial = _widened(program, factor)
        lower, upper = trial.window(responses)
        return bool((got.most / upper).max() <= (got.least / lower).min())

    if widest <= 1 or not meets(widest):
        return np.inf
    failing, meeting = 1.0, widest
    for _ in range(40):
        middle = (failing + meeting) / 2
        failing, meeting = (failing, middle) if meets(middle) else (middle, meeting)
    return 1.0 if meets(1.0) else meeting


def rounded_up(value: float, figures: int = 3) -> float:
    digits = figures - 1 - floor(log10(abs(value) or 1))
    return round(ceil(value * 10**digits) / 10**digits, digits)
