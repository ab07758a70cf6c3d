from pathlib import Path

import numpy as np
import pytest

import sipo_astra as sipo
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.geometry.volume import Target
from sipo_astra.job.loading import make_job
from sipo_astra.outputs.peers import from_drtvam, to_drtvam
from sipo_astra.printing.scoring import Shown
from sipo_astra.setup.optics import make_optics
from sipo_astra.setup.scenes import scene_of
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


def test_a_lens_and_a_glass_vial_give_the_dose_that_drtvam_traced():
    """Sparse spots from twelve sides, in voxels of 1 mm. Each voxel of theirs is a mean."""
    with np.load(RECORDED.with_name("drtvam-lens.npz")) as file:
        (patterns, angles), traced = from_drtvam(file["patterns"].astype("f")), file["dose"]
    vial = {"vial_diameter": 40, "vial_wall": 2, "wall_index": 1.55, "resin_index": 1.48}
    vial |= {"voxel_size": 1, "attenuation": 0.02, "angles": angles, "rows": 25, "columns": 36}
    errors, inside = [], reference.disc(25, 11)
    for lens in ({"throw_distance": 60, "focus_distance": 62, "aperture": 6}, {}):
        job, target = make_job(traced, vial | lens), Target(traced, 1)
        optics = make_optics(job, target, None, scene_of(job, target, 1), None)
        dose = np.concatenate(
            [part.dose for part in Shown(patterns, optics).doses(CpuBackend(), 25)]
        )
        ours, theirs = (
            own[2:-2, inside] / own[2:-2, inside].mean() for own in (dose, traced.astype("f"))
        )
        errors.append(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs - 1))
    assert errors[0] < 0.1 < errors[1] / 3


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
