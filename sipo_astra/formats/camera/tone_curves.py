"""From a picture's values to light, by the curve that its file states."""

import struct
from typing import Any

import numpy as np

from ...arrays import Array

_SRGB = 2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045, 0.0, 0.0
_PARAMETERS = 1, 3, 4, 5, 7  # of each of the ICC's parametric curves


def linear(values: Array, told: dict[Any, Any], channel: int) -> Array:
    """`told` is Pillow's `info`, with the `format`. With no word, only a JPEG is not linear."""
    if profile := told.get("icc_profile"):
        curve = _tag(profile, b"rgb"[channel : channel + 1] + b"TRC") or _tag(profile, b"kTRC")
        return _by_curve(values, curve) if curve else _parametric(values, *_SRGB)
    if "srgb" in told or told["format"] in ("JPEG", "MPO"):
        return _parametric(values, *_SRGB)
    return values.clip(0) ** (1 / told["gamma"]) if told.get("gamma") else values


def _tag(profile: bytes, name: bytes) -> bytes | None:
    for index in range(min(struct.unpack_from(">I", profile, 128)[0], 200)):
        entry, start, length = struct.unpack_from(">4sII", profile, 132 + 12 * index)
        if entry == name:
            return profile[start : start + length]
    return None


def _by_curve(values: Array, curve: bytes) -> Array:
    if curve[:4] == b"curv":
        table = np.frombuffer(curve, ">u2", struct.unpack_from(">I", curve, 8)[0], 12)
        if len(table) > 1:
            return np.interp(values, np.linspace(0, 1, len(table)), table / 65535)
        return values.clip(0) ** (table[0] / 256 if len(table) else 1)
    kind = struct.unpack_from(">H", curve, 8)[0]
    numbers = (np.frombuffer(curve, ">i4", _PARAMETERS[kind], 12) / 65536).tolist()
    power, a, b, c, d, e, f = numbers + [1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0][len(numbers) :]
    if kind in (1, 2):  # these have no straight part, and their c is an offset
        c, d, e, f = 0.0, -b / a, c, c
    return _parametric(values, power, a, b, c, d, e, f)


def _parametric(
    values: Array, power: float, a: float, b: float, c: float, d: float, e: float, f: float
) -> Array:
    return np.where(values >= d, (a * values + b).clip(0) ** power + e, c * values + f)
