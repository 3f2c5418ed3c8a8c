"""The implementation of the public functions in a JAX module. Custom JVPs give JAX the derived derivatives."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from .columns import _as_complex, _in_parts
from .generated import _HAS_REAL_SUM, _LISTS_PARTS, _RANGES
from .geometry import _Geometry
from .inputs_jax import _as_values, _evaluate, _one_or_nan
from .particle import _Particle
from .particle_polynomials import _particle_polynomial
from .parts import _geometry_of, _Part, _parts_of
from .support_jax import _differentiable, _is_changed
from .terms import _checked_powers, _checked_terms

# ---- included from here on ----


def _particle_at(values: Sequence[jax.Array], dtype: Any) -> _Particle:
    return _Particle(values, lambda numbers: jnp.asarray(numbers, dtype))


def _joined(columns: jax.Array) -> jax.Array:
    return columns if _HAS_REAL_SUM else _as_complex(columns)


@jax.jit
@_differentiable
def _value_and_gradient_columns(rows: jax.Array, *values: jax.Array) -> jax.Array:
    return _joined(_particle_at(values, rows.dtype).total("gradient", rows))


@functools.cache
def _derivative_columns(indices: tuple[int, ...]) -> Callable[..., jax.Array]:
    return jax.jit(
        _differentiable(lambda rows, *values: _joined(_particle_at(values, rows.dtype).changes(rows, indices)))
    )


@jax.jit
@_differentiable
def _complex_value(rows: jax.Array, *values: jax.Array) -> jax.Array:
    return _as_complex(_particle_at(values, rows.real.dtype).total("complex_value", _in_parts(rows)))[:, 0]


@jax.custom_jvp
def _real_value(rows: jax.Array, *values: jax.Array) -> jax.Array:
    return _joined(_particle_at(values, rows.dtype).total("value", rows))[:, 0]


@functools.partial(_real_value.defjvp, symbolic_zeros=True)
def _real_value_change(primals: Sequence[jax.Array], tangents: Sequence[Any]) -> tuple[jax.Array, jax.Array]:
    """Compute the JVP from the derived gradient and parameter derivatives, which hold on singular planes."""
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


def _derivatives_at(q: Any, given: Sequence[Any]) -> dict[str, jax.Array]:
    if not given:
        return {}
    columns = _evaluate(_derivative_columns(tuple(range(len(given)))), q, given)
    return {name: columns[..., index] for index, name in enumerate(_RANGES)}


@functools.cache
def _polynomial_function(powers: tuple[tuple[int, ...], ...]) -> Callable[..., jax.Array]:
    """Make the function of q, the parameters, and the coefficients of these powers."""

    @_differentiable
    def function(rows: jax.Array, *numbers: jax.Array) -> jax.Array:
        values, coefficients = numbers[: len(_RANGES)], numbers[len(_RANGES) :]
        return _particle_polynomial(_particle_at(values, rows.real.dtype), rows, list(zip(powers, coefficients)))

    # One solid needs no loop over copies, and its compiled kernel then serves all powers of one degree.
    return jax.jit(function) if _LISTS_PARTS else function


def _polynomial_at(values: Sequence[jax.Array], rows: jax.Array, terms: Sequence[Any]) -> jax.Array:
    """Transform the polynomial at rows of real or complex q. The coefficients may be traced too."""
    coefficients = (jnp.asarray(a, jnp.result_type(rows, 1j)) for _, a in terms)
    return _polynomial_function(tuple(powers for powers, _ in terms))(rows, *values, *coefficients)


def _polynomial_of(q: Any, terms: Any, given: Sequence[Any]) -> jax.Array:
    if isinstance(terms, Mapping):
        _checked_terms({powers: a for powers, a in terms.items() if not isinstance(a, jax.Array)})
    else:
        _checked_terms(terms)  # it says what is wrong
    checked = [(_checked_powers(powers), a) for powers, a in terms.items()]
    return _evaluate(lambda rows, *values: _polynomial_at(values, rows, checked), q, given)


def _parts_at(given: Sequence[Any]) -> tuple[_Part, ...]:
    values = _as_values(given, float)
    factor = _one_or_nan(values)
    return tuple(
        part._replace(
            density=None if part.density is None else factor * part.density,
            volume=factor * part.volume,
            vertices=factor * part.vertices,
        )
        for part in _parts_of(_particle_at(values, float))
    )


def _geometry_at(given: Sequence[Any]) -> _Geometry:
    values = _as_values(given, float)
    return _Geometry(*(_one_or_nan(values) * entry for entry in _geometry_of(_particle_at(values, float))))
