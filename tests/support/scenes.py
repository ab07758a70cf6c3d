"""Small scenes of every kind, in voxels, and the printers that light them."""

from dataclasses import replace

import numpy as np
import trimesh

from sipo_astra.operators.optics import Optics
from sipo_astra.operators.printers import Printers
from sipo_astra.physics.kernel import Kernel
from sipo_astra.physics.light.beams import Beams
from sipo_astra.physics.light.glass import Glass
from sipo_astra.physics.light.lens import Lens
from sipo_astra.physics.light.medium import Medium
from sipo_astra.physics.light.metal import Metal
from sipo_astra.physics.light.pixels import Scenario
from sipo_astra.physics.light.scattering import Scattering
from sipo_astra.physics.light.scene import Scene, Surface, walls_of
from sipo_astra.physics.light.surfaces import ROUND, Mesh, Prism

SLICES = 12
PRINTERS = Scenario(0.3, 0.3), Scenario(0.5, 0.5, 1.0)
BALL = Mesh(trimesh.creation.icosphere(3, 4).triangles + np.array([4, 2, 0.5]))
ROD, ASIDE = Prism(ROUND, 4), Prism(ROUND, 3, (5, -2))
CELLS = Scattering(0.07, 0.8)


def optics(shape="round", angles=90, lens=None, kernel=None, walls=None, rows=SLICES, **scene):
    medium = Medium(
        16 if shape == "round" else 13, 18 if shape == "round" else 15, shape, 0.015, 1.35, 1.5
    )
    angles = np.arange(angles) * 360 / angles if np.isscalar(angles) else angles
    beams = Beams(39, angles, 44, medium=medium, lens=lens)
    whole = replace(Scene.of(medium), **scene, **({"walls": walls} if walls else {}))
    lit = Optics(beams, traced=whole).with_rows(rows, rows, 1.0)
    return Printers(lit, rows, PRINTERS, kernel or Kernel())


def meshed(make):
    outer, inner = (Mesh(np.array(make(radius).triangles)) for radius in (18, 16))
    return {"shape": "mesh", "walls": walls_of(outer, inner, (1, 1.5, 1.35))}


def inserts(*pairs):
    return {"inserts": tuple(Surface(*pair) for pair in pairs)}


SCENES = {
    "round": {},
    "black rod": inserts((ROD, Metal())),
    "mirror rod": inserts((ROD, Metal.reflecting(0.9))),
    "rough rod": inserts((ROD, Metal(1.5, 2.8, 0.1))),
    "tube": {"tube": (Surface(ROD, Glass(1.5, 1.35)), Surface(Prism(ROUND, 3), Glass(1.0, 1.5)))},
    "rod aside": inserts((ASIDE, Glass(1.6, 1.35))),
    "black ball": inserts((BALL, Metal())),
    "glass ball in a cuvette": {"shape": "square"} | inserts((BALL, Glass(1.52, 1.35))),
    "cuvette": {"shape": "square"},
    "cuvette behind a lens": {"shape": "square", "lens": Lens(70, 72, 3, True)},
    "uneven angles": {"angles": np.linspace(0, 1, 80, endpoint=False) ** 1.3 * 360},
    "rod behind a lens": {"lens": Lens(70, 72, 3, True)} | inserts((ASIDE, Metal())),
    "blurred ball": {"kernel": Kernel((0.5, 0.5), (0.2, 1.0), (0.2, 1.0))}
    | inserts((BALL, Glass(1.52, 1.35))),
    "hexagon": {"angles": 30} | meshed(lambda radius: trimesh.creation.cylinder(radius, 100, 6)),
    "globe": meshed(lambda radius: trimesh.creation.icosphere(3, radius)),
    "cells": {"scattering": CELLS},
    "haze in a cuvette": {"shape": "square", "scattering": Scattering(0.03, rayleigh=True)},
    "cells and a ball": {"scattering": CELLS} | inserts((BALL, Metal())),
    "flat cells and a rod": {"rows": 1, "scattering": CELLS} | inserts((ASIDE, Metal())),
}
