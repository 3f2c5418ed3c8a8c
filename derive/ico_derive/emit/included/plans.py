"""Preparation of a polynomial for the polynomial kernel, and for the series at small q.

A plan is the record of tables that the kernel reads, for one patch of faces and one real polynomial of one parity.
"""

import functools
from typing import Any

import numpy as np

from .cells import _cell_tables, _gauss_rule, _monomials, _normal, _power_table
from .generated import (
    _GAUSS_ORDER,
    _SERIES_ORDER,
    _WAVE_SERIES,
    _cone_share,
    _Plan,
    _Terms,
)
from .monomials import _KEPT_PLANS, _QUARTER_TURNS, _monomial_tables
from .tables import _Shape
from .terms import _degree

# ---- included from here on ----

_KEPT_AT_NODES = 500_000  # values of monomials, in one plan


def _parts(terms: _Terms) -> list[tuple[complex, _Terms]]:
    """Split a polynomial into a sum of unit·part, with each part real and of one parity."""
    parts: list[tuple[complex, _Terms]] = []
    for unit in (1, 1j):
        for parity in (0, 1):
            of_this_parity = ((powers, (a / unit).real) for powers, a in terms if sum(powers) % 2 == parity)
            if part := tuple(term for term in of_this_parity if term[1]):
                parts.append((unit, part))
    return parts


@functools.lru_cache(maxsize=32)
def _cells(shape: _Shape, patch: int, order: int) -> dict[str, Any]:
    return _cell_tables(shape.points(patch), shape.faces[patch], order)


@functools.lru_cache(maxsize=_KEPT_PLANS)
def _plan(shape: _Shape, patch: int, part: _Terms) -> _Plan:
    monomials, cells = _monomial_tables(part), _cells(shape, patch, _GAUSS_ORDER[_degree(part)])
    powers = monomials["powers"].astype(int)
    at_last_nodes = _monomials(cells["nodes"][-(_KEPT_AT_NODES // len(powers)) :], powers)
    at_vertices = _monomials(cells["vertices"], powers)
    return _Plan(**monomials, **cells, at_vertices=at_vertices, at_last_nodes=at_last_nodes)


@functools.lru_cache(maxsize=32)
def _integrals(shape: _Shape, degree: int) -> np.ndarray:
    """Integrate x^a y^b z^c over the solid, for a + b + c up to what the series of this degree needs."""
    size = degree + _SERIES_ORDER[degree] + 1
    table = np.zeros((size, size, size))
    for patch, faces in enumerate(shape.faces):
        for corners in (shape.points(patch)[list(face)] for face in faces):
            nodes, weights = _gauss_rule(corners, (size - 1) // 2 + 2)
            x, y, z = _power_table(nodes, size)
            weights = weights * (_normal(corners) @ corners[0])
            for a in range(size):
                table[a, : size - a, : size - a] += (weights * x[:, a] * y[:, : size - a].T) @ z[:, : size - a]
    degrees = np.indices(table.shape).sum(axis=0)
    return table * _cone_share(degrees) * (degrees % 2 == 0 if shape.is_symmetric else 1)


@functools.lru_cache(maxsize=32)
def _series(shape: _Shape, part: _Terms) -> list[tuple[complex, np.ndarray]]:
    """Return the real tables of the series at small q, F = Σ unit·Σ table[a, b, c]·x^a y^b z^c."""
    size, integrals = _SERIES_ORDER[_degree(part)] + 1, _integrals(shape, _degree(part))
    moments = sum(a * integrals[m : m + size, n : n + size, p : p + size] for (m, n, p), a in part)
    orders, factors = np.indices((size,) * 3).sum(axis=0), _WAVE_SERIES[:size]
    series = moments * np.einsum("a,b,c->abc", factors, factors, factors) * (orders < size) * _QUARTER_TURNS[orders % 4]
    return [(unit, table.copy()) for unit, table in ((1, series.real), (1j, series.imag)) if table.any()]
