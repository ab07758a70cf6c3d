"""What made a print differ from its design, and how well its scans tell that."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from .fitting import Fit, Fitter, Prior
from .pose import Pose
from .scanned import Scanned
from .simulator import Simulator

_STARTING_OFFSET = 0.8  # pixels; at 0 it has no slope
_SURE = 3.0  # standard errors, by which one sign of the offset must win
_TOLD = 0.6  # of what was known: a wider error tells nothing new


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float  # a standard error
    is_fitted: bool  # or else this part cannot tell it, and it is as it was


@dataclass(frozen=True, eq=False)
class Findings:
    fit: Fit
    estimates: dict[str, Estimate]
    knows_side: bool  # of the axis's offset
    notes: list[str]


def find_causes(simulator: Simulator, scans: list[Scanned], poses: list[Pose]) -> Findings:
    """The offset's two signs give nearly the same print, so the fit starts from each."""
    prior, nothing = _prior(simulator), np.zeros(0)
    fitter, start = Fitter(simulator, scans, poses, prior), prior.mean.copy()
    start[0], start[-1] = _STARTING_OFFSET * simulator.pixel, 1 - np.mean([p.scale for p in poses])
    poses, blurs = [replace(p, scale=1 - start[-1]) for p in poses], [0.8 * s.voxel for s in scans]
    one = fitter.from_start(Fit(start, poses, blurs, nothing, nothing, nothing))
    other = fitter.from_start(replace(one, values=one.values * [-1, 1, 1, 1, 1, 1]), rounds=3)
    best, second = sorted((one, other), key=lambda fit: fit.costs.sum())
    gains = second.costs - best.costs
    is_sure = (
        gains.sum() > _SURE * gains.std() * len(gains) ** 0.5
        or best.values[0] * second.values[0] > 0
    )
    return _findings(
        simulator, prior, best, bool(is_sure) and not any(p.is_mirrored for p in poses)
    )


def _findings(simulator: Simulator, prior: Prior, fit: Fit, knows_side: bool) -> Findings:
    inputs, job = simulator.model.inputs, simulator.model.inputs.job
    is_told = (fit.errors < _TOLD * prior.error) & (prior.reach > 0)
    values, errors = (
        np.where(is_told, fit.values, prior.mean),
        np.where(is_told, fit.errors, prior.error),
    )
    offset, blur, diffusion, attenuation, logarithm, shrinkage = (
        Estimate(float(value), float(error), bool(told))
        for value, error, told in zip(values, errors, is_told, strict=True)
    )
    lens, exposure = inputs.optics.beams.lens, float(np.exp(logarithm.value))
    right = inputs.placement.side * offset.value / (lens.narrowing if lens else 1)
    # A longer print and a brighter lamp differ only in how far the oxygen spreads.
    either_way = diffusion.value * (1 - 1 / exposure) / 2
    estimates = {
        "exposure": replace(logarithm, value=exposure, error=exposure * logarithm.error),
        "axis_offset": replace(
            offset,
            value=job.axis_offset + right,
            error=offset.error + abs(right) * (not knows_side),
        ),
        "lens_blur": blur,
        "diffusion": replace(diffusion, error=float(np.hypot(diffusion.error, either_way))),
        "shrinkage": shrinkage,
        "attenuation": attenuation,
        # It moves the whole print as one, which a scan in any pose cannot show.
        "wobble": Estimate(job.wobble, 0.0, False),
    }
    notes = []
    if unknown := [name for name, estimate in estimates.items() if not estimate.is_fitted]:
        notes.append(
            f"This print does not tell these, so they stay as they were: {', '.join(unknown)}."
        )
    if offset.is_fitted and not knows_side:
        notes.append(
            f"The axis is off by {abs(right):.2g} mm, but this print does not surely tell to which "
            "side. So axis_offset stays as it was, and axis_error covers both."
        )
    return Findings(fit, estimates, knows_side, notes)


def _prior(simulator: Simulator) -> Prior:
    job, told, pixel = simulator.model.inputs.job, simulator.told, simulator.pixel
    blur = max(np.ptp(job.lens_blur or [0]) / 2, 0.1 * pixel)
    dimming = told.attenuation
    rows: Array = np.array(
        [
            [0, max(job.axis_error or 0, 1.5 * pixel), -6 * pixel, 6 * pixel, 0.6 * pixel],
            [told.blur, blur, 0.15 * pixel, told.blur + 2 * pixel, 0.2 * pixel],
            [told.diffusion, max(told.diffusion / 2, 7e-5), 0, 3 * told.diffusion + 5e-4, 8e-5],
            [dimming, 0.3 * dimming + 1e-9, 0, 4 * dimming, 0.5 * dimming],
            [0, 0.2, -0.5, 0.35, 0.05],
            [job.shrinkage, 0.05, -0.08, 0.15, 0.02],
        ]
    )
    return Prior(*rows.T)
