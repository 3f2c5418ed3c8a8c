"""Gauss quadrature on one cell in NumPy, as a matrix product.

A cell is a face or an edge. It is tight where the part of q along it is so short that the divergence theorem would
cancel, so it is integrated directly.
"""

import numpy as np

from .cells import _monomials
from .generated import _growth, _Plan, _point_wave

# ---- included from here on ----


def _integrate_cell(
    cell: int,
    tight: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    loss_x: np.ndarray,
    loss_y: np.ndarray,
    loss_z: np.ndarray,
    polynomials: np.ndarray,
    first: int,
    real: np.ndarray,
    imaginary: np.ndarray,
    plan: _Plan,
) -> None:
    """Add Gauss's rule on one cell, at the points where it is tight. The loss is the imaginary part of u."""
    if not (chosen := np.flatnonzero(tight)).size:
        return
    span = slice(plan.first_node[cell], plan.first_node[cell + 1])
    nodes, coefficients = plan.nodes[span], polynomials[first : first + plan.monomial_count, chosen]
    values = _monomials(nodes, plan.powers.astype(int)) @ (plan.signs.T[:, :, None] * coefficients)
    waves = _point_wave(x[chosen], y[chosen], z[chosen], *nodes.T[:, :, None])
    integrand = (values[0] + 1j * values[1]) * (waves[0] + 1j * waves[1])
    if (loss := np.array([loss_x[chosen], loss_y[chosen], loss_z[chosen]])).any():
        integrand *= _growth(nodes @ loss)
    total = plan.weights[span] @ integrand
    total *= 1j if cell < plan.face_count else -1  # a factor of i for each step down
    real[chosen] += total.real
    imaginary[chosen] += total.imag
