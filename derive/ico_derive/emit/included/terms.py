"""Checks of a polynomial, and its change of coordinates to the normalised frame."""

import cmath
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .generated import _Terms, max_degree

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


def _degree(terms: Sequence[Any]) -> int:
    return max((sum(powers) for powers, _ in terms), default=0)


def _sparse(dense: np.ndarray) -> _Terms:
    return tuple((tuple(powers), complex(dense[tuple(powers)])) for powers in np.argwhere(dense).tolist())


def _dense_in_frame(terms: Sequence[Any], matrix: Any, centre: Any, size: int = 0, factor: Any = None) -> Any:
    """Return the coefficients [m, n, p] with centre + matrix·r in place of r, by Horner's rule in x, y and z in turn.

    The result has `size` powers along each axis, if that is given, and is multiplied by the polynomial `factor`.
    """
    xp = matrix.__array_namespace__()
    if factor is None:
        factor = xp.asarray(np.indices((size or _degree(terms) + 1,) * 3).sum(axis=0) == 0, matrix.dtype) + 0j

    def substitute(some: Sequence[Any], axis: int) -> Any:
        if axis == 3:
            return some[0][1] * factor
        result = 0 * factor
        for power in range(max((powers[axis] for powers, _ in some), default=0), -1, -1):
            raised = (matrix[axis, along] * xp.roll(result, 1, along) for along in range(3))
            result = centre[axis] * result + sum(raised)
            if layer := tuple(term for term in some if term[0][axis] == power):
                result += substitute(layer, axis + 1)
        return result

    return substitute(terms, 0)
