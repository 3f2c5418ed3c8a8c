"""The transform of a polynomial over a polyhedron, in JAX.

The polyhedron is cut into tetrahedra, and each of those is an image of one regular tetrahedron. So the reduction's
tables are fixed, and only q and the coefficients depend on the parameters. That stays differentiable as a face
shrinks away.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...shapes.fans import fanned
from .cells import _REGULAR, _REGULAR_FACES, _cell_tables, _gauss_rule, _legendre_rule, _monomials, _power_table
from .columns import _in_parts
from .gauss_jax import _at_nodes
from .generated import _FAR, _GAUSS_ORDER, _TIGHT_Q, _complex_reduction, _Plan, _reduction
from .library_jax import _times
from .monomials import _QUARTER_TURNS, _monomial_tables
from .support_jax import _in_blocks, _in_jax, _only_where

# ---- included from here on ----

_MOST_COEFFICIENTS = 400_000  # monomials times points, in one call of the reduction


@functools.cache
def _regular_plan(degree: int) -> _Plan:
    """Make the plan for every monomial up to this degree. The caller replaces its coefficients."""
    every = tuple((powers, 1.0) for powers in np.ndindex((degree + 1,) * 3) if sum(powers) == degree)
    monomials, cells = _monomial_tables(every), _cell_tables(_REGULAR, _REGULAR_FACES, _GAUSS_ORDER[degree])
    at_vertices, at_nodes = (_monomials(cells[name], monomials["powers"].astype(int)) for name in ("vertices", "nodes"))
    return _Plan(**monomials, **cells, at_vertices=at_vertices, at_last_nodes=at_nodes)


@functools.cache
def _regular_rule(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss nodes and weights within the regular tetrahedron, in layers parallel to its last face."""
    order = _GAUSS_ORDER[degree] + 1  # one more, for the layers' growing area
    (depths, depth_weights), (nodes, weights) = _legendre_rule(order), _gauss_rule(_REGULAR[1:], order)
    height = np.linalg.norm(_REGULAR[1:].mean(axis=0) - _REGULAR[0])
    layers = _REGULAR[0] + depths[:, None, None] * (nodes - _REGULAR[0])
    return layers.reshape(-1, 3), np.outer(height * depth_weights * depths**2, weights).ravel()


def _by_gauss(dense: jax.Array, *u: jax.Array) -> list[jax.Array]:
    nodes, weights = (table.astype(u[0].dtype) for table in _regular_rule(len(dense) - 1))
    values = jnp.einsum("abc,na,nb,nc->n", dense, *_power_table(nodes, len(dense)), precision="highest")
    total = _times(weights * values, _at_nodes(jnp.asarray(nodes), *u))
    return [total.real, total.imag]


def _by_reduction(dense: jax.Array, u: jax.Array) -> jax.Array:
    static = _regular_plan(len(dense) - 1)
    powers, plan = static.powers.astype(int), _in_jax(static, u.real.dtype)
    coefficients = dense[tuple(powers.T)] / _QUARTER_TURNS[powers.sum(axis=1) % 4].astype(dense.dtype)
    reduction, columns = (_complex_reduction, _in_parts(u)) if jnp.iscomplexobj(u) else (_reduction, u)

    def of_real(trial_coefficients: jax.Array) -> jax.Array:
        kernel = functools.partial(reduction, plan._replace(coefficients=trial_coefficients))
        return jax.lax.complex(*_in_blocks(kernel, columns, _MOST_COEFFICIENTS // (len(powers) + 100)).T)

    of_real_part, of_imaginary_part = jax.lax.map(of_real, jnp.stack([coefficients.real, coefficients.imag]))
    return of_real_part + 1j * of_imaginary_part


@jax.jit
def _over_tetrahedra(rows: jax.Array, tetrahedra: Sequence[jax.Array]) -> jax.Array:
    """Sum over tetrahedra at real or complex rows. Each has a matrix, a centre, a weight and a polynomial."""

    def add_one(total: jax.Array, tetrahedron: Sequence[jax.Array]) -> tuple[jax.Array, None]:
        matrix, centre, weight, dense = tetrahedron
        u = _times(rows, matrix)
        norm, far = (u.real**2 + u.imag**2).sum(axis=1), _by_reduction(dense, u)
        near, is_near = functools.partial(_by_gauss, dense), norm < _TIGHT_Q[len(dense) - 1] ** 2
        value = jax.lax.complex(*_only_where(is_near, near, [*u.real.T, *u.imag.T], [far.real, far.imag]))
        moved = value * _at_nodes(centre[None], *rows.real.T, *rows.imag.T)[0]
        return total + weight * jnp.where(jnp.sqrt(norm) > _FAR, 0, moved), None

    return jax.lax.scan(add_one, jnp.zeros(len(rows), tetrahedra[-1].dtype), tetrahedra)[0]


def _solid_polynomial(polyhedron: Any, rows: jax.Array, in_frame: Callable[[Any, Any], Any]) -> jax.Array:
    """Transform a polynomial over the tetrahedra that join the first vertex to each face that lacks it."""
    indices = [(0, *triangle) for triangle in fanned(face for face in polyhedron.faces if 0 not in face)]
    corners = polyhedron.vertices[np.array(indices)]
    to_regular = np.linalg.inv(_REGULAR[1:] - _REGULAR[0]).astype(corners.dtype)
    axes, centres = _times(to_regular, corners[:, 1:] - corners[:, :1]), corners.mean(axis=1)
    determinants = (jnp.cross(axes[:, 0], axes[:, 1]) * axes[:, 2]).sum(axis=1)
    dense = jax.vmap(in_frame)(axes.swapaxes(1, 2), centres).astype(jnp.result_type(rows, 1j))
    return _over_tetrahedra(rows, [axes.swapaxes(1, 2), centres, determinants, dense])
