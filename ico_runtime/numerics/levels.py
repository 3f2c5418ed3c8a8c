"""Expansions of the rounded icosahedron (paper 3.2), of the flat one times an invariant polynomial, and of point sets.

A level is a sphere of radius ρ between the unit icosahedron's inradius and 1, so the solid covers only a part of it.
Sphericity σ moves that level to r = σ + (1 - σ)ρ and keeps the solid angle that is covered. So one table over the
levels, integrated once, serves every σ.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.polynomial import legendre

from ico_generated import profiles

from ..core import geometry
from . import polynomials
from .expansions import Expansion
from .polynomials import Terms
from .quadrature import band_limit, gauss, triangle_rule
from .recurrence import Recurrence

_DEPTH = 1 - geometry.INRADIUS
_BATCH = 1000  # directions; the recurrence's rows then fit the cache


def _level_table(
    harmonics: Recurrence,
    largest_q_radius: float,
    degree: int = 0,
    factor: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tabulate the spectrum a(ρ) of an angular factor of this degree, within the solid icosahedron.

    Return the levels ρ, weights W such that ∫ a(ρ)·g(ρ) dρ = Σ W[harmonic, ρ]·g(ρ) for any smooth g, and the spectrum
    below the lowest level.
    """
    size = band_limit(np.pi * largest_q_radius * _DEPTH) + 2 + degree // 2
    nodes, weights = gauss(size, -1.0, 1.0)
    to_legendre = (np.arange(size) + 0.5)[:, None] * legendre.legvander(nodes, size - 1).T * weights
    # One of the 120 flat triangles between a face's centre, an edge's middle and a vertex.
    corners = geometry.FACE_CENTRES[0], geometry.EDGE_CENTRES[0], geometry.VERTICES[0]
    points, solid_angles = triangle_rule(*corners, (int(harmonics.l[-1]) + degree) // 4 + size // 2 + 4)
    radii = geometry.lengths(points)
    directions = points / radii[:, None]
    scaled_radii = 2 * (radii - geometry.INRADIUS) / _DEPTH - 1
    filled = legendre.legvander(scaled_radii, size) @ legendre.legint(to_legendre, lbnd=-1) * _DEPTH / 2
    point_weights = 120 * solid_angles * (1 if factor is None else factor(directions))
    columns = point_weights[:, None] * np.column_stack([filled, np.ones(len(points))])
    batches = [slice(start, start + _BATCH) for start in range(0, len(points), _BATCH)]
    table = np.sum([harmonics.values(directions[batch]) @ columns[batch] for batch in batches], axis=0)
    return geometry.INRADIUS + _DEPTH * (nodes + 1) / 2, table[:, :-1], table[:, -1]


_plain_table = lru_cache(maxsize=8)(_level_table)


@lru_cache(maxsize=16)
def rounded(sphericity: float) -> Expansion:
    core = sphericity + (1 - sphericity) * geometry.INRADIUS

    def sources(harmonics: Recurrence, largest_q_radius: float) -> tuple[np.ndarray, np.ndarray]:
        levels, table, _ = _plain_table(harmonics, largest_q_radius)
        radii = sphericity + (1 - sphericity) * levels
        return radii, (1 - sphericity) * table * radii**2

    return Expansion(sources, round_part=lambda q: core**3 * profiles.sphere(core * q))


@lru_cache(maxsize=32)
def modulated(terms: Terms) -> Expansion:
    """Expand the icosahedron times an invariant polynomial with real coefficients and even degrees."""
    top = polynomials.degree(terms)

    def sources(harmonics: Recurrence, largest_q_radius: float) -> tuple[np.ndarray, np.ndarray]:
        order = (band_limit(np.pi * largest_q_radius * geometry.INRADIUS) + top) // 2 + 4
        inner, inner_weights = gauss(order, 0.0, geometry.INRADIUS)
        by_degree = []
        for degree, part in polynomials.homogeneous_parts(terms).items():
            factor = partial(polynomials.evaluate, part)
            levels, table, below = _level_table(harmonics, largest_q_radius, top, factor)
            radii = np.concatenate([inner, levels])
            by_degree.append(np.hstack([np.outer(below, inner_weights), table]) * radii ** (2 + degree))
        return radii, np.sum(by_degree, axis=0)

    return Expansion(sources)


def orbits(representatives: np.ndarray, sizes: np.ndarray, is_odd: bool) -> Expansion:
    """Expand points of weight 1 within the unit ball, given one point of each orbit and the size of the orbit."""

    def sources(harmonics: Recurrence, _: float) -> tuple[np.ndarray, np.ndarray]:
        return geometry.lengths(representatives), harmonics.values(geometry.normalised(representatives)) * sizes

    return Expansion(sources, is_odd)
