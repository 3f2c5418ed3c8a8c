"""Polynomials in x, y and z, and their icosahedral invariants (paper 3.4.2)."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ico_generated import constants
from ico_generated.icosahedron import max_degree

from ..core import checks

Powers = tuple[int, ...]
Terms = tuple[tuple[Powers, Any], ...]

ONE: Terms = (((0, 0, 0), 1.0),)
AXES = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
_DEGREES = tuple(constants.invariants)


def checked(name: str, terms: Any) -> Terms:
    """Validate a polynomial given as {(m, n, p): a}, or as the items of such a mapping."""
    try:
        mapping = dict(terms)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must map powers (m, n, p) to coefficients") from None
    for powers in mapping:
        if not isinstance(powers, tuple) or len(powers) != 3:
            raise ValueError(f"{name}: {powers!r} is not three powers (m, n, p)")
    return collected(
        (tuple(checks.whole(f"{name}: a power", n) for n in powers), checks.scalar(f"{name}[{powers}]", a))
        for powers, a in mapping.items()
    )


def collected(terms: Iterable[tuple[Powers, Any]]) -> Terms:
    sums: dict[Powers, Any] = {}
    for powers, a in terms:
        if sum(powers) > max_degree:
            raise ValueError(f"a polynomial's degree may be at most {max_degree}, not {sum(powers)}")
        sums[powers] = sums.get(powers, 0) + a
    return tuple((powers, a) for powers, a in sorted(sums.items()) if a)


def degree(terms: Terms) -> int:
    return max((sum(powers) for powers, _ in terms), default=0)


def homogeneous_parts(terms: Terms) -> dict[int, Terms]:
    degrees = sorted({sum(powers) for powers, _ in terms})
    return {order: tuple(term for term in terms if sum(term[0]) == order) for order in degrees}


def multiply(left: Terms, right: Terms) -> Terms:
    return collected(((m + i, n + j, p + k), a * b) for (m, n, p), a in left for (i, j, k), b in right)


def evaluate(terms: Terms, r: np.ndarray) -> np.ndarray:
    x, y, z = (np.vander(axis, degree(terms) + 1, increasing=True).T for axis in r.T)
    return sum((a * x[m] * y[n] * z[p] for (m, n, p), a in terms), np.zeros(len(r)))


def laplacian(terms: Terms) -> Terms:
    return collected(
        (tuple(n - 2 * step for n, step in zip(powers, axis)), a * power * (power - 1))
        for powers, a in terms
        for power, axis in zip(powers, AXES)
        if power > 1
    )


def stretched(terms: Terms, factor: float) -> Terms:
    """Return P(factor·r)."""
    return tuple((powers, a * factor ** sum(powers)) for powers, a in terms)


def substituted(terms: Terms, matrix: np.ndarray, shift: Iterable[float]) -> Terms:
    """Return P(matrix·r + shift), by Horner's rule in x, y and z."""
    forms = [collected(zip([(0, 0, 0), *AXES], [offset, *row])) for offset, row in zip(shift, matrix.tolist())]

    def substitute(some: Terms, axis: int) -> Terms:
        if axis == 3:
            return tuple(((0, 0, 0), a) for _, a in some)
        result: Terms = ()
        for power in range(max((powers[axis] for powers, _ in some), default=0), -1, -1):
            layer = tuple(term for term in some if term[0][axis] == power)
            result = collected(multiply(result, forms[axis]) + (substitute(layer, axis + 1) if layer else ()))
        return result

    return substitute(terms, 0)


def invariant_exponents(degree: int) -> list[Powers]:
    """List the independent polynomials that have icosahedral symmetry, so that a fit has no redundant parameter.

    Args:
        degree: The highest degree.

    Returns:
        (a, b, c, d) of each product I2^a·I6^b·I10^c·I15^d, with the lowest degree first.
    """
    top = checks.whole("degree", degree, 0, max_degree)
    every = itertools.product(*(range(top // step + 1) for step in _DEGREES))
    return sorted((powers for powers in every if _degree_of(powers) <= top), key=_degree_of)


def invariant_polynomial(coefficients: Mapping[Powers, complex]) -> dict[Powers, Any]:
    """Write out the polynomial Σ a·I2^i·I6^j·I10^k·I15^l, which has icosahedral symmetry.

    I2 is r². The others are √(4π)·r^l·J_l, so their mean square on the unit sphere is 1. I15 is chiral.

    Args:
        coefficients: {(i, j, k, l): a}.

    Returns:
        {(m, n, p): a} for the terms a·x^m y^n z^p, as `PolynomialModulation` takes them.
    """
    for powers in coefficients:
        if powers not in invariant_exponents(max_degree):
            raise ValueError(f"{powers!r} is not four powers of I2, I6, I10, I15 with a degree up to {max_degree}")
    return dict(
        collected(
            (monomial, checks.scalar(f"the coefficient of {powers}", a) * b)
            for powers, a in coefficients.items()
            for monomial, b in _product(powers)
        )
    )


def _degree_of(exponents: Powers) -> int:
    return int(np.dot(exponents, _DEGREES))


def _product(exponents: Powers) -> Terms:
    factors = [tuple(constants.invariants[step].items()) for step, n in zip(_DEGREES, exponents) for _ in range(n)]
    return functools.reduce(multiply, factors, ONE)


@functools.cache
def _invariant_basis(order: int) -> tuple[list[Powers], np.ndarray, np.ndarray]:
    """Return the monomials, their scales √(m! n! p!), and an orthonormal basis of the invariants of one degree.

    With these scales, a rotation acts orthogonally on the coefficients.
    """
    products = [dict(_product(powers)) for powers in invariant_exponents(order) if _degree_of(powers) == order]
    monomials = sorted({powers for product in products for powers in product})
    scales = np.sqrt([float(math.prod(map(math.factorial, powers))) for powers in monomials])
    columns = np.array([[product.get(powers, 0.0) for product in products] for powers in monomials])
    return monomials, scales, np.linalg.qr(scales[:, None] * columns)[0] if products else np.zeros((0, 0))


def symmetrized(terms: Terms) -> Terms:
    """Average a polynomial over the 60 rotations, by projecting it onto the invariants."""
    mapping, result = dict(terms), []
    for order in {sum(powers) for powers in mapping}:
        monomials, scales, basis = _invariant_basis(order)
        weights = (scales * np.array([mapping.get(powers, 0.0) for powers in monomials])) @ basis
        result += list(zip(monomials, (basis @ weights / scales).tolist()))
    return collected(result)


def is_invariant(terms: Terms) -> bool:
    """Return whether the 60 rotations leave a polynomial unchanged, up to rounding."""
    for part in homogeneous_parts(terms).values():
        terms_of_part, mean = dict(part), dict(symmetrized(part))
        rounding = 1e-14 * max(map(abs, terms_of_part.values()))
        if any(abs(terms_of_part.get(powers, 0) - mean.get(powers, 0)) > rounding for powers in terms_of_part | mean):
            return False
    return True
