"""A slow, separate model of a round or square vial: scalar Snell's law in angles, and photons
that are walked through the grid in small steps."""

import math

import numpy as np


def _fresnel(incidence, refracted):
    if abs(incidence) < 1e-9 or incidence == refracted:
        return None
    s = math.sin(incidence - refracted) / math.sin(incidence + refracted)
    p = math.tan(incidence - refracted) / math.tan(incidence + refracted)
    return 1 - (s * s + p * p) / 2


def _hit(point, heading, radius, shape):
    """Where a ray from outside meets the surface, and the angle of the inward normal there."""
    size = abs if shape == "round" else lambda p: np.maximum(abs(p.real), abs(p.imag))
    step = complex(math.cos(heading), math.sin(heading))
    far = 0.25 * float(size(point + np.arange(0, 6 * radius, 0.25) * step).argmin())
    if size(point + far * step) >= radius:
        return None
    near = 0.0
    for _ in range(24):
        middle = (near + far) / 2
        near, far = (near, middle) if size(point + middle * step) < radius else (middle, far)
    point += far * step
    face = complex(point.real, 0) if abs(point.real) > abs(point.imag) else complex(0, point.imag)
    return point, np.angle(-(point if shape == "round" else face))


def enter(across, theta, surfaces, shape):
    """`surfaces` are (radius, index before, index after). Points are complex numbers."""
    heading = theta - math.pi / 2
    point = across * np.exp(1j * theta) - 2 * surfaces[0][0] * np.exp(1j * heading)
    light = 1.0
    for radius, before, after in surfaces:
        if (found := _hit(point, heading, radius, shape)) is None:
            return None
        point, normal = found
        incidence = (heading - normal + math.pi) % (2 * math.pi) - math.pi
        if abs(before * math.sin(incidence)) >= after:
            return None
        refracted = math.asin(before * math.sin(incidence) / after)
        light *= _fresnel(incidence, refracted) or 4 * before * after / (before + after) ** 2
        heading = normal + refracted
    return point, heading, light


def traced_dose(n, angles_deg, pattern, surfaces, shape, attenuation, spacing=0.125):
    """`pattern(angle index, across)` is the light that leaves the projector."""
    dose, step = np.zeros((n, n)), 0.05
    depth = np.arange(step / 2, 3 * surfaces[-1][0], step)
    width = 1.5 * surfaces[0][0]
    for index, theta in enumerate(np.radians(angles_deg)):
        paths, energies = [], []
        for across in np.arange(-width + spacing / 2, width, spacing):
            if (ray := enter(across, theta, surfaces, shape)) is None:
                continue
            paths.append(ray[0] + depth * np.exp(1j * ray[1]))
            energies.append(pattern(index, across) * ray[2] * np.exp(-attenuation * depth))
        path, energy = np.concatenate(paths), np.concatenate(energies) * step * spacing
        dose += np.histogram2d(path.imag, path.real, n, [[-n / 2, n / 2]] * 2, weights=energy)[0]
    return dose / len(angles_deg)
