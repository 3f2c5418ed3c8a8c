"""The derivatives by the parameters of the transform of a particle times a polynomial, in NumPy or Numba."""

import functools
import math as _math  # a modulation may be called math
from types import SimpleNamespace
from typing import Any

import numpy as np

from .columns import _as_complex, _in_parts
from .generated import _BATCHES, _CHANGE_POWERS, _FAR, _HAS_REAL_SUM, _RATE, _change_factor, _Terms
from .particle import _DETERMINANT, _FIRST_COEFFICIENT, _Batch, _Copy, _Particle
from .particle_polynomials import _copy_polynomial
from .swept_polynomials import _swept_polynomial
from .terms import _degree

# ---- included from here on ----


def _differentiated(terms: _Terms, orders: tuple[int, ...]) -> _Terms:
    kept = ((powers, a * _math.prod(map(_math.perm, powers, orders))) for powers, a in terms)
    return tuple((tuple(np.subtract(powers, orders).tolist()), a) for powers, a in kept if a)


def _times_linear(density: dict[Any, complex], factor: np.ndarray) -> dict[Any, complex]:
    """Multiply a polynomial by one with these coefficients of 1, x, y and z."""
    found: dict[Any, complex] = {}
    for extra, b in zip(np.eye(4, 3, -1, dtype=int), factor):
        for powers, a in density.items():
            raised = tuple((extra + powers).tolist())
            found[raised] = found.get(raised, 0) + a * b
    return found


def _copy_change(primitive: Any, batch: _Batch, q: np.ndarray, terms: _Terms, row: np.ndarray, rates: Any) -> Any:
    """Return the change that comes from a copy's numbers, which have these rates."""
    rate_row, total = np.r_[row[:_DETERMINANT], rates], np.zeros(len(q), complex)
    unweighted = np.r_[row[:_DETERMINANT], 1, row[_DETERMINANT + 1 : _FIRST_COEFFICIENT]]

    def transform(density: dict[Any, complex], polynomial: _Terms) -> Any:
        present = {powers: a for powers, a in density.items() if a}
        if not present or not polynomial:
            return 0
        rows = np.hstack([unweighted[None], _in_parts(np.array([list(present.values())], complex))])
        return _copy_polynomial(primitive, batch._replace(powers=list(present)), q, polynomial, rows)

    density = dict(zip(batch.powers, _Copy.from_row(row).coefficients))
    total += transform(dict(zip(batch.powers, row[_DETERMINANT] * _Copy.from_row(rate_row).coefficients)), terms)
    factors = np.reshape(_change_factor(*row[:_FIRST_COEFFICIENT], *rate_row[_DETERMINANT:_FIRST_COEFFICIENT]), (-1, 4))
    bounded = np.where(abs(q) > _FAR, 0, q)  # the transform is given as 0 there, and a power could overflow
    for of_q, factor in zip(_CHANGE_POWERS, factors):
        # The polynomial differentiates by q. By Leibniz's rule, some of those derivatives fall on the powers of q.
        for taken in np.ndindex(*np.add(of_q, 1)):
            weight = _math.prod(map(_math.comb, of_q, taken)) / _RATE ** sum(taken)
            found = transform(_times_linear(density, factor), _differentiated(terms, taken))
            total += weight * found * (bounded ** np.subtract(of_q, taken)).prod(axis=1)
    return total


def _polynomial_changes(particle: _Particle, q: np.ndarray, terms: _Terms) -> np.ndarray:
    """Return a column for each parameter, at real or complex rows of q."""
    if not _degree(terms) and not np.iscomplexobj(q):
        columns = particle.changes(q, range(len(particle.values)))
        return terms[0][1] * (columns if _HAS_REAL_SUM else _as_complex(columns))
    found = np.zeros((len(q), len(particle.values)), complex)
    for batch, copies in zip(_BATCHES, particle.copies):
        primitive = particle.primitives[batch.primitive]
        for index, routine in batch.rates.items():
            for row, rates in zip(copies, particle.for_each_copy(batch, routine)):
                found[:, index] += _copy_change(primitive, batch, q, terms, row, rates)
        for index in primitive.moved_by:
            moving = SimpleNamespace(polynomial=functools.partial(_swept_polynomial, primitive, index))
            found[:, index] += sum(_copy_polynomial(moving, batch, q, terms, row[None]) for row in copies)
    return found
