import numpy as np
import pytest
from scipy import ndimage, optimize

import sipo_astra as sipo
from sipo_astra.geometry.volume import Target
from sipo_astra.physics.psf import Psf
from sipo_astra.physics.resin.curve import Resin
from sipo_astra.voxels import regions
from sipo_astra.voxels.metrics import Extremes
from tests.support import reference
from tests.support.parts import blobs


@pytest.mark.parametrize("band", [1, 2.5, 7, "psf"])
def test_the_band_is_the_same_slab_by_slab(band):
    gel = np.zeros((40, 256, 256), bool)
    gel[15, 100:110, 100], gel[33, 30, 128] = True, True
    kernel = np.zeros((3, 3, 3))
    kernel[1, 1, 1], kernel[2, 1, 0] = 1, 1
    labels = regions.label_regions(Target(gel), band, Psf.measured(kernel))
    if band == "psf":
        near = ndimage.convolve(gel * 1.0, kernel, mode="constant") > 0
    else:
        near = ndimage.distance_transform_edt(~gel) <= band
    assert np.array_equal(labels == regions.BAND, near & ~gel)


def test_metrics_by_hand():
    labels = np.array([[[1, 1, 1, 0, 0, 3, 3, 4]]], np.uint8)
    dose = np.array([[[0.5, 0.6, 0.8, 0.4, 0.1, 0.55, 0.2, 9]]])
    slabs = [(dose, (labels == 1) * 0.5, labels)]
    extremes = Extremes(Resin())
    extremes.add(*slabs[0])
    metrics = extremes.metrics(0.5, lambda: slabs, peak=2, mean=0.5)
    m = reference.response_to
    wanted = {
        "dtvr_f": 1.6, "dtvr_m": m(0.8) / 0.5, "dsr": 0.8, "dsr_m": m(0.4) / 0.5, "psr_f": 1.25,
        "psr_m": 0.5 / m(0.4), "psr_f_vial": 0.5 / 0.55, "process_window": -0.05 / 0.8,
        "in_part_dose_range": 0.3 / 0.8, "voxel_error_rate": 1 / 8, "iou": 3 / 4, "peak": 4,
        "efficiency": 0.25,
    }  # fmt: skip
    assert {name: metrics[name] for name in wanted} == pytest.approx(wanted)


@pytest.mark.parametrize("scaling", ["dose", "response"])
def test_the_scale_is_the_weighted_least_squares_one(scaling):
    target = blobs((2, 16, 16), 1, grey=True)
    weights, gel = np.random.default_rng(0).random(target.shape) ** 6, target > 0
    result = sipo.solve(target, angles=24, weights=(30, 1), scaling=scaling, voxel_weights=weights)
    view = reference.response_to if scaling == "response" else np.asarray

    def error(factor):
        return (
            weights[gel]
            @ (view(factor * result.dose[gel]) - view(reference.dose_for(target[gel]))) ** 2
        )

    assert result.metrics["dtvr_f"] > 1.05
    assert optimize.minimize_scalar(error, (0.9, 1.1)).x == pytest.approx(1, abs=1e-5)
