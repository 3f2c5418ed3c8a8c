"""The transform of a sum of uniform parts in JAX, with its derived derivatives."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from .derivatives_jax import _derivative_columns
from .generated import _IS_REAL, _PARTS, _SOLIDS, _fill, _fill_complex, _fill_gradient
from .particle_jax import _places, _times
from .support_jax import _differentiable, _in_jax, _is_changed

# ---- included from here on ----


def _joined(columns: jax.Array, is_real: bool = _IS_REAL) -> jax.Array:
    """From real and imaginary parts in turn, along the last axis."""
    return columns if is_real else jax.lax.complex(columns[..., ::2], columns[..., 1::2])


def _over_copies(kernel: Callable[..., Any], rows: jax.Array, tables: Any, places: Sequence[Any]) -> jax.Array:
    """The sum over one solid's copies. A loop serves them all, so the kernel is compiled once."""

    def one_copy(place: Any) -> jax.Array:
        matrix, centre = _times(place.matrix, tables.matrix), _times(place.matrix, tables.centre) + place.shift
        return place.density * place.determinant * kernel(rows, tables._replace(matrix=matrix, centre=centre))

    if len(places) == 1:
        return one_copy(places[0])
    stacked = jax.tree.map(lambda *each: jnp.stack(each), *places)
    like = jax.eval_shape(one_copy, places[0])
    nothing = jnp.zeros(like.shape, like.dtype)
    return jax.lax.scan(lambda total, place: (total + one_copy(place), None), nothing, stacked)[0]


def _over_parts(kernel: Callable[..., Any], rows: jax.Array, values: Sequence[jax.Array], densities: Any = None) -> Any:
    """`densities` stand in for the parts' own."""
    places = _places(values, rows.dtype)
    total: Any = 0
    if densities is not None:
        places = [place._replace(density=density) for place, density in zip(places, densities)]
    for number, solid in enumerate(_SOLIDS):
        shape = solid.at(values, lambda numbers: jnp.asarray(numbers, rows.dtype))[0]
        copies = [place for (_, solid_number), place in zip(_PARTS, places) if solid_number == number]
        total += _over_copies(kernel, rows, _in_jax(shape.solid, rows.dtype), copies)
    return total


@jax.jit
@_differentiable
def _value_and_gradient_columns(rows: jax.Array, *values: jax.Array) -> jax.Array:
    return _joined(_over_parts(_fill_gradient, rows, values))


@jax.jit
@_differentiable
def _complex_value(rows: jax.Array, *values: jax.Array) -> jax.Array:
    parts_in_turn = jnp.stack([rows.real, rows.imag], axis=-1).reshape(-1, 6)
    return _joined(_over_parts(_fill_complex, parts_in_turn, values), is_real=False)[:, 0]


@jax.custom_jvp
def _real_value(rows: jax.Array, *values: jax.Array) -> jax.Array:
    return _joined(_over_parts(_fill, rows, values))[:, 0]


@functools.partial(_real_value.defjvp, symbolic_zeros=True)
def _real_value_change(primals: Sequence[jax.Array], tangents: Sequence[Any]) -> tuple[jax.Array, jax.Array]:
    """By the derived gradient and parameter derivatives, which hold on the singular planes too."""
    if _is_changed(tangents[0]):
        both = _value_and_gradient_columns(*primals)
        value, change = both[:, 0], (both[:, 1:] * tangents[0]).sum(axis=1)
    else:
        value = _real_value(*primals)
        change = jnp.zeros_like(value)
    changed = tuple(index for index, tangent in enumerate(tangents[1:]) if _is_changed(tangent))
    for index, column in zip(changed, _derivative_columns(changed)(*primals).T if changed else ()):
        change += column * tangents[1 + index]
    return value, change


@jax.jit
def _value(rows: jax.Array, *values: jax.Array) -> jax.Array:
    return _complex_value(rows, *values) if jnp.iscomplexobj(rows) else _real_value(rows, *values)
