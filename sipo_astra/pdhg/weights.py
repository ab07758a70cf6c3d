"""How the steps are shared out among the pixels: those that are lit get the longer ones."""

from types import ModuleType

from ..arrays import DeviceArray

_DARK_PIXEL = 0.1  # added to each pixel's light, so that a dark one can still light up


def pixel_weights(xp: ModuleType, light: DeviceArray) -> DeviceArray:
    """`light` is against an average lit pixel's 1."""
    light = light + _DARK_PIXEL
    return xp.sqrt(xp.sqrt(light * xp.sqrt(light)))  # the power 3/8
