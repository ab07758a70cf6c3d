"""The tracer, against closed forms."""

import numpy as np
import pytest
import trimesh

from sipo_astra.physics.light.glass import Glass
from sipo_astra.physics.light.metal import Metal
from sipo_astra.physics.light.scattering import Scattering
from sipo_astra.physics.light.scene import Scene, Surface, walls_of
from sipo_astra.physics.light.surfaces import ROUND, SQUARE, Mesh, Prism
from sipo_astra.physics.light.tracer import RAY, Tracer

MATCHED = walls_of(None, Prism(SQUARE, 50), (1, 1, 1))


def ball(radius, subdivisions=2):
    return Mesh(np.array(trimesh.creation.icosphere(subdivisions, radius).triangles))


def runs(scene, sideways, faintest=1e-4, **more):
    """Of rays along x, from outside the vial."""
    rays = np.zeros(len(sideways), RAY)
    rays["start"] = np.column_stack([np.full(len(rays), -200), sideways])
    rays["direction"], rays["light"], rays["index"] = (1, 0, 0), 1, scene.bath_index
    rays["source"] = np.arange(len(rays))
    return Tracer(scene, faintest, **more).follow(rays, np.random.default_rng(0))


def test_a_glass_ball_has_the_focus_of_a_ball_lens():
    scene = Scene(MATCHED, inserts=(Surface(ball(10, 6), Glass(1.5, 1)),))
    found, _ = runs(scene, np.random.default_rng(0).uniform(-1.5, 1.5, (2000, 2)))
    after = found[(found["start"][:, 0] > 0) & (found["light"] > 0.5)]  # not what was reflected
    slopes = after["direction"][:, 1:] / after["direction"][:, :1]
    at_centre = after["start"][:, 1:] - slopes * after["start"][:, :1]
    focus = -np.vdot(at_centre, slopes) / np.vdot(slopes, slopes)
    assert focus == pytest.approx(1.5 * 10 / (2 * (1.5 - 1)), rel=0.02)
    assert after["light"].mean() == pytest.approx(0.96**2, rel=1e-3)


def test_a_mirror_keeps_the_angle_and_its_share():
    scene = Scene(MATCHED, inserts=(Surface(Prism(ROUND, 10), Metal.reflecting(0.7)),))
    back = runs(scene, [[0, 0], [5, 0]])[0][2:]
    np.testing.assert_allclose(back["direction"], [[-1, 0, 0], [-0.5, 0.75**0.5, 0]], atol=1e-9)
    assert back["light"][0] == pytest.approx(0.7)


def test_rough_metal_spreads_light_as_its_facets_slope():
    """Half of GGX's facets, seen head on, slope by less than its roughness."""
    scene = Scene(MATCHED, inserts=(Surface(Prism(SQUARE, 10), Metal.reflecting(1, 0.1)),))
    found, _ = runs(scene, np.zeros((20_000, 2)))
    turned = np.arccos(-found["direction"][found["diffuse"] == 1, 0])
    assert np.sum(turned < 2 * np.arctan(0.1)) / 20_000 == pytest.approx(0.5, abs=0.015)


@pytest.mark.parametrize(
    ("law", "under_60_degrees"),
    [
        (Scattering(0.02, 0.8), (1 - 0.64) / 1.6 * (1 / 0.2 - (1.64 - 0.8) ** -0.5)),
        (Scattering(0.02), 1 / 4),
        (Scattering(0.02, rayleigh=True), 3 / 8 * (1 / 2 + 7 / 24)),
    ],
)
def test_light_scatters_once_by_beers_law_and_the_phase_function(law, under_60_degrees):
    count = 40_000
    found, _ = runs(Scene(MATCHED, attenuation=0.01, scattering=law), np.zeros((count, 2)))
    once = found[(found["diffuse"] == 1) & ~found["start"][:, 1:].any(axis=1)]
    assert once["light"].sum() / count == pytest.approx(2 / 3 * (1 - np.exp(-3)), rel=0.015)
    assert np.mean(once["direction"][:, 0] > 0.5) == pytest.approx(under_60_degrees, abs=0.01)


def test_all_light_is_absorbed_or_leaves():
    around = Surface(ball(300), Glass(1, 1), 0)
    walls = around, *walls_of(Prism(ROUND, 22), Prism(ROUND, 20), (1, 1.5, 1.35))
    inserts = Surface(ball(5), Glass(1.7, 1.35)), Surface(Prism(ROUND, 3, (10, 0)), Metal(1, 1e6))
    scene = Scene(walls, inserts=inserts, attenuation=0.03, scattering=Scattering(0.05, 0.7))
    sideways = np.random.default_rng(1).uniform(-15, 15, (5000, 2))
    found, left = runs(scene, sideways, 0.02, stops=[around])
    absorbed = found["light"] @ -np.expm1(-0.03 * found["length"]) / 5000
    assert 0.3 < absorbed < 0.9
    assert absorbed + left["light"].sum() / 5000 == pytest.approx(1, abs=0.003)


def test_a_cuvette_passes_fresnels_share_and_reflects_the_rest_to_and_fro():
    scene = Scene(walls_of(None, Prism(SQUARE, 10), (1, 1, 1.5)))
    np.testing.assert_allclose(runs(scene, [[0, 0]])[0]["light"][:3], 0.96 * 0.04 ** np.arange(3))
