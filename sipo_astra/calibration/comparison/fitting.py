"""Fit the simulated print to the greys of its scans, by damped Gauss-Newton steps.

The scanner blurs the solid, and its contrast drifts over the volume. Both are fitted too, so no
threshold biases the result. Lengths are in mm.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...arrays import Array
from .lattice import Cells
from .pose import Pose
from .scanned import Scanned
from .simulator import Causes, Simulator

SHARED = *Causes._fields, "exposure", "shrinkage"  # the exposure as its logarithm
_PHYSICAL, _SHARED, _EACH = len(Causes._fields), len(SHARED), 7  # a pose, and the scanner's blur
_SAMPLES, _BAND = 120_000, 3  # and how many voxels from a surface they may lie
_PATCH = 5  # pixels. Misses within one are alike, so they count as one measurement.
_ROUNDS, _STEPS = 5, 5  # simulations from a start, and steps on each
_LEAST_NOISE = 0.04  # of the contrast; the simulation itself is no better
_SETTLED = 0.06  # of a cause's reach


@dataclass(frozen=True, eq=False)
class Prior:
    """For each cause: what is known, and how well; its limits; and how far it is linear."""

    mean: Array
    error: Array
    low: Array
    high: Array
    reach: Array


@dataclass(frozen=True, eq=False)
class Fit:
    values: Array  # as `SHARED` names them
    poses: list[Pose]
    blurs: list[float]  # each scanner's sigma
    costs: Array  # of each patch, and of the prior: twice the negative logarithm of its likelihood
    errors: Array
    levels: Array  # the print is where they are over 0


@dataclass(frozen=True, eq=False)
class _Samples:
    points: Array  # in the scan
    greys: Array
    drift: Array  # (point, term): a quadratic in their place
    weight: float  # the surface's patches for each point
    patches: Array  # each point's

    @classmethod
    def of(cls, scan: Scanned, pose: Pose, simulator: Simulator) -> "_Samples":
        """Around the surfaces of the scan and of the design, but not on a holder."""
        cells, random = simulator.cells, np.random.default_rng(0)
        design = cells.surface(simulator.design)
        marks = np.rint(scan.cells(np.vstack([scan.surface, pose.to_scan(design)]))).astype(int)
        near = np.zeros(scan.greys.shape, bool)
        near[tuple(marks.clip(0, np.c_[list(near.shape)] - 1))] = True
        voxels = random.permutation(np.argwhere(ndimage.binary_dilation(near, iterations=_BAND)))[
            :_SAMPLES
        ]
        places = pose.to_vial(voxels @ scan.axes)
        kept = cells.read(simulator.design, places) > -_BAND * (simulator.pixel + scan.voxel)
        kept &= ((places > cells.first) & (places < [axis[-1] for axis in cells.axes])).all(axis=1)
        voxels, size = voxels[kept], max(_PATCH * simulator.pixel, _BAND * scan.voxel)
        x, y, z = ((voxels - voxels.mean(axis=0)) / voxels.std(axis=0)).T
        drift = np.stack([1 + 0 * x, x, y, z, x * x, y * y, z * z, x * y, y * z, z * x], axis=1)
        patches = len(np.unique(design // size, axis=0))
        points = voxels @ scan.axes
        numbers = np.unique(points // (2 * size), axis=0, return_inverse=True)[1].ravel()
        return cls(points, scan.greys[tuple(voxels.T)], drift, patches / len(voxels), numbers)


class Fitter:
    def __init__(
        self, simulator: Simulator, scans: list[Scanned], poses: list[Pose], prior: Prior
    ) -> None:
        self._simulator, self._cells, self._prior = (simulator, simulator.cells, prior)
        self._samples = [_Samples.of(*pair, simulator) for pair in zip(scans, poses, strict=True)]
        self._noises = [0.0] * len(scans)

    def from_start(self, fit: Fit, rounds: int = _ROUNDS) -> Fit:
        """Each round simulates the print with its derivatives, and then fits their sum."""
        for _ in range(rounds):
            start = fit.values[:_PHYSICAL]
            levels = self._simulator.levels(Causes(*start))
            steps = self._prior.reach[:_PHYSICAL] / 3 * np.where(start < 0, -1, 1)
            changes = [
                (self._simulator.levels(Causes(*start + step)) - levels) / np.float32(step.sum())
                if step.any()
                else 0 * levels
                for step in np.diag(steps)
            ]
            for _ in range(_STEPS):
                fit = self._step(fit, start, levels, changes)
            if (
                np.abs(fit.values[:_PHYSICAL] - start) <= _SETTLED * self._prior.reach[:_PHYSICAL]
            ).all():
                break
        return fit

    def _step(self, fit: Fit, start: Array, levels: Array, changes: list[Array]) -> Fit:
        prior, values, count = self._prior, fit.values, _SHARED + _EACH * len(fit.poses)
        for change, by in zip(changes, values[:_PHYSICAL] - start, strict=True):
            levels = levels + change * np.float32(by)
        levels = levels + np.float32(values[_PHYSICAL])
        solid, edge = _occupancy(self._cells, levels)
        volumes = [solid, *(edge * change for change in changes), edge]
        normal, slope = np.zeros((count, count)), np.zeros(count)
        normal[range(_SHARED), range(_SHARED)] = prior.error**-2.0
        slope[:_SHARED] = (prior.mean - values) / prior.error**2
        costs = [((prior.mean - values) / prior.error) ** 2]
        for number, (pose, blur) in enumerate(zip(fit.poses, fit.blurs, strict=True)):
            columns = np.r_[:_SHARED, _SHARED + _EACH * number + np.arange(_EACH)]
            rows, misses, more = self._linearised(number, volumes, pose, blur)
            normal[np.ix_(columns, columns)] += rows.T @ rows
            slope[columns] += rows.T @ misses
            costs.append(more)
        normal[range(count), range(count)] *= 1 + 1e-6
        low, high = prior.low.copy(), prior.high.copy()
        low[:_PHYSICAL] = np.maximum(low[:_PHYSICAL], start - prior.reach[:_PHYSICAL])
        high[:_PHYSICAL] = np.minimum(high[:_PHYSICAL], start + prior.reach[:_PHYSICAL])
        step = _within(
            normal,
            slope,
            np.maximum(low - values, -prior.reach),
            np.minimum(high - values, prior.reach),
        )
        values, each = values + step[:_SHARED], step[_SHARED:].reshape(-1, _EACH)
        poses = [
            replace(pose.moved(by), scale=1 - values[-1])
            for pose, by in zip(fit.poses, each, strict=True)
        ]
        blurs = [
            blur * np.exp(np.clip(by[-1], -0.3, 0.3))
            for blur, by in zip(fit.blurs, each, strict=True)
        ]
        errors = np.sqrt(np.diag(np.linalg.pinv(normal, 1e-30, hermitian=True))[:_SHARED].clip(0))
        return Fit(values, poses, blurs, np.concatenate(costs), errors, levels)

    def _linearised(
        self, number: int, volumes: list[Array], pose: Pose, blur: float
    ) -> tuple[Array, Array, Array]:
        """A scan's weighted derivatives and misses, with its contrast fitted out; and its costs."""
        cells, samples = self._cells, self._samples[number]
        at, sigma = pose.to_vial(samples.points), blur / cells.spacing
        seen = ndimage.gaussian_filter(volumes[0], sigma)
        wider = (ndimage.gaussian_filter(volumes[0], sigma * 1.1) - seen) / np.float32(np.log(1.1))
        causes = [cells.read(ndimage.gaussian_filter(volume, sigma), at) for volume in volumes[1:]]
        normals, arms = (
            np.stack([cells.read(s, at) for s in cells.slopes(seen)], 1),
            at - pose.place,
        )
        shrinking = (arms * normals).sum(axis=1) / pose.scale
        rows = np.column_stack(
            [*causes, shrinking, np.cross(arms, normals), normals, cells.read(wider, at)]
        )
        basis = np.hstack([samples.drift * cells.read(seen, at)[:, None], samples.drift[:, :4]])
        weights = np.ones(len(at))
        for _ in range(2):
            inverse = np.linalg.pinv((basis.T * weights) @ basis) @ (basis.T * weights)
            terms = inverse @ samples.greys
            misses = samples.greys - basis @ terms
            noise = max(1.48 * float(np.median(np.abs(misses))), _LEAST_NOISE)
            weights = 1 / (1 + (misses / (3 * noise)) ** 2)
        rows *= (samples.drift @ terms[: samples.drift.shape[1]])[:, None]
        rows -= basis @ (inverse @ rows)
        roots = np.sqrt(weights * samples.weight) / noise
        # The first estimate holds for every start, so that their costs compare.
        noise = self._noises[number] = self._noises[number] or noise
        costs = 9 * samples.weight * np.log1p((misses / (3 * noise)) ** 2)
        return rows * roots[:, None], misses * roots, np.bincount(samples.patches, costs)


def _occupancy(cells: Cells, levels: Array) -> tuple[Array, Array]:
    """The share of each cell that is solid, and its derivative by the level."""
    width = np.sqrt(sum(slope**2 for slope in cells.slopes(levels))) * np.float32(
        cells.spacing
    ) + np.float32(1e-3)
    solid = 0.5 + 0.5 * np.tanh(2.5 * levels / width)
    return solid, 5 * solid * (1 - solid) / width


def _within(normal: Array, slope: Array, low: Array, high: Array) -> Array:
    """The Newton step. The first values have limits, and each that passes one is held at it."""
    step, free, scale = (
        np.zeros(len(slope)),
        np.ones(len(slope), bool),
        np.sqrt(np.diag(normal)) + 1e-30,
    )
    for _ in range(len(low) + 1):
        block = (normal / np.outer(scale, scale))[np.ix_(free, free)]
        wanted = (slope - normal[:, ~free] @ step[~free]) / scale
        step[free] = np.linalg.lstsq(block, wanted[free], 1e-9)[0] / scale[free]
        held = step[: len(low)].clip(low, high)
        if (passed := np.abs(step[: len(low)] - held) * scale[: len(low)]).max() == 0:
            break
        worst = int(passed.argmax())
        step[worst], free[worst] = held[worst], False
    return step
