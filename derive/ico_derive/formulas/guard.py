"""A running error estimate that keeps a printed formula from giving a wrong number.

`python_style` copies the rest of this file into each formula that it prints as Python.
"""

import functools
import inspect
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy

_TOLERANCE = 1e-8  # of the formula's size at and near the point
_ROUNDING = 2.0**-52
_BOUND_SLACK = 64 * _ROUNDING  # two ways to compute one bound, such as pi/6, differ in the last places
_NEARBY = 0.03  # of each argument; far enough to leave a zero of the formula
_WITH_COMPLEX_ROOTS = {numpy.sqrt: numpy.emath.sqrt, numpy.power: numpy.emath.power}  # as SymPy takes them


class _Rounded(numpy.lib.mixins.NDArrayOperatorsMixin):
    """A number or an array, which carries an estimate of its rounding error through NumPy's arithmetic."""

    def __init__(self, value: Any, error: Any = 0.0) -> None:
        self.value, self.error = numpy.asarray(value) * 1.0, error

    @classmethod
    def of(cls, constant: Any) -> "_Rounded":
        if isinstance(constant, cls):
            return constant
        return cls(constant, 0.0 if constant == round(constant.real) else _ROUNDING * abs(constant))

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any) -> "_Rounded":
        function = _WITH_COMPLEX_ROOTS.get(function, function)
        operands = [self.of(operand) for operand in inputs]
        value = function(*(operand.value for operand in operands))
        ends = [(operand.value - operand.error, operand.value + operand.error) for operand in operands]
        changes = [abs(function(*corner) - value) for corner in itertools.product(*ends)]
        return _Rounded(value, numpy.max(changes, axis=0) + _ROUNDING * abs(value))


def _results(formula: Callable[..., Any], arguments: list[Any]) -> list[_Rounded]:
    with numpy.errstate(all="ignore"):
        result = formula(*map(_Rounded, arguments))
    return [_Rounded.of(entry) for entry in (result if isinstance(result, tuple) else [result])]


def _if_accurate(here: _Rounded, nearby: _Rounded) -> Any:
    with numpy.errstate(all="ignore"):
        size = numpy.fmax(abs(here.value), abs(nearby.value) - nearby.error)
        is_right = numpy.isfinite(here.value) & (here.error <= _TOLERANCE * size)
    if not numpy.all(is_right):
        message = (
            "the formula loses its digits where a divisor is near 0, and gives NaN there; use the generated module"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return numpy.where(is_right, here.value, numpy.nan)[()]


def _guarded(ranges: Callable[..., dict[str, Any]] | None = None) -> Callable[..., Any]:
    """Make a formula give NaN where rounding leaves fewer than 8 digits, and warn of a parameter out of its range."""

    def decorate(formula: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(formula)
        def guarded(*positional: Any, **by_name: Any) -> Any:
            call = inspect.signature(formula).bind(*positional, **by_name)
            call.apply_defaults()
            arguments = [numpy.asarray(argument) for argument in call.args]
            for name, (low, value, high) in (ranges(*arguments) if ranges else {}).items():
                slack = _BOUND_SLACK * (abs(low) + abs(high))
                if not numpy.all((low - slack <= value) & (value <= high + slack)):
                    warnings.warn(f"{name} is outside the range for which the formula was derived", stacklevel=2)
            moved = [argument * (1 + _NEARBY / (index + 1) ** 0.5) for index, argument in enumerate(arguments)]
            values = list(map(_if_accurate, _results(formula, arguments), _results(formula, moved)))
            return values[0] if len(values) == 1 else tuple(values)

        return guarded

    return decorate
