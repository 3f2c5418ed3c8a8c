"""Checks of the generated ray formulas by what defines them, in mpmath: hits lie on both ray and surface."""

from collections.abc import Iterator
from types import ModuleType
from typing import Any

import mpmath as mp
import numpy as np

from ..vectors import Vector, cross, dot, length, minus, scaled, total, unit
from .report import Check, measure
from .setting import Setting


def _exact(vector: Any) -> Vector:
    return [mp.mpf(float(entry)) for entry in vector]


def _at(origin: Any, direction: Any, t: Any) -> Vector:
    return total([_exact(origin), scaled(_exact(direction), t)])


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def _residuals(optics: ModuleType, rng: np.random.Generator, distance: float, margin: float) -> dict[str, Any]:
    """Test one ray from this distance that passes this far inside a unit sphere's rim, or over a plane."""
    direction, side, other = np.linalg.qr(rng.normal(size=(3, 3)))[0].T
    origin = (1 - margin) * side - distance * direction
    scale = 1 + distance
    middle, half_squared = optics.chord(*origin, *direction, 1.0)
    sphere = length(_at(origin, direction, middle - mp.sqrt(max(half_squared, 0)))) - 1
    axis = _unit(other + rng.uniform(-1, 1) * direction)
    middle, half_squared = optics.chord(
        *optics.across_axis(*origin, *axis), *optics.across_axis(*direction, *axis), 1.0
    )
    cylinder = length(cross(_at(origin, direction, middle + mp.sqrt(max(half_squared, 0))), unit(_exact(axis)))) - 1
    normal = _unit(side - margin * direction)
    height = (1 - margin) * normal @ side
    plane = dot(_at(origin, direction, optics.plane(*origin, *direction, *normal, height)), _exact(normal)) - height
    first, second = rng.normal(size=(2, 3)) / 9 + [side, other]
    along_first, along_second, t = optics.triangle(*origin, *direction, *first, *second)
    on_triangle = total([scaled(_exact(first), along_first), scaled(_exact(second), along_second)])
    reflected = _exact(optics.reflect(*direction, *normal))
    return {
        "sphere": sphere / scale,
        "cylinder": cylinder / scale,
        "plane": plane / scale,
        "triangle": length(minus(_at(origin, direction, t), on_triangle)) / scale,
        "reflection": abs(dot(total([reflected, _exact(direction)]), _exact(normal)))
        + length(cross(minus(reflected, _exact(direction)), _exact(normal))),
    }


def _fresnel_residual(optics: ModuleType, index: complex, grazing: float) -> Any:
    """Compare with Fresnel's laws in sines and tangents of the two angles."""
    sine = float(np.sin(grazing))
    incidence = mp.acos(sine)
    refraction = mp.asin(mp.sin(incidence) / index)
    plus, less = incidence + refraction, incidence - refraction
    t_s = 2 * mp.sin(refraction) * mp.cos(incidence) / mp.sin(plus)
    exact = [-mp.sin(less) / mp.sin(plus), mp.tan(less) / mp.tan(plus), t_s, t_s / mp.cos(less)]
    found = optics.fresnel(1.0, index, sine, np.sqrt(optics.normal_index_squared(index, 1.0, sine)))
    return max(abs(complex(value) - expected) for value, expected in zip(found, exact, strict=True))


def check_optics(setting: Setting) -> Iterator[Check]:
    optics, rng, count = setting.module("optics"), setting.rng(), setting.points // 4 + 4
    regions = {"ordinary": ((0, 1), (-1, 0)), "grazing": ((0, 1), (-15, -3)), "distant": ((3, 9), (-3, 0))}
    with mp.workdps(50):
        found = {
            region: [_residuals(optics, rng, 10 ** rng.uniform(*far), 10 ** rng.uniform(*near)) for _ in range(count)]
            for region, (far, near) in regions.items()
        }
        indices = 1 + 10 ** rng.uniform(-6, -2, (count, 2)) @ [-1, 1j]
        fresnel = [_fresnel_residual(optics, complex(index), 10 ** rng.uniform(-5, 0.1)) for index in indices]
    for region, rays in found.items():
        for name in rays[0]:
            yield measure(f"rays: {name}", region, "numpy", [ray[name] for ray in rays], 5e-15)
    yield measure("rays: Fresnel", "every angle", "numpy", fresnel, 1e-13)
