import sys

import numpy as np
import pytest

import sipo_astra as sipo
from sipo_astra.arrays import on_host
from sipo_astra.device import astra_pair, timing
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.device.cuda.backend import CudaBackend
from sipo_astra.device.cuda.launch import Launcher
from sipo_astra.device.cuda.meshes import CudaMeshes
from sipo_astra.device.cuda.projectors import ExactProjector
from sipo_astra.operators.voxels.views import views_of
from sipo_astra.physics.light.beams import Beams
from sipo_astra.run.backend_choice import choose_backend, open_gpu
from sipo_astra.voxels.epoch import Epoch
from tests.support import fake_astra, fake_cupy, reference
from tests.support.parts import blobs, ell, tower


@pytest.mark.parametrize(
    ("target", "settings", "model"),
    [
        (ell()[None] * 0.5, {"peak_cap": None}, {"cap": None}),
        (blobs((3, 14, 14), 1, grey=True), {"tolerance": 0.1}, {"tolerance": (0.1, 0.1)}),
        (ell()[None] * 0.5, {"inhibit": 0.3}, {"inhibit": 0.3}),
        (tower(2, 12), {"psf_sigma": 0.6, "psf_size": 3}, {"kernel": reference.gaussian(0.6, 3)}),
    ],
)
def test_a_whole_solve_reaches_the_optimum(gpu, target, settings, model):
    result = sipo.solve(target, angles=24, backend="cuda", gap=0.003, **settings)
    matrix = reference.volume_matrix(target.shape, np.arange(12) * 15)
    assert result.backend == "cuda"
    reference.assert_brackets(result, reference.optimum(matrix, target, **model), 0.003)


def test_bent_light_and_an_offset_detector_agree_with_the_cpu(gpu):
    insert = np.zeros((20, 20), bool)
    insert[11:13, 11:13] = True
    bent = {
        "voxel_size": 1,
        "vial_diameter": 19,
        "resin_index": 1.2,
        "attenuation": 0.03,
        "insert": insert,
    }
    for settings in (bent, {"column_offset": 0.3}, {"voxel_size": 1, "pixel_size": 0.5}):
        one, other = (sipo.solve(ell(), angles=24, backend=b, **settings) for b in ("cpu", "cuda"))
        assert other.status == "optimal"
        assert other.lower_bound <= one.objective and one.lower_bound <= other.objective


def test_the_doubles_mismatch_stalls_a_solve_that_ignores_it(doubles, monkeypatch):
    doubles()
    vectors = np.zeros((30, 4, 3))
    vectors[:, :3, :2], vectors[:, 3, 2] = astra_pair.view_vectors(views_of(Beams.even(32, 60))), 1
    forward, backward = (m.toarray() for m in fake_astra.matrices(32, 32, vectors))
    assert 0.1 < np.linalg.norm(forward - backward) / np.linalg.norm(backward) < 0.2
    settings = {"angles": 24, "backend": "cuda", "gap": 0.002, "max_iterations": 1500}
    assert sipo.solve(ell(), **settings).status == "optimal"
    monkeypatch.setattr(astra_pair._Corrected, "measure_defects", lambda *_: None)
    assert sipo.solve(ell(), **settings).status == "stopped"


def test_the_inner_loop_neither_waits_nor_makes_ids(doubles, monkeypatch):
    astra, original, changes = doubles().astra, Epoch.run, []

    def watched(*arguments):
        before = fake_cupy.transfers.count, astra.made, astra.runs
        original(*arguments)
        changes.append(np.subtract((fake_cupy.transfers.count, astra.made, astra.runs), before))

    monkeypatch.setattr(Epoch, "run", watched)
    sipo.solve(
        tower(3, 14), angles=24, backend="cuda", psf_sigma=0.5, psf_size=3, max_iterations=60
    )
    assert list(np.max(changes, axis=0)[:2]) == [0, 0] and np.min(changes, axis=0)[2] > 0
    assert astra.made and not astra.live


def test_ids_are_freed_after_a_failure(doubles):
    astra = doubles().astra
    astra.fail_after = 50
    with pytest.raises(sipo.InputError, match="out of memory"):
        sipo.solve(ell(), angles=24, backend="cuda")
    assert astra.made and not astra.live


@pytest.mark.parametrize("runs", [5, 50, 131])
def test_a_failure_in_astra_leaves_a_checkpoint_and_the_batch_goes_on(doubles, cli, runs):
    doubles().astra.fail_after = runs
    np.save("part.npy", tower(3))
    status, printed = cli(
        "solve", "part.npy", "absent.npy", "-o", "a", "--angles", 24, "--backend", "cuda"
    )
    assert status == 2 and "out of memory); go on with: sipo resume" in printed
    assert "absent.npy: no such file" in printed
    assert sipo.resume("a/part", backend="cpu", report=False).status == "optimal"


def test_a_busy_gpu_hides_no_other(doubles):
    cupy = doubles((None, 1 << 30)).cupy
    assert open_gpu(None)[1] == open_gpu(1)[1] == "GPU 1, a double" and cupy.current == 1
    with pytest.raises(sipo.InputError, match=r"GPU 0 cannot be used .*busy"):
        open_gpu(0)


def test_ranks_that_share_a_card_share_its_memory(doubles):
    doubles((6000, 6000))
    assert [open_gpu(None, (turn, 3))[0].free_bytes() for turn in range(3)] == [3000, 6000, 3000]


def test_a_slice_runs_on_the_gpu_with_no_astra(doubles, monkeypatch):
    doubles()
    monkeypatch.setitem(sys.modules, "astra", None)
    on_gpu, on_cpu = (
        sipo.slice(ell(), angles=24, max_iterations=20, backend=name) for name in ("cuda", "cpu")
    )
    assert on_gpu.backend == "cuda" and on_gpu.window == pytest.approx(on_cpu.window, rel=0.01)
    np.testing.assert_allclose(on_gpu.dose, on_cpu.dose, atol=0.01 * on_cpu.dose.max())


def test_our_kernels_take_over_from_an_astra_without_cuda(doubles):
    astra = doubles().astra
    astra.use_cuda = lambda: False
    result = sipo.solve(ell(), angles=24)
    assert (result.backend, result.status, astra.made) == ("cuda", "optimal", 0)


@pytest.mark.parametrize(
    ("name", "astras_seconds", "is_used"),
    [("auto", 0.5, True), ("auto", 0.9, False), ("cuda", 9, True)],
)
def test_auto_iterates_with_the_faster_projectors(
    doubles, monkeypatch, name, astras_seconds, is_used
):
    astra, runs, exact = doubles().astra, [], []
    original, run = ExactProjector.project, Epoch.run
    monkeypatch.setattr(ExactProjector, "project", lambda *given: exact.append(original(*given)))
    # Nine tenths is slower, once the defect is counted.
    monkeypatch.setattr(
        timing, "perf_counter", lambda: len(exact) + astras_seconds * astra.runs / 2
    )

    def watched(*arguments):
        before = astra.runs
        run(*arguments)
        runs.append(astra.runs > before)

    monkeypatch.setattr(Epoch, "run", watched)
    result = sipo.solve(ell(), angles=24, backend=name)
    assert (result.backend, result.status, set(runs)) == ("cuda", "optimal", {is_used})
    assert not astra.live


@pytest.mark.parametrize("query", ["depth", "contains"])
def test_a_gpu_that_measures_a_mesh_wrongly_is_not_used(doubles, monkeypatch, query):
    doubles()
    original = getattr(CudaMeshes, query)
    monkeypatch.setattr(CudaMeshes, query, lambda *given: original(*given[:-1], given[-1] / 2))
    assert "its depth in a mesh differs" in choose_backend("auto", CpuBackend(1), None)[1]


def test_a_gpu_that_points_the_wrong_way_into_a_mesh_is_not_used(doubles, monkeypatch):
    doubles()
    depth = CudaMeshes.depth
    monkeypatch.setattr(CudaMeshes, "depth", lambda *given: (depth(*given)[0], -depth(*given)[1]))
    assert "its depth in a mesh differs" in choose_backend("auto", CpuBackend(1), None)[1]


STEPS = "primal_step dual_step sample spread point_step margin_sums move_levels multiply_sparse"
STEPS += " draw_lines sum_lines deplete"


@pytest.mark.parametrize("step", STEPS.split())
def test_a_gpu_that_computes_wrongly_is_not_used(doubles, monkeypatch, step):
    doubles()
    monkeypatch.setattr(
        CudaBackend, step, lambda _, first, *__: first if step == "deplete" else None
    )
    backend, reason = choose_backend("auto", CpuBackend(1), None)
    assert backend.name == "cpu" and "differs from the CPU's" in reason
    with pytest.raises(sipo.InputError, match="differs from the CPU's"):
        choose_backend("cuda", CpuBackend(1), None)


@pytest.mark.parametrize("step", ["pair_up", "unpair"])
def test_a_gpu_whose_products_are_wrong_is_not_used(doubles, monkeypatch, step):
    doubles()
    launch = Launcher.__call__

    def skipping(launcher, name, *given):
        return given[-1].fill(0) if name == step else launch(launcher, name, *given)

    monkeypatch.setattr(Launcher, "__call__", skipping)
    assert "rings differs from the CPU's" in choose_backend("auto", CpuBackend(1), None)[1]


def test_auto_goes_on_with_the_cpu_where_the_gpu_is_too_small(doubles, cli):
    doubles((1000,))
    np.save("part.npy", ell())
    status, printed = cli("solve", "part.npy", "-o", "a", "--angles", 24, "--no-report")
    assert status == 0 and "backend cpu (even in slabs this job needs" in printed


def test_auto_takes_the_emptiest_gpu_and_says_so(doubles, cli):
    modules = doubles((1 << 28, 1 << 30))
    np.save("part.npy", ell())
    status, printed = cli("solve", "part.npy", "-o", "a", "--angles", 24, "--no-report")
    assert status == 0 and "backend cuda (GPU 1, a double)" in printed
    assert modules.cupy.current == modules.astra.gpu == 1
    assert cli("solve", "part.npy", "-o", "b", "--device", 2) == (
        2,
        "sipo: backend cuda: there is no device 2; the devices are 0 to 1\n",
    )


def test_a_small_gpu_works_in_slabs_or_refuses_with_both_sizes(doubles, monkeypatch):
    doubles((250_000,))
    sizes, original = [], Epoch.run
    monkeypatch.setattr(
        Epoch, "run", lambda it, *a: (sizes.append(len(it.batch.own)), original(it, *a))
    )
    assert sipo.solve(tower(), angles=24, backend="cuda").status == "optimal"
    assert max(sizes) < 9
    doubles((1 << 20,))
    with pytest.raises(sipo.InputError, match=r"needs \d+ MiB on the GPU, and 1 MiB is free"):
        sipo.solve(ell(256), backend="cuda")


@pytest.mark.parametrize("missing", ["cupy", "card"])
def test_without_a_gpu_cuda_is_refused_and_auto_falls_back(doubles, cli, monkeypatch, missing):
    doubles(() if missing == "card" else (1 << 30,))
    monkeypatch.setitem(sys.modules, missing, None)
    np.save("part.npy", ell())
    status, printed = cli("solve", "part.npy", "-o", "out", "--backend", "cuda")
    assert status == 2 and ("'gpu' extra" in printed or "--backend cpu" in printed)
    status, printed = cli("solve", "part.npy", "-o", "out", "--angles", 24, "--no-report")
    assert status == 0 and "backend cpu (no GPU in use" in printed


def test_a_checkpoint_moves_between_backends(gpu, tmp_path):
    sipo.solve(tower(), tmp_path, angles=24, backend="cuda", max_iterations=50, report=False)
    assert sipo.resume(tmp_path, backend="cpu", max_iterations=100).backend == "cpu"
    assert sipo.resume(tmp_path, backend="cuda", max_iterations=None).status == "optimal"


def test_matrices_are_multiplied_in_any_layout(gpu):
    random = np.random.default_rng(0)

    def laid_out(*shape):
        """On the host and on the GPU: cut, and perhaps transposed or with gaps."""
        turned, step = random.random() < 0.5, random.choice([1, 1, 2])
        rows, columns = shape[-2:][:: -1 if turned else 1]
        whole = random.random((*shape[:-2], rows + 1, step * columns + 2), np.float32)
        cuts = (a[..., 1:, : step * columns : step] for a in (whole, gpu.xp.asarray(whole)))
        return [cut.swapaxes(-1, -2) if turned else cut for cut in cuts]

    for _ in range(150):
        rows, inner, columns = random.integers(1, 5, 3).tolist()
        one, other = [((), ()), ((3,), ()), ((), (3,)), ((3,), (3,))][random.integers(4)]
        left, right = laid_out(*one, rows, inner), laid_out(*other, inner, columns)
        out = gpu.matmul(left[1], right[1], laid_out(*(one or other), rows, columns)[1])
        np.testing.assert_allclose(on_host(out), left[0] @ right[0], rtol=1e-5)
