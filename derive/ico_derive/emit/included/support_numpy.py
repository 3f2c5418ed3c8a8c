"""The support functions that the NumPy backend's kernels call.

A form is one of several formulas for the same value, each of which serves the points where it is accurate.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .generated import _Values

# ---- included from here on ----

_Form = Callable[..., list[_Values]]
_AT_ONCE = 24_000  # numbers in a temporary array; more would leave the cache
_BLOCK = 12_000  # points in one call of a form, which holds dozens of such arrays
_FEW = 0.05  # of the points; to compute this many twice costs less than to pick out all the others


def _strides(steps: range, size: int) -> Iterator[Any]:
    """Yield a loop's indices: singly for many points, and otherwise in arrays, which add an axis to every value."""
    count = _AT_ONCE // size
    if count < 2:
        yield from steps
    else:
        yield from (np.array(steps[start : start + count]) for start in range(0, len(steps), count))


def _horner(variable: np.ndarray, *coefficients: float) -> np.ndarray:
    """Evaluate the polynomial with these coefficients, lowest power first, in place."""
    value = variable * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        value += coefficient
        value *= variable
    value += coefficients[0]
    return value


def _column(entry: _Values) -> _Values:
    return entry[:, None] if np.ndim(entry) else entry


def _dot(vector: list[_Values], rows: np.ndarray) -> np.ndarray:
    return (np.hstack(vector) if np.ndim(vector[0]) else np.array(vector)) @ rows


def _summed(values: np.ndarray, steps: Any = 0) -> np.ndarray:
    """Sum over the iterations that a loop takes at once. A value that is the same in each has no axis for them."""
    if np.ndim(values) > 1:
        return values.sum(axis=0)
    return values * len(steps) if np.ndim(steps) else values


def _in_blocks(form: _Form, inputs: Sequence[np.ndarray]) -> list[_Values]:
    """Call the form on one block of points at a time. The points that need a rare form can then be many more."""
    count = len(inputs[0])
    if count <= _BLOCK:
        return form(*inputs)
    results: list[np.ndarray] = []
    block_count = int(np.ceil(count / _BLOCK))
    size = int(np.ceil(count / block_count))  # the same for all blocks, since a short one costs nearly as much
    for start in range(0, count, size):
        values = form(*(array[start : start + size] for array in inputs))
        results = results or [np.empty(count, np.result_type(value)) for value in values]
        for result, value in zip(results, values):
            result[start : start + size] = value
    return results


def _choose(
    holds: np.ndarray, first: _Form | None, second: _Form | None, inputs: list[_Values], results: Sequence[_Values] = ()
) -> Sequence[_Values]:
    """Return the first form where the condition holds, and the second elsewhere. None keeps the results so far."""
    count = np.count_nonzero(holds)
    if count in (0, len(holds)):
        form = first if count else second
        return _in_blocks(form, inputs) if form else results
    if first and second and count < _FEW * len(holds):
        results, second = [np.array(values) for values in _in_blocks(second, inputs)], None
    for form, is_chosen in (first, holds), (second, ~holds):
        if form:
            chosen = np.flatnonzero(is_chosen)
            values = _in_blocks(form, [array[chosen] for array in inputs])
            results = results or [np.empty(len(holds), np.result_type(value)) for value in values]
            for result, value in zip(results, values):
                result[chosen] = value
    return results


def _picked(values: _Values, shape: tuple[int, ...], indices: np.ndarray, steps: np.ndarray, points: np.ndarray) -> Any:
    """Gather from an array of iterations by points. The values may depend on only one of the two."""
    if np.shape(values) == shape:
        return np.take(values, indices)
    follows_the_point = np.ndim(values) == 1 and values.dtype.kind == "f"  # an index has one axis too
    return np.take(values, points if follows_the_point else steps)


class _Deferred:
    """An accumulator that adds up accurate terms, and collects the others for one call of the fallback."""

    def __init__(self, fallback: _Form, sums: list[np.ndarray]) -> None:
        self.fallback, self.sums = fallback, sums
        self.points: list[np.ndarray] = []
        self.inputs: list[list[np.ndarray]] = []

    def add(self, is_safe: np.ndarray, terms: list[np.ndarray], inputs: list[_Values]) -> None:
        unsafe = np.flatnonzero(~is_safe)
        if unsafe.size:
            steps, points = np.divmod(unsafe, is_safe.shape[-1])
            self.points.append(points)
            self.inputs.append([_picked(values, is_safe.shape, unsafe, steps, points) for values in inputs])
        for total, term in zip(self.sums, terms):
            term.put(unsafe, 0)
            total += _summed(term)
        if sum(map(len, self.points)) > _AT_ONCE // 2:
            self.finish()

    def finish(self) -> None:
        if self.points:
            points = np.concatenate(self.points)
            for total, term in zip(self.sums, self.fallback(*map(np.concatenate, zip(*self.inputs)))):
                np.add.at(total, points, term)
            self.points, self.inputs = [], []
