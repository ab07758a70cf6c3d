"""A small case on the GPU and on the CPU, before a long job rests on the GPU."""

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Array, DeviceArray, on_host
from ..arrays.grid import vial_mask
from ..device.base import Backend
from ..device.depletion import DEPLETION_CELLS, Depletion
from ..device.meshes import MeshKernels, signed
from ..device.rings import RingTable
from ..device.steps import DualSide, Iterate, Levels, Limits, PointLimits, RaySteps
from ..device.tables import Lines, Sampling, SparseRows
from ..geometry.nearest import box_tree, offsets
from ..geometry.solid import Solid
from ..physics.light.beams import Beams
from ..physics.light.lens import Lens
from ..physics.light.medium import Medium
from .depths import planes
from .voxels.lens import LensProjector
from .voxels.views import views_of

_N, _VIEWS = 16, 6
_ROUNDING = 2e-3  # of the largest value; the proximal steps are solved only that far
_ASTRA = 0.02  # its weights have 8 bits
_Results = Iterator[tuple[str, DeviceArray]]


def check_against(gpu: Backend, cpu: Backend) -> None:
    """Raises, with the step that differs."""
    for steps in (_projections, _lens, _voxel_updates, _point_updates, _fields, _depletion):
        for (name, found), (_, wanted) in zip(steps(gpu), steps(cpu), strict=True):
            error = np.abs(on_host(found) - wanted).max() / np.abs(wanted).max()
            if not error < (_ASTRA if "quick" in name else _ROUNDING):
                raise ValueError(f"its {name} differs from the CPU's by {error:.1%}")
    if gpu.meshes:
        _check_meshes(gpu.meshes)


def _check_meshes(device: MeshKernels) -> None:
    random = np.random.default_rng(0)
    corners = random.uniform(-4, 4, (80, 1, 3)) + random.normal(size=(80, 4, 3))
    solid = Solid.of(corners[:, [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]].reshape(-1, 3, 3))
    tree, points = box_tree(solid.triangles), random.uniform(-4, 4, (500, 3)).astype("f")
    inside, wanted = solid.contains(points), offsets(tree, points, 0.7)
    depths, inward = device.depth(tree, solid.bins, points, 0.7)
    misses = depths - signed(wanted, inside)[0], depths[:, None] * inward - wanted
    miss = np.abs(np.c_[misses]).max()
    if not miss < _ROUNDING or (solid.contains(points, device) != inside).any():
        raise ValueError("its depth in a mesh differs from the CPU's")


def _noise(backend: Backend) -> Callable[..., DeviceArray]:
    random = np.random.default_rng(0)
    return lambda *shape: backend.xp.asarray(random.random(shape, np.float32))


def _levels(backend: Backend, *rows: list[float]) -> Levels:
    values, drops, weights, lowest = (backend.xp.asarray(np.array(r, "f")) for r in rows)
    return Levels(values.reshape(1, 3), drops.reshape(1, 3), weights, lowest)


def _projections(backend: Backend) -> _Results:
    noise, xp = _noise(backend), backend.xp
    vial = xp.asarray(np.array([vial_mask(_N)] * 2))
    patterns, volume = noise(2, _VIEWS, _N), noise(2, _N, _N) * vial
    exact, quick, rays = 0 * volume, 0 * volume, 0 * patterns
    projector = backend.projector(views_of(Beams.even(_N, 2 * _VIEWS)), 2, None)
    try:
        projector.backproject(patterns, exact)
        projector.project(volume, rays)
        projector.for_iteration(0 * patterns, 0 * volume, vial).backproject(patterns, quick)
    finally:
        projector.close()
    yield from (("backprojection", exact), ("projection", rays), ("quick backprojection", quick))
    yield "FFT", backend.fft.irfft(backend.fft.rfft(patterns, axis=1), 2 * _VIEWS, axis=1)


def _lens(backend: Backend) -> _Results:
    noise, medium, lens = _noise(backend), Medium(_N / 2, _N / 2), Lens(40, 40, 6, True)
    beams = Beams(_N, np.arange(_VIEWS) * 360 / _VIEWS, _N, medium=medium, lens=lens)
    depths, dose, rays = planes(lens, beams.travels, 1, 1), noise(2, _N, _N), noise(2, _VIEWS, _N)
    projector = LensProjector(
        backend, beams, depths, np.ones((depths.count, 2, 2)), stops=None, dtype="f"
    )
    projector.backproject(rays, dose)
    projector.project(dose, rays)
    yield from (("dose behind a lens", dose), ("projection behind a lens", rays))


def _voxel_updates(backend: Backend) -> _Results:
    noise, shape = _noise(backend), (1, _N, _N)
    iterate = Iterate(noise(*shape), noise(*shape), noise(*shape))
    steps = RaySteps(noise(*shape), noise(1, 4, 4), (4, 4))
    backend.primal_step(iterate, steps, noise(*shape) - 0.5, (0.1, 0.8), 0.25)
    yield "primal step", iterate.current
    limits = Limits((3 * noise(*shape)).astype(np.uint8), 0.3 * noise(*shape), noise(*shape) + 1)
    levels = _levels(backend, [0.2, 0.3, 0.4], [0, 0, 0], [0, 0, 0], [0, 0, 0])
    backend.dual_step(DualSide(iterate, noise(*shape), levels), noise(*shape), limits, 0.25)
    yield "dual step", iterate.current


def _point_updates(backend: Backend) -> _Results:
    noise, xp, count = _noise(backend), backend.xp, 40

    def whole(values: Array, kind: type = np.int32) -> DeviceArray:
        return xp.asarray(values.astype(kind))

    fractions = whole(np.arange(3 * count).reshape(count, 3), np.uint8)
    points = Sampling(
        512,
        64,
        8,
        whole(np.zeros(1)),
        noise(256, 4),
        noise(1, 256, 4),
        whole(np.arange(count) // 5 * 64 + np.arange(count) % 5),
        fractions,
        0,
        count,
    )
    dose, field = noise(1, count), noise(512)
    backend.sample(field, points, dose)
    backend.spread(field, points, noise(1, count))
    yield from (("dose at points", dose), ("spreading from points", field))
    iterate = Iterate(noise(1, count), noise(1, count), noise(1, count))
    slopes = whole(np.arange(count) % 3 - 1, np.float32)
    limits = PointLimits(noise(count), slopes, slopes + (slopes == 0), noise(1), 0.1 * noise(1))
    levels = _levels(backend, [-0.1, 0, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0])
    sums = xp.zeros((backend.partial_sums, 3, 2), np.float32)
    moving = _levels(backend, [-0.1, 0, 0], [1e-3, 0, 0], [1, 0, 0], [-9, 0, 0])
    backend.margin_sums(
        DualSide(Iterate.at(noise(1, count)), noise(1, count), moving),
        noise(1, count),
        limits,
        sums,
    )
    yield "sum over points", sums.sum(axis=0)[0]
    backend.move_levels(sums, True, moving)
    yield "move of the margin", moving.values
    backend.point_step(DualSide(iterate, noise(1, count), levels), noise(1, count), limits, 0.25)
    yield "step at points", iterate.current


def _fields(backend: Backend) -> _Results:
    noise, xp = _noise(backend), backend.xp
    starts, columns = np.array([0, 2, 5], np.int64), np.array([0, 3, 1, 2, 3], np.int32)
    out = noise(2, 9)
    backend.multiply_sparse(
        SparseRows(xp.asarray(starts), xp.asarray(columns), noise(5)), noise(4, 9), out
    )
    yield "sparse product", out
    left, right, out = noise(5, 3), noise(2, 5, 6), noise(2, 3, 4)
    multiply = backend.repeated(lambda: backend.matmul(left.T, right[..., 1:5], out), 0)
    for _ in range(3):
        right *= 2
        multiply()
    yield "repeated product", out
    entries = (np.arange(8 * 7 * 5, dtype=np.int16) % 11 - 4).reshape(8, 7, 5)
    table = backend.ring_table(RingTable(entries, 0.3, np.full(8, 5), 4, 18, 5))
    rings, spectrum = backend.rings(6, np.float32), noise(3, 6, 8).view(np.complex64)
    yield "dose on rings", rings.values(table, spectrum)
    rings.add_transposed(table, noise(18, 7, 4), spectrum)
    yield "sum around rings", spectrum
    numbers = np.array([[0, 1, 5, 0], [1, 0, 7, 1]], np.int32)
    courses = np.array([[2.3, 0.6, 1, 0.4, 0.3, 0.9], [5.5, 2.5, 2, -0.5, 0, 0.8]], np.float32)
    lines = Lines(xp.asarray(numbers), xp.asarray(courses), [slice(0, 2)])
    values, lattice = noise(2, 4), noise(8, 8, 3, 4)
    backend.draw_lines(lines, values, lattice)
    backend.sum_lines(lines, values, lattice)
    yield from (("drawing of lines", lattice), ("sum along lines", values))


def _depletion(backend: Backend) -> _Results:
    noise, xp = _noise(backend), backend.xp
    neighbours = xp.asarray((np.arange(6)[:, None] + [1, -1, 2, -2]).astype(np.int32) % 6)
    kinds = xp.asarray(np.arange(6, dtype=np.int32) % 2)
    cells = 2 * DEPLETION_CELLS
    flows = xp.asarray(np.array([np.ones(cells), np.arange(cells) % 7 != 2], "f"))
    stock, after, deficit, moments = (share * noise(6, cells) for share in (1, 1, 0.3, 0))
    numbers = xp.asarray(np.array([0.1, 0.5, 0.4, 1.7], "f"))
    state = Depletion(stock, after, deficit, moments, neighbours, kinds, flows, numbers, band=5)
    state = backend.deplete(state, noise(6, cells), range(2, 5))
    yield "step of diffusion", xp.stack([state.stock, state.deficit, state.moments])
