"""How the steps are shared out: limits that bind and pixels that are lit get the longer ones.

Both take sizes against an average one's 1.
"""

from types import ModuleType

from ..arrays import DeviceArray

_PEAK_SHARE = 0.03  # of a multiplier's size, so that a conflict among a few limits is found soon
_DARK_PIXEL = 0.1  # added to each pixel's light, so that a dark one can still light up


def limit_weights(xp: ModuleType, multipliers: DeviceArray, idle: float) -> DeviceArray:
    """`idle` is added to each, so that a slack limit can still begin to bind."""
    return xp.sqrt(multipliers + idle) + _PEAK_SHARE * multipliers


def pixel_weights(xp: ModuleType, light: DeviceArray) -> DeviceArray:
    light = light + _DARK_PIXEL
    return xp.sqrt(xp.sqrt(light * xp.sqrt(light)))  # the power 3/8
