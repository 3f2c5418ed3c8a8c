"""Bounds on how much of a particle changes with each parameter. The tolerance for a derivative grows with them."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from ..shapes.parameters import substituted
from ..shapes.parts import Part
from ..shapes.polyhedron import fan
from ..vectors import Vector, all_to_mp
from .case import Case
from .exact_parts import ExactPart
from .particle import Particle
from .points import LARGEST_Q_RADIUS

_DERIVATIVE_DIGITS = 16
_LEAST_SCALE = 1e-24  # of the usual magnitude; where nothing is left of the particle, errors are measured against it
_DERIVATIVE_TOLERANCE = 1e-12
_USUAL_SWEEP = 100  # volumes that the surface sweeps, in and out, for one unit of a parameter; beyond, the bound grows


@lru_cache(maxsize=256)
def _derivatives(points: tuple[Vector, ...], symbol: sp.Symbol) -> list[Vector]:
    return [[sp.diff(entry, symbol) for entry in point] for point in points]


def _swept_volume(part: ExactPart, symbol: sp.Symbol) -> float:
    """Multiply the area of one image by the speed of its surface."""

    def velocities(points: Sequence[Vector]) -> np.ndarray:
        return np.array(all_to_mp(substituted(_derivatives(tuple(points), symbol), part.known)), float)

    if part.source.is_round:
        shift, *rows = velocities([part.source.placement.shift, *part.source.placement.matrix])
        a, b, c = np.linalg.svd(part.equivalent_axes, compute_uv=False)
        return float(4 * np.pi / 3 * (a * b + b * c + c * a) * (np.linalg.norm(shift) + np.linalg.norm(rows, 2)))
    triangles = np.array(fan(part.solid.faces))
    a, b, c = np.array(part.solid.points(), float)[triangles.T]
    speeds = np.linalg.norm(velocities(part.source.placed.vertices), axis=1)
    return float(np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2 @ speeds[triangles].mean(axis=1))


def _density_rate(part: ExactPart, symbol: sp.Symbol) -> float:
    """Bound how fast the density changes at a point that moves with the part."""
    total = 0.0
    for exact, wave in zip(part.source.own_waves, part.own_waves):
        rates = part.in_floats(exact.mapped(lambda number: sp.diff(number, symbol)))
        of_exponent = np.hypot(rates.growth, 2 * np.pi * np.array(rates.wavevector))
        for powers, a in wave.terms.items():
            total += abs(rates.terms[powers]) * part.bound(powers, wave.growth)
            for (m, n, p), rate in zip(np.add(powers, np.eye(3, dtype=int)).tolist(), of_exponent):
                total += abs(a) * rate * part.bound((m, n, p), wave.growth)
    return total


def sweeps(particle: Particle) -> np.ndarray:
    """Bound each parameter's effect: area times speed times density, plus volume times the change of density."""
    parameters = particle.source[0].parameters
    found = np.zeros(len(parameters))
    for index, symbol in enumerate(parameter.symbol for parameter in parameters):
        for part in (part for part in particle.every_part if symbol in part.source.free_symbols):
            of_one_image = (
                part.largest_density * _swept_volume(part, symbol) + _density_rate(part, symbol) * part.volume
            )
            found[index] += len(part.operations) * of_one_image
    return found


@lru_cache(maxsize=1)
def _usual_magnitude(parts: tuple[Part, ...]) -> float:
    return Particle.generic(parts).magnitude or 1


def derivative_digits(case: Case) -> int:
    """Choose the digits of the oracle's finite differences, with more where the particle has nearly vanished."""
    fraction_left = case.particle.magnitude / _usual_magnitude(case.shape.parts) or _LEAST_SCALE
    return _DERIVATIVE_DIGITS + max(round(-math.log10(fraction_left)), 0)


def derivative_limits(case: Case, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the scale of the derivative by each parameter, and the tolerance at each q."""
    magnitude = case.particle.magnitude or _LEAST_SCALE * _usual_magnitude(case.shape.parts)
    scales = np.maximum(magnitude, sweeps(case.particle) / _USUAL_SWEEP)
    cycles = np.maximum(np.hypot.reduce(q, axis=1), case.wavenumber) * case.radius
    return scales, _DERIVATIVE_TOLERANCE * np.maximum(cycles / LARGEST_Q_RADIUS, 1)
