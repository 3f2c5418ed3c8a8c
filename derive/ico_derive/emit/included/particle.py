"""A particle as a sum of copies of primitives. NumPy and JAX share this code.

It holds no formula. For each batch of copies it calls a derived loop for the argument u, the primitive's kernel at u,
and a derived loop that adds the copies up. The argument u is q in a copy's own coordinates, shifted by its wave.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .columns import _as_complex, _zeros_or_nan
from .generated import _BATCHES, _HAS_REAL_SUM, _IMAGES, _PARTS, _primitives_at
from .library_numpy import _nonzero_rows, _sum_over, _xp

# ---- included from here on ----

_PAIRS_AT_ONCE = 32_000  # of a point and a copy; enough for a kernel to collect the points that need its rare forms
_DETERMINANT, _ROUGHNESS, _FIRST_COEFFICIENT = 9, 22, 29  # their indices in a copy's row


class _Stage(NamedTuple):
    argument: Callable[..., Any]
    orders: Sequence[tuple[int, ...]]  # of the primitive's derivatives that `total` takes
    total: Callable[..., Any]


class _Batch(NamedTuple):
    """A group of terms that one call of a primitive's kernel serves. Each image of a term is a copy."""

    primitive: int
    parts: Sequence[int]  # the part that each term belongs to
    powers: Sequence[tuple[int, ...]]  # of the density's polynomial
    grows: bool  # whether the density has a real exponential
    is_rough: bool
    numbers: Callable[..., Any]
    rates: Mapping[int, Callable[..., Any]]  # by the index of a parameter
    stages: Mapping[str, _Stage]


class _Copy(NamedTuple):
    """One copy, whose point w lies at operation·(matrix·w + shift) and has the density Σ c·w^powers·exp(2πi k·w)."""

    operation: Any
    determinant: Any
    matrix: Any
    shift: Any
    roughness: Any
    k: Any
    coefficients: Any

    @classmethod
    def from_row(cls, row: Any) -> "_Copy":
        k, coefficients = _as_complex(row[_ROUGHNESS + 1 : _FIRST_COEFFICIENT]), _as_complex(row[_FIRST_COEFFICIENT:])
        return cls(
            row[:9].reshape(3, 3), row[9], row[10:19].reshape(3, 3), row[19:22], row[_ROUGHNESS], k, coefficients
        )


def _images_of(part: int) -> np.ndarray:
    return _IMAGES[_PARTS[part]["images"]]


class _Particle:
    """A particle at given values of the parameters. Its methods take and return columns of real numbers."""

    def __init__(self, values: Sequence[Any], as_array: Callable[[Any], Any]) -> None:
        self.values, self.as_array = values, as_array
        self.primitives = _primitives_at(values, as_array)
        self.copies = [self._copies_of(batch) for batch in _BATCHES]

    def for_each_copy(self, batch: _Batch, routine: Callable[..., Any]) -> Any:
        by_term = self.as_array(routine(*self.values)).reshape(len(batch.parts), -1)
        return by_term[np.repeat(np.arange(len(by_term)), [len(_images_of(part)) for part in batch.parts])]

    def _copies_of(self, batch: _Batch) -> Any:
        operations = np.vstack([_images_of(part) for part in batch.parts]).reshape(-1, 9)
        return _xp.hstack([self.as_array(operations), self.for_each_copy(batch, batch.numbers)])

    def total(self, stage: str, q: Any) -> Any:
        """Add up all copies for the stage "value", "complex_value" or "gradient"."""

        def of_some(batch: _Batch, copies: Any) -> Any:
            argument, orders, total = batch.stages[stage]
            return total(q, copies, self.primitives[batch.primitive].derivatives(argument(q, copies), orders))

        at_once = _PAIRS_AT_ONCE // len(q) + 1
        pairs = zip(_BATCHES, self.copies)
        sums = (_sum_over(functools.partial(of_some, batch), copies, at_once=at_once) for batch, copies in pairs)
        return sum(sums, next(sums))

    def changes(self, q: Any, indices: Sequence[int]) -> Any:
        """Return the derivatives by the parameters of these indices, side by side."""
        nothing = _xp.tile(_zeros_or_nan(q), 1 if _HAS_REAL_SUM else 2)

        def of_some(batch: _Batch, changing: Sequence[int], copies: Any, *rates: Any) -> Any:
            primitive, value = self.primitives[batch.primitive], batch.stages["value"]
            u, columns = value.argument(q, copies), dict.fromkeys(indices, nothing)
            if changing:
                change = batch.stages["change"]
                by_copy = primitive.derivatives(u, change.orders).reshape(len(copies), len(q), -1)
                for index, rate in zip(changing, rates):
                    some = _nonzero_rows(rate)
                    derivatives = by_copy[some].reshape(-1, by_copy.shape[-1])
                    columns[index] = change.total(q, _xp.hstack([copies, rate])[some], derivatives)
            for index in set(indices) & set(primitive.moved_by):
                columns[index] = columns[index] + value.total(q, copies, primitive.change(u, index))
            return _xp.stack(list(columns.values()))

        found = nothing
        for batch, copies in zip(_BATCHES, self.copies):
            changing = [index for index in indices if index in batch.rates]
            rates = [self.for_each_copy(batch, batch.rates[index]) for index in changing]
            function = functools.partial(of_some, batch, changing)
            found = found + _sum_over(function, copies, *rates, at_once=_PAIRS_AT_ONCE // len(q) + 1)
        return _xp.moveaxis(found, 0, 1).reshape(len(q), -1)
