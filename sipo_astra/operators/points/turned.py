"""The fields of scenarios whose vial starts at another angle."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...device.base import Backend
from ..printers import Printers
from .base import Field, FieldOperator, Span


def turned_optics(printers: Printers, angle: float) -> Printers:
    """Only the scenarios with this start angle, which has moved into their views."""
    turned = (replace(s, start_angle=0.0) for s in printers.scenarios if s.start_angle == angle)
    beams = replace(
        printers.optics.beams, angles_deg=printers.optics.beams.angles_deg + np.degrees(angle)
    )
    return replace(printers, optics=replace(printers.optics, beams=beams), scenarios=tuple(turned))


class TurnedField(Field):
    """A field of `turned_optics`, among all the scenarios. The print turns with its frames."""

    def __init__(self, field: Field, printers: Printers, angle: float) -> None:
        self._field, self._printers, self._angle = field, printers, angle
        self.patches, self.weights, self.reach = field.patches, field.weights, field.reach
        self.is_faint = field.is_faint
        self.scenarios = np.zeros((len(printers.scenarios), field.scenarios.shape[1]))
        self.scenarios[[scenario.start_angle == angle for scenario in printers.scenarios]] = (
            field.scenarios
        )

    @property
    def quick(self) -> Field:
        quick = self._field.quick
        return self if quick is self._field else TurnedField(quick, self._printers, self._angle)

    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """Each place keeps its patch, whose radii the rounding of a turn might take it out of."""
        wanted, places = self._field.locate(x, y)[0], (x + 1j * y) * np.exp(1j * self._angle)
        found = self._field.locate(places.real, places.imag)
        if (found[0] == wanted).all():
            return found
        places = places * (1 + 1e-5 * (wanted - found[0]))
        return self._field.locate(places.real, places.imag)

    def between(self, span: Span, backend: Backend, dtype: type) -> FieldOperator:
        return self._field.between(span, backend, dtype)
