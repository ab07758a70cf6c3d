"""The resin's response to dose, and its fit to measurements."""

from .curve import Resin

__all__ = ["Resin"]
