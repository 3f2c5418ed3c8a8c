"""The transform of a polynomial times a real exponential, which is that of the polynomial at a complex q."""

from collections.abc import Sequence

import numpy as np

from .generated import _IS_SYMMETRIC, _fill_complex_descent, _growth, _Terms
from .monomials import _degree
from .plans import _plan
from .polynomials import _by_series, _handed_down, _in_frame, _placed_polynomial
from .tables import _Copy, _Shape

# ---- included from here on ----


def _over_kept_cells(shape: _Shape, part: _Terms, u: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    result = np.zeros(len(u), complex)
    for patch in range(len(shape.faces)):
        plan = _plan(shape, patch, part)
        weights = plan.weights * _growth(plan.nodes @ imaginary)
        at_vertices = plan.at_vertices * _growth(plan.vertices @ imaginary)[:, None]
        growing = plan._replace(weights=weights, at_vertices=at_vertices, imaginary_u=imaginary)
        result += _handed_down(_fill_complex_descent, growing, u)
    return result


def _growing_polynomial_of(
    copies: Sequence[_Copy], rows: np.ndarray, imaginary: np.ndarray, terms: _Terms
) -> np.ndarray:
    """At q = rows + i·imaginary."""
    return sum((_growing_copy(copy, rows, imaginary, terms) for copy in copies), np.zeros(len(rows), complex))


def _growing_copy(copy: _Copy, rows: np.ndarray, imaginary: np.ndarray, terms: _Terms) -> np.ndarray:
    imaginary_u = imaginary @ copy.solid.matrix

    def by_series(shape: _Shape, part: _Terms, u: np.ndarray) -> np.ndarray:
        return _by_series(shape, part, u + 1j * imaginary_u)

    def by_descent(shape: _Shape, part: _Terms, u: np.ndarray) -> np.ndarray:
        parity = _degree(part) % 2
        result = _over_kept_cells(shape, part, u, imaginary_u)
        if _IS_SYMMETRIC:  # the opposite cells see the opposite q
            result = (result + (-1) ** parity * _over_kept_cells(shape, part, -u, -imaginary_u)) / 2
        return result / 1j**parity

    working = _in_frame(terms, copy.solid)
    result = _placed_polynomial(copy, rows, working, (by_series, by_descent), float(imaginary_u @ imaginary_u))
    return result * _growth(imaginary @ copy.solid.centre)
