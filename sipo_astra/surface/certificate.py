"""What a certificate's weights prove under a problem's own fields, in float64."""

import numpy as np

from ..device.cpu import CpuBackend
from ..operators.points.operator import PointOperator
from .slab import SurfaceProblem
from .state import WindowBound


def proved_by(
    certificate: WindowBound, problem: SurfaceProblem, host: CpuBackend
) -> tuple[float, float]:
    """The bound on the window, and what that on the margin would gain under twice the cap."""
    if not len(certificate.slopes):
        return np.inf, 0.0
    program, heights = problem.program, certificate.places[:, 2]
    span = float(heights.min()), float(heights.max())
    operator = PointOperator(host, problem.printers, problem.fields, span, np.float64)
    placed = operator.place(certificate.places)
    order, values = placed.order, certificate.values.astype(np.float64)
    cost = operator.at(placed[order]).transposed(np.ascontiguousarray(values[:, order]))
    cut = program.cut(values, certificate.slopes, cost)
    cap_share = -program.cap * program.shortfall(cost) / max(cut[0], 1e-30)
    return program.window_bound(cut), float(cap_share)
