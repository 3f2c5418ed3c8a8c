"""Gauss quadrature on one cell in Numba. Few points need it, so the inner loops run along the monomials.

A cell is a face or an edge. It is tight where the part of q along it is so short that the divergence theorem would
cancel, so it is integrated directly.
"""

import functools

import numpy as np

from .generated import _growth, _Plan, _point_wave
from .support_numba import _called

# ---- included from here on ----


@_called
def _at_nodes(plan: _Plan, start: int, stop: int) -> np.ndarray:
    skipped = len(plan.nodes) - len(plan.at_last_nodes)
    if start >= skipped:
        return plan.at_last_nodes[start - skipped : stop - skipped]
    rows, table = np.empty((stop - start, plan.monomial_count)), np.empty((3, plan.degree_count))
    for node in range(start, stop):
        for axis in range(3):
            table[axis, 0] = 1.0
            for power in range(1, plan.degree_count):
                table[axis, power] = table[axis, power - 1] * plan.nodes[node, axis]
        for j in range(plan.monomial_count):
            m, n, p = int(plan.powers[j, 0]), int(plan.powers[j, 1]), int(plan.powers[j, 2])
            rows[node - start, j] = table[0, m] * table[1, n] * table[2, p]
    return rows


@functools.partial(_called, fastmath={"contract", "reassoc"})
def _node_values(rows: np.ndarray, parts: np.ndarray, values: np.ndarray) -> None:
    for node in range(len(rows)):
        real = imaginary = 0.0
        for j in range(rows.shape[1]):
            real += rows[node, j] * parts[0, j]
            imaginary += rows[node, j] * parts[1, j]
        values[0, node], values[1, node] = real, imaginary


@_called
def _integrate_cell(
    size: int,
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
    count = 0
    for i in range(size):
        count += tight[i] != 0
    if not count:
        return
    start, stop = plan.first_node[cell], plan.first_node[cell + 1]
    rows, nodes, weights = _at_nodes(plan, start, stop), plan.nodes[start:stop], plan.weights[start:stop]
    parts, values = np.empty((2, plan.monomial_count)), np.empty((2, len(nodes)))
    factor = 1j if cell < plan.face_count else -1 + 0j  # a factor of i for each step down
    for i in range(size):
        if tight[i]:
            for j in range(plan.monomial_count):
                coefficient = polynomials[first + j, i]
                parts[0, j], parts[1, j] = coefficient * plan.signs[j, 0], coefficient * plan.signs[j, 1]
            _node_values(rows, parts, values)
            total, is_lossy = 0j, loss_x[i] != 0 or loss_y[i] != 0 or loss_z[i] != 0
            for node in range(len(nodes)):
                at_x, at_y, at_z = nodes[node, 0], nodes[node, 1], nodes[node, 2]
                wave = complex(*_point_wave(x[i], y[i], z[i], at_x, at_y, at_z))
                if is_lossy:
                    wave *= _growth(loss_x[i] * at_x + loss_y[i] * at_y + loss_z[i] * at_z)
                total += weights[node] * complex(values[0, node], values[1, node]) * wave
            real[i] += (factor * total).real
            imaginary[i] += (factor * total).imag
