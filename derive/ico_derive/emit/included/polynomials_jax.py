"""The transform of a polynomial times a wave, in JAX.

Each part is cut into tetrahedra, and each of those is an image of one regular tetrahedron. So the descent's tables are
fixed, and only q and the coefficients follow the parameters. That stays differentiable as a face shrinks to nothing.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...shapes.fans import fanned
from .cells import _cell_tables, _gauss_rule, _legendre_rule, _monomials, _power_table
from .gauss_jax import _at_nodes
from .generated import _FAR, _GAUSS_ORDER, _TIGHT_Q, _complex_descent, _descent, _growth, _Plan, _point_wave
from .inputs_jax import _evaluate
from .monomials import _QUARTER_TURNS, _monomial_tables
from .particle_jax import _parts_in, _times
from .support_jax import _differentiable, _in_blocks, _in_jax, _only_where
from .terms import _checked_powers, _checked_terms, _dense_in_frame

# ---- included from here on ----

_REGULAR = np.array([(1, 1, 1), (1, -1, -1), (-1, -1, 1), (-1, 1, -1)]) / 3**0.5  # in the unit ball
_REGULAR_FACES = [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)]
_MOST_HANDED = 400_000  # monomials times points, in one call of the descent


@functools.cache
def _regular_plan(degree: int) -> _Plan:
    """For every monomial up to this degree. Its coefficients are to be replaced."""
    every = tuple((powers, 1.0) for powers in np.ndindex((degree + 1,) * 3) if sum(powers) == degree)
    monomials, cells = _monomial_tables(every), _cell_tables(_REGULAR, _REGULAR_FACES, _GAUSS_ORDER[degree])
    at_vertices, at_nodes = (_monomials(cells[name], monomials["powers"].astype(int)) for name in ("vertices", "nodes"))
    return _Plan(**monomials, **cells, at_vertices=at_vertices, at_last_nodes=at_nodes, imaginary_u=np.zeros(3))


@functools.cache
def _regular_rule(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and weights within the regular tetrahedron, in layers parallel to its last face."""
    order = _GAUSS_ORDER[degree] + 1  # one more, for the layers' growing area
    (depths, shares), (nodes, weights) = _legendre_rule(order), _gauss_rule(_REGULAR[1:], order)
    height = np.linalg.norm(_REGULAR[1:].mean(axis=0) - _REGULAR[0])
    layers = _REGULAR[0] + depths[:, None, None] * (nodes - _REGULAR[0])
    return layers.reshape(-1, 3), np.outer(height * shares * depths**2, weights).ravel()


def _by_gauss(dense: jax.Array, imaginary: jax.Array, x: jax.Array, y: jax.Array, z: jax.Array) -> list[jax.Array]:
    nodes, weights = (table.astype(x.dtype) for table in _regular_rule(len(dense) - 1))
    values = jnp.einsum("abc,na,nb,nc->n", dense, *_power_table(nodes, len(dense)), precision="highest")
    total = _times(weights * values * _growth(_times(nodes, imaginary)), _at_nodes(x, y, z, jnp.asarray(nodes)))
    return [total.real, total.imag]


def _by_descent(dense: jax.Array, imaginary: jax.Array, grows: bool, u: jax.Array) -> jax.Array:
    static = _regular_plan(len(dense) - 1)
    powers, plan = static.powers.astype(int), _in_jax(static, u.dtype)
    weights = plan.weights * _growth(_times(plan.nodes, imaginary))
    at_vertices = plan.at_vertices * _growth(_times(plan.vertices, imaginary))[:, None]
    plan = plan._replace(weights=weights, at_vertices=at_vertices, imaginary_u=imaginary)
    coefficients = dense[tuple(powers.T)] / _QUARTER_TURNS[powers.sum(axis=1) % 4].astype(dense.dtype)

    def of_real(trial_coefficients: jax.Array) -> jax.Array:
        kernel = functools.partial(
            _complex_descent if grows else _descent, plan._replace(coefficients=trial_coefficients)
        )
        return jax.lax.complex(*_in_blocks(kernel, u, _MOST_HANDED // (len(powers) + 100)).T)

    of_real_part, of_imaginary_part = jax.lax.map(of_real, jnp.stack([coefficients.real, coefficients.imag]))
    return of_real_part + 1j * of_imaginary_part


@functools.partial(jax.jit, static_argnames="grows")
def _over_tetrahedra(rows: jax.Array, imaginary: jax.Array, tetrahedra: Sequence[jax.Array], grows: bool) -> jax.Array:
    """At q = rows + i·imaginary. Each tetrahedron has a matrix, a centre, a weight, and its own polynomial."""

    def add_one(total: jax.Array, copy: Sequence[jax.Array]) -> tuple[jax.Array, None]:
        matrix, centre, weight, dense = copy
        u, imaginary_u = _times(rows, matrix), _times(imaginary, matrix)
        norm = (u**2).sum(axis=1) + (imaginary_u**2).sum()
        far = _by_descent(dense, imaginary_u, grows, u)
        near = functools.partial(_by_gauss, dense, imaginary_u)
        is_near = norm < _TIGHT_Q[len(dense) - 1] ** 2
        value = jax.lax.complex(*_only_where(is_near, near, list(u.T), [far.real, far.imag]))
        moved = value * jax.lax.complex(*_point_wave(*rows.T, *centre)) * _growth((imaginary * centre).sum())
        return total + weight * jnp.where(jnp.sqrt(norm) > _FAR, 0, moved), None

    return jax.lax.scan(add_one, jnp.zeros(len(rows), tetrahedra[-1].dtype), tetrahedra)[0]


def _tetrahedra(values: Sequence[jax.Array], dtype: Any) -> list[jax.Array]:
    """The matrix, centre and weight of each. A part's first vertex is joined to each of its faces that lacks it."""
    corners, densities = [], []
    for part in _parts_in(values, dtype):
        indices = [(0, *triangle) for triangle in fanned(face for face in part.faces if 0 not in face)]
        corners.append(part.vertices[np.array(indices)])
        densities.append(jnp.full(len(indices), part.density))
    every = jnp.concatenate(corners)
    to_regular = np.linalg.inv(_REGULAR[1:] - _REGULAR[0]).astype(dtype)
    matrices = _times(to_regular, every[:, 1:] - every[:, :1])
    determinants = (jnp.cross(matrices[:, 0], matrices[:, 1]) * matrices[:, 2]).sum(axis=1)
    return [matrices.swapaxes(1, 2), every.mean(axis=1), determinants * jnp.concatenate(densities)]


def _wave_of(rows: jax.Array, values: Sequence[jax.Array], terms: Sequence[Any], imaginary: Any = None) -> jax.Array:
    """The transform of the polynomial times the density, at q = rows + i·imaginary."""
    matrices, centres, weights = _tetrahedra(values, rows.dtype)
    dense = jax.vmap(functools.partial(_dense_in_frame, terms))(matrices, centres)
    grows = imaginary is not None
    tetrahedra = [matrices, centres, weights, dense.astype(jnp.result_type(rows, 1j))]
    return _over_tetrahedra(rows, imaginary if grows else jnp.zeros(3, rows.dtype), tetrahedra, grows)


def _polynomial_of(q: Any, terms: Any, given: Sequence[Any]) -> jax.Array:
    """The coefficients may be traced too."""
    if isinstance(terms, Mapping):
        _checked_terms({powers: a for powers, a in terms.items() if not isinstance(a, jax.Array)})
    else:
        _checked_terms(terms)  # it says what is wrong
    powers = list(map(_checked_powers, terms))

    @_differentiable
    def of_numbers(rows: jax.Array, *numbers: jax.Array) -> jax.Array:
        values, coefficients = numbers[: len(given)], numbers[len(given) :]
        return _wave_of(rows, values, list(zip(powers, coefficients)))

    def function(rows: jax.Array, *values: jax.Array) -> jax.Array:
        return of_numbers(rows, *values, *(jnp.asarray(a, jnp.result_type(rows, 1j)) for a in terms.values()))

    return _evaluate(function, q, given)
