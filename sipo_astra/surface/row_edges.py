"""Limits where the tolerance's surfaces cross the edges of sharp rows.

A row lights its whole height alike, so a slanting surface asks most of it at its edges. Random
points seldom fall there.
"""

import numpy as np

from ..arrays.grid import dots
from ..arrays.picking import greatest_in_boxes, picked
from ..operators.printers import Printers
from .sampling import Domain, Sample

_ROUNDING = 0.01  # voxels past a surface, or within a row


def on_row_edges(domain: Domain, printers: Printers, start: Sample, apart: float) -> Sample:
    """Points of those surfaces, moved to their rows' nearer edges, and level back onto them."""
    pitch, first = np.float32(printers.row_pitch), np.float32(printers.row_heights[0])
    reach = pitch / 2 - np.float32(max(_ROUNDING, printers.edge_along))
    points, found = start.points.copy(), []
    middles = first + np.rint((points[:, 2] - first) / pitch) * pitch
    points[:, 2] = middles + np.sign(points[:, 2] - middles) * reach
    wanted = np.where(start.depths > 0, domain.core_depth, -domain.tolerance).astype("f")
    wanted += np.sign(wanted) * np.float32(_ROUNDING)
    for _ in range(4):
        depths, inward = domain.shape.depth(points, domain.reach)
        there = np.abs(wanted - depths) < _ROUNDING
        found.append(Sample(points, depths)[there])
        inward[:, 2] = 0
        slopes = np.sqrt(dots(inward, inward)).clip(1e-3)
        way = ((wanted - depths) / slopes).clip(-domain.step, domain.step) / slopes
        points, wanted = picked(points + inward * way[:, None], ~there), wanted[~there]
    edges = Sample.joined(found)
    edges = edges[domain.holds(edges.points)]
    return edges[greatest_in_boxes(edges.points, -np.abs(edges.depths), apart)]
