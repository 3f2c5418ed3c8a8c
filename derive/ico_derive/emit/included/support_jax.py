"""The support functions that the JAX backend's kernels call.

A form is one of several formulas for the same value, each of which serves the points where it is accurate.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .generated import _CHUNK, _Values

# ---- included from here on ----

_Form = Callable[..., list[_Values]]
_BATCH = 256  # points that a costly form gets at a time; the last batch is as much work as a full one


def _with_derivative(derivative: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorated(function: Callable[[Any], Any]) -> Any:
        differentiable = jax.custom_jvp(function)
        differentiable.defjvps(lambda change, _, argument: change * derivative(argument))
        return differentiable

    return decorated


def _in_jax(tables: Any, dtype: Any) -> Any:
    """Convert a record's tables to arrays that a loop can index. Its counts stay plain numbers."""

    def converted(table: Any) -> Any:
        if isinstance(table, int):
            return table
        return jnp.asarray(table, dtype if np.issubdtype(jnp.result_type(table), np.floating) else None)

    return type(tables)(*map(converted, tables))


def _rows(count: int, like: jax.Array) -> jax.Array:
    return jnp.zeros((count, len(like)), like.dtype)


def _loop(body: Callable[..., list[_Values]], start: Any, stop: Any, step: int, carried: list[_Values]) -> Any:
    count = (stop - start + step - 1) // step
    return jax.lax.fori_loop(0, count, lambda number, state: body(start + step * number, state), carried)


def _where(holds: jax.Array, form: _Form, inputs: Sequence[_Values], results: Sequence[_Values]) -> list[_Values]:
    """Apply a kernel where the condition holds, and keep the results so far elsewhere."""
    return [jnp.where(holds, new, old) for new, old in zip(form(*inputs), results)]


def _only_where(holds: jax.Array, form: _Form, inputs: Sequence[_Values], results: Sequence[_Values]) -> list[_Values]:
    """Do as `_where`, but give the kernel only its own points, which are along the last axis of each input."""
    size, batch = len(holds), min(len(holds), _BATCH)
    positions = jnp.where(holds, jnp.cumsum(holds) - 1, size + batch)
    chosen = jnp.full(size + batch, size).at[positions].set(jnp.arange(size), mode="drop")

    def one_batch(first: Any, so_far: list[_Values]) -> list[_Values]:
        some = jax.lax.dynamic_slice_in_dim(chosen, first, batch)
        values = form(*(jnp.take(array, some, axis=-1, mode="clip") for array in inputs))
        return [old.at[some].set(new, mode="drop") for new, old in zip(values, so_far)]

    return _loop(one_batch, 0, holds.sum(), batch, [old + jnp.zeros(size, inputs[0].dtype) for old in results])


def _in_blocks(kernel: _Form, q: jax.Array, longest: int = _CHUNK) -> jax.Array:
    """Return a kernel's outputs as columns, for rows of its inputs. XLA vectorises only contiguous inputs."""
    count = -(-len(q) // longest)
    size = -(-len(q) // count)
    inputs = [jnp.pad(column, (0, count * size - len(q)), mode="edge").reshape(count, size) for column in q.T]
    outputs = jax.lax.map(lambda block: [jnp.broadcast_to(output, size) for output in kernel(*block)], inputs)
    return jnp.stack([output.ravel()[: len(q)] for output in outputs], axis=-1).astype(q.dtype)


def _is_changed(tangent: Any) -> bool:
    return not isinstance(tangent, jax.custom_derivatives.SymbolicZero)


def _differentiable(function: Callable[..., jax.Array]) -> Any:
    """Make differentiable a function of rows of q, with a result for each, and of some numbers.

    Its derivatives are those of the form that each point uses. They are found in forward mode, even for `jax.grad`,
    since in reverse the NaN of a form that is not in use would spread.
    """
    differentiable = jax.custom_jvp(function)

    def rule(primals: Sequence[jax.Array], tangents: Sequence[Any]) -> tuple[jax.Array, jax.Array]:
        changed = [index for index, tangent in enumerate(tangents) if _is_changed(tangent)]
        # Each direction is an argument, and for q an axis too.
        directions = [(index, axis) for index in changed for axis in (range(3) if index == 0 else [0])]

        def of_changed(*some: jax.Array) -> jax.Array:
            given = dict(zip(changed, some))
            return function(*(given.get(index, primal) for index, primal in enumerate(primals)))

        def along(index: jax.Array, axis: jax.Array) -> jax.Array:
            units = [(index == k) * (jnp.arange(3) == axis if k == 0 else 1) for k in changed]
            steps = [unit + jnp.zeros_like(primals[k]) for k, unit in zip(changed, units)]
            return jax.jvp(of_changed, [primals[k] for k in changed], steps)[1]

        result = differentiable(*primals)
        change = jnp.zeros_like(result)
        for (index, axis), derivative in zip(directions, jax.vmap(along)(*jnp.array(directions).T)):
            step = tangents[0][:, axis] if index == 0 else tangents[index]
            change += (derivative.T * step).T
        return result, change

    differentiable.defjvp(rule, symbolic_zeros=True)
    return differentiable
