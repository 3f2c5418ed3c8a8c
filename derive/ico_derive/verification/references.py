"""A SasView plug-in's reference values, from the oracle and a rule that uses no symmetry."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import mpmath as mp
import numpy as np

from ..shapes.parameters import Region
from ..shapes.parts import Part
from ..shapes.shape import Shape
from . import oracle
from .exact_parts import ExactPart
from .particle import Particle

_DIGITS = 16
_SHOWN = 12
_MEAN_Q_RADIUS = 2.0  # Q·radius of the mean over directions
_RINGS = 6  # in a hemisphere; the rule's degree of 23 leaves about 1e-14 at that Q
_PIXELS = ((3, 0), (2, 5), (40, 25))  # Q·radius
_SLD = 1e-6  # per Å², for a contrast of 1
_PER_CM = 1e8  # in one per Å


def _rounded(value: Any, digits: int = _SHOWN) -> float:
    return float(f"{float(value):.{digits}g}")


def _centroid(part: ExactPart) -> np.ndarray:
    """Return the centroid of all a part's images, at a uniform density."""
    if part.source.is_round:
        return (part.operations @ part.shift).mean(axis=0)
    moments = oracle.transforms(part.solid, [0, 0, 0], _DIGITS, [{powers: 1} for powers in oracle.AXES])
    return (part.operations @ [float(moment.real) / part.volume for moment in moments]).mean(axis=0)


def _furthest(part: ExactPart, centre: np.ndarray) -> float:
    if part.source.is_round:
        return part.radius + float(np.linalg.norm(centre))
    points = np.array(part.solid.points(), float) @ part.operations.swapaxes(1, 2)
    return float(np.linalg.norm(points - centre, axis=-1).max())


def _amplitude(particle: Particle, big_q: np.ndarray, centre: np.ndarray) -> Any:
    """Return F about the centre, at Q in radians per unit of the shape."""
    return particle.transform((big_q / math.tau).tolist(), _DIGITS) * mp.expj(big_q @ centre)


def _means(particle: Particle, big_q: float, centre: np.ndarray) -> tuple[Any, Any]:
    """Average F and |F|² over directions. For a real density, one hemisphere gives the means over both."""
    is_real = all(part.density.is_real for part in particle.source)
    heights, weights = (part[_RINGS * is_real :] for part in np.polynomial.legendre.leggauss(2 * _RINGS))
    angles = np.linspace(0, math.tau, 4 * _RINGS, endpoint=False)
    mean = mean_square = mp.mpf(0)
    for z, weight in zip(heights, weights / weights.sum() / len(angles)):
        for angle in angles:
            direction = np.array([math.cos(angle), math.sin(angle), 0]) * math.sqrt(1 - z * z) + [0, 0, z]
            value = _amplitude(particle, big_q * direction, centre)
            mean, mean_square = mean + weight * value.real, mean_square + weight * abs(value) ** 2
    return mean, mean_square


def _rows(
    particle: Particle, is_outer: Sequence[bool], outline: Sequence[Part], given: dict[str, float], size: float
) -> list[list[Any]]:
    outer = [part for part in itertools.compress(particle.every_part, is_outer) if part.volume > 0]
    if not outer:
        return []
    volume = size**3 * sum(part.volume * len(part.operations) for part in outer)
    enclosing = [
        part for part in (ExactPart(filled, particle.values) for filled in outline) if part.volume > 0
    ] or outer
    volumes = [size**3 * part.volume * len(part.operations) for part in enclosing]
    centre = np.average([_centroid(part) for part in enclosing], axis=0, weights=volumes)
    radius = size * max(_furthest(part, centre) for part in particle.every_part)
    settings = {"sld": 1.0, "sld_solvent": 0.0, "size": size, **given}
    to_amplitude = _SLD * math.sqrt(_PER_CM) * size**3
    big_q = _rounded(_MEAN_Q_RADIUS / radius, 2)
    mean, mean_square = _means(particle, big_q * size, centre)
    extents = (3 * sum(volumes) / (4 * math.pi)) ** (1 / 3), volume, sum(volumes) / volume
    rows = [[settings, big_q, *map(_rounded, (to_amplitude * mean, to_amplitude**2 * mean_square, *extents))]]
    settings = settings | {"background": 0.0}
    rows.append([settings, big_q, _rounded(to_amplitude**2 * mean_square / volume)])
    for pixel in _PIXELS:
        x, y = (_rounded(entry / radius, 2) for entry in pixel)
        value = to_amplitude * _amplitude(particle, size * np.array([x, y, 0]), centre)
        rows.append([settings, (x, y), _rounded(abs(value) ** 2 / volume)])
    return rows


def tests(shape: Shape, is_outer: Sequence[bool], outline: Sequence[Part], size: float) -> list[list[Any]]:
    """List the tests as sasmodels takes them: at the defaults, and with every parameter at its lower bound."""
    parameters = shape.parameters
    rows = _rows(Particle.at_defaults(shape.parts), is_outer, outline, {}, size)
    if parameters:
        (lowest,) = Region(parameters).at_fractions(np.zeros((1, len(parameters)))).tolist()
        given = {parameter.name: value for parameter, value in zip(parameters, lowest)}
        rows += _rows(Particle(shape.parts, tuple(lowest)), is_outer, outline, given, size)
    return rows
