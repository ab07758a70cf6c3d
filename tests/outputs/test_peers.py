from pathlib import Path

import numpy as np
import pytest

import sipo_astra as sipo
from sipo_astra.outputs.peers import from_drtvam, to_drtvam
from tests.support import reference
from tests.support.parts import ell

# Our export for a handed part, and its dose by Dr.TVAM's tracer: voxels of 1 mm, 0.08 /mm.
RECORDED = Path(__file__).parents[1] / "fixtures" / "drtvam.npz"


def test_a_file_that_prints_in_drtvams_tracer_is_read_and_written_as_it_is(tmp_path):
    with np.load(RECORDED) as file:
        part, patterns, traced = file["target"], file["patterns"].astype("f"), file["dose"]
    assert traced[part].min() > traced[~part].max()
    np.savez(tmp_path / "theirs.npz", patterns=patterns)
    scores = sipo.evaluate(tmp_path / "theirs.npz", part, voxel_size=1, attenuation=0.08)
    assert scores["metrics"]["iou"] == 1
    ours, angles = from_drtvam(patterns)
    order = np.argsort(angles % 360)
    assert np.array_equal(to_drtvam(ours[order], angles[order] % 360)[0]["patterns"], patterns)


def test_vamtoolboxs_layout_prints_by_astras_own_projector(tmp_path):
    """Its CPU projector is ASTRA's, on the (y, x) planes of a (y, x, z) volume."""
    astra = pytest.importorskip("astra")
    result = sipo.solve(ell(), angles=36)
    with np.load(sipo.export(result, tmp_path / "a.npz", layout="vamtoolbox").path) as file:
        views = astra.create_proj_geom("parallel", 1.0, 20, np.radians(file["angles_deg"]))
        projector = astra.create_projector("line", views, astra.create_vol_geom(20, 20))
        identity, dose = astra.create_backprojection(file["sinogram"][..., 0].T, projector)
    astra.data2d.delete(identity)
    astra.projector.delete(projector)
    assert dose[ell()].min() > dose[~ell() & reference.disc(20)].max()
