"""The CPU's own kernels, against plain NumPy."""

import threading

import numpy as np
import pytest
from scipy import sparse

from sipo_astra.arrays.runs import even_runs
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.device.cpu.hartley import hartley, plan_for
from sipo_astra.device.depletion import Depletion
from sipo_astra.device.rings import RingTable
from sipo_astra.device.spectra import ArrayFoldedFft, EvenViews
from sipo_astra.device.tables import SparseRows
from sipo_astra.physics.resin.chemistry import Columns


@pytest.mark.parametrize("count", [1, 2, 15, 16, 49, 77, 90, 375, 480])
@pytest.mark.parametrize("columns", [5, 32, 77])
def test_the_hartley_transform_is_that_of_numpys_fft(count, columns):
    values = np.random.default_rng(count).normal(size=(count, columns + 5)).astype("f")
    wanted, terms = values.copy(), np.fft.fft(values[:, 2:-3], axis=0)
    wanted[:, 2:-3] = terms.real - terms.imag
    values[:, -3:] = wanted[:, -3:] = np.nan  # the lines beside them must not be read
    hartley(values, 2, columns + 2, plan_for(count))
    np.testing.assert_allclose(values, wanted, atol=1e-5 * count**0.5)


@pytest.mark.parametrize("seed", range(16))
def test_the_folded_fft_in_place_equals_that_of_array_operations(seed):
    random, backend = np.random.default_rng(seed), CpuBackend(1)
    angles, columns, layers = (int(random.integers(1, most)) for most in (30, 24, 90))
    views, found = EvenViews(angles, columns, mirrored=bool(seed % 2)), []
    patterns = random.normal(size=(angles, columns, layers))
    spectra = random.normal(size=(1 + seed % 3, angles // 2 + 1, 2 * views.pairs, 2 * layers))
    for real, whole in ((np.float32, "F"), (np.float64, "D")):
        fft, given = backend.folded_fft(views, real), patterns.astype(real)
        stack, out = spectra.view(complex).astype(whole), np.full_like(given, np.nan)
        spectrum = np.full_like(stack[0], np.nan)
        for pairs in even_runs(views.pairs, 2):
            fft.analyse(given, spectrum, pairs)
            fft.synthesise(stack, out, pairs)
        found.append((type(fft), spectrum, out))
    assert found[0][0] is not found[1][0]
    for single, double in zip(found[0][1:], found[1][1:], strict=True):
        np.testing.assert_allclose(
            single, double, atol=1e-5 * np.abs(double).max(), equal_nan=False
        )


@pytest.mark.parametrize("steps", [1, 8, 19])
def test_steps_of_diffusion_taken_together_are_those_taken_one_by_one(steps):
    random, backend, axis = np.random.default_rng(steps), CpuBackend(1), np.arange(13) - 6
    resin = np.hypot(axis[:, None], axis) < 6.3
    wet = random.random((resin.sum(), 32)) > 0.1
    columns, (stock, rate) = Columns.of(resin, ~wet, backend), random.random((2, *wet.shape), "f")
    blank = [np.zeros_like(stock) for _ in range(3)]
    tables = columns.neighbours, columns.kinds, columns.wet, np.array([0.1, 0.2, 0.05, 2], "f")
    found = backend.deplete(Depletion(stock.copy(), *blank, *tables, 13), rate, range(steps))
    deficit = np.zeros_like(stock)
    for _ in range(steps):
        up = np.pad(np.diff(stock) * wet[:, 1:] * wet[:, :-1], [(0, 0), (1, 1)])
        sideways = sum((stock[side] - stock) * wet[side] for side in columns.neighbours.T)
        rest = stock + 0.1 * (2 * np.diff(up) + sideways) - 0.2 * rate
        stock, deficit = rest.clip(0), deficit + (-rest).clip(0)
    np.testing.assert_allclose(found.stock[wet], stock[wet], atol=1e-5)
    np.testing.assert_allclose(found.deficit[wet], deficit[wet], atol=1e-5)
    assert (found.moments > 0)[wet & (deficit > 0.051)].all()
    assert not found.moments[wet & (deficit < 0.049)].any()


def test_a_worker_with_a_dear_item_gets_no_other():
    taken = {}
    CpuBackend(2).side_by_side(
        lambda worker, item: taken.update({item: worker}), "abcd", [1, 4, 2, 1]
    )
    assert taken["a"] == taken["c"] == taken["d"] != taken["b"]


def test_a_free_thread_takes_the_items_that_are_left():
    last_is_done = threading.Event()

    def work(item):
        if item == 5:
            last_is_done.set()
        return item if item or last_is_done.wait(60) else None

    assert CpuBackend(2).each(work, range(6)) == list(range(6))


def test_a_large_prime_number_of_angles_goes_to_the_library():
    small, large = (CpuBackend(1).folded_fft(EvenViews(n, 8), np.float32) for n in (97, 359))
    assert isinstance(large, ArrayFoldedFft) and not isinstance(small, ArrayFoldedFft)


@pytest.mark.parametrize("width", [1, 11, 16, 17, 32, 38, 48, 49, 64, 65, 130])
def test_the_sparse_product_is_scipys(width):
    random = np.random.default_rng(width)
    matrix = sparse.csr_array(
        random.normal(size=(23, 9)) * (random.random((23, 9)) < 0.3), dtype="f"
    )
    given, out = random.normal(size=(9, width)).astype("f"), np.full((24, width), np.nan, "f")
    rows = SparseRows(matrix.indptr.astype(np.int64), matrix.indices, matrix.data)
    CpuBackend(2).multiply_sparse(rows, given, out[:-1])
    np.testing.assert_allclose(out[:-1], matrix @ given, atol=1e-5)
    assert np.isnan(out[-1]).all()


@pytest.mark.parametrize("seed", range(12))
def test_rings_in_place_equal_those_of_array_operations(seed):
    random, backend = np.random.default_rng(seed), CpuBackend(1)
    samples, angles, rows = (
        random.integers(16, 60),
        random.integers(3, 40),
        random.integers(4, 30),
    )
    columns, layers, count = random.integers(6, 40), random.integers(4, 80), int(0.45 * samples)
    widths = random.integers(1, columns + 1, count)
    entries = random.integers(-99, 99, (count, rows, widths.max()), np.int16)
    entries *= (np.arange(widths.max()) < widths[:, None])[:, None]
    table = RingTable(entries, 0.01, widths, random.integers(rows + 1), samples, angles)
    spectrum = random.normal(size=(angles // 2 + 1, columns, 2 * layers + 6)).view(complex)
    values, found = random.normal(size=(samples, rows, layers)), []
    for real, whole in ((np.float32, spectrum.astype("F")), (np.float64, spectrum)):
        rings, some = backend.rings(columns, real), whole[..., 1:-2]
        doses = rings.values(table, some).copy()
        rings.add_transposed(table, values.astype(real), some)
        found.append((type(rings), doses, whole))
    assert found[0][0] is not found[1][0]
    for single, double in zip(found[0][1:], found[1][1:], strict=True):
        np.testing.assert_allclose(single, double, atol=1e-5 * np.abs(double).max())
