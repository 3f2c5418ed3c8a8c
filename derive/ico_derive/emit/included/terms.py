"""Checks a polynomial, and writes it in the working frame."""

import cmath
import functools
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from .generated import _Solid, _Terms, max_degree

# ---- included from here on ----


def _checked_powers(powers: Any) -> tuple[int, ...]:
    try:
        m, n, p = map(operator.index, powers)
    except (TypeError, ValueError):
        raise ValueError(f"powers must be three whole numbers (m, n, p), not {powers!r}") from None
    if min(m, n, p) < 0 or m + n + p > max_degree:
        raise ValueError(f"powers {(m, n, p)} must not be negative, nor sum to more than {max_degree}")
    return m, n, p


def _checked_terms(terms: Mapping[Any, complex]) -> _Terms:
    if not isinstance(terms, Mapping):
        raise TypeError(f"terms must map powers (m, n, p) to coefficients, not be a {type(terms).__name__}")
    checked = {_checked_powers(powers): complex(a) for powers, a in terms.items()}
    for powers, a in checked.items():
        if not cmath.isfinite(a):
            raise ValueError(f"the coefficient of {powers} is not finite")
    return tuple(sorted(checked.items()))


def _in_frame(terms: _Terms, solid: _Solid) -> _Terms:
    """The same polynomial in working coordinates."""
    if not solid.centre.any() and (solid.matrix == np.eye(3)).all():
        return terms
    return _substituted(terms, tuple(map(tuple, solid.matrix.tolist())), tuple(solid.centre.tolist()))


@functools.lru_cache(maxsize=256)
def _substituted(terms: _Terms, matrix: tuple[tuple[float, ...], ...], centre: tuple[float, ...]) -> _Terms:
    """With centre + matrix·r in place of r, by Horner's rule in x, y and z in turn."""
    size = max((sum(powers) for powers, _ in terms), default=0) + 1

    def substitute(some: _Terms, axis: int) -> np.ndarray:
        result = np.zeros((size,) * 3, complex)
        if axis == 3:
            result[0, 0, 0] = some[0][1]
            return result
        for power in range(max((powers[axis] for powers, _ in some), default=0), -1, -1):
            raised = (factor * np.roll(result, 1, along) for along, factor in enumerate(matrix[axis]))
            result = centre[axis] * result + sum(raised)
            if layer := tuple(term for term in some if term[0][axis] == power):
                result += substitute(layer, axis + 1)
        return result

    dense = substitute(terms, 0)
    return tuple((tuple(powers), complex(dense[tuple(powers)])) for powers in np.argwhere(dense).tolist())
