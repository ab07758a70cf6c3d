"""The fields of scenarios whose vial starts at another angle."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...backends.base import Backend
from ..real_optics import RealOptics
from .base import Field, FieldOperator, Span


def turned_optics(real: RealOptics, angle: float) -> RealOptics:
    """Only the scenarios with this start angle, which has moved into their views."""
    own = (replace(s, start_angle=0.0) for s in real.scenarios if s.start_angle == angle)
    beams = replace(real.optics.beams, angles_deg=real.optics.beams.angles_deg + np.degrees(angle))
    return replace(real, optics=replace(real.optics, beams=beams), scenarios=tuple(own))


class TurnedField(Field):
    """A field of `turned_optics`, among all the scenarios. The print turns with its frames."""

    def __init__(self, field: Field, real: RealOptics, angle: float) -> None:
        self._field, self._turn = field, np.exp(1j * angle)
        self.patches, self.weights, self.reach = field.patches, field.weights, field.reach
        self.scenarios = np.zeros((len(real.scenarios), field.scenarios.shape[1]))
        self.scenarios[[own.start_angle == angle for own in real.scenarios]] = field.scenarios

    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """Each place keeps its patch, whose radii the rounding of a turn might take it out of."""
        wanted, places = self._field.locate(x, y)[0], (x + 1j * y) * self._turn
        found = self._field.locate(places.real, places.imag)
        if (found[0] == wanted).all():
            return found
        places = places * (1 + 1e-5 * (wanted - found[0]))
        return self._field.locate(places.real, places.imag)

    def between(self, span: Span, backend: Backend, dtype: type) -> FieldOperator:
        return self._field.between(span, backend, dtype)
