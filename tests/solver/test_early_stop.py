import numpy as np
import pytest

import sipo_astra as sipo
from sipo_astra.geometry.demo import foam

PART = foam(64)[:14]


@pytest.mark.parametrize(
    "settings",
    [{}, {"tolerance": 0.1}, {"voxel_size": 0.1, "attenuation": 0.05}, {"psf_sigma": 0.4}],
)
def test_a_solve_stopped_half_way_already_draws_the_part(settings):
    settings = {"angles": 180, **settings}
    half = sipo.solve(PART, **settings).iterations // 2
    result = sipo.solve(PART, max_iterations=half, **settings)
    assert result.status == "stopped" and result.summary["limits_met"]
    assert result.metrics["iou"] >= 0.95
    assert any(f"IoU of {result.metrics['iou']:.3f}" in note for note in result.warnings)


def test_slices_that_were_never_reached_are_not_flat():
    result = sipo.solve(PART, angles=180, max_iterations=1)
    assert result.summary["limits_met"] and result.metrics["iou"] > 0.75
    assert min(len(np.unique(row)) for row in result.projections.transpose(1, 0, 2)) > 100
