"""The values of a shape's parameters at which a formula divides by 0, whatever its variables are.

A formula on a line is derived for parameters with no special relation to that line. At some values the line may be a
face's normal, or be normal to an edge, and the formula is then 0/0.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from ..latex import text
from ..shapes.hull import DIGITS
from ..shapes.parameters import MAX_PARAMETERS, Parameter, Region, generic_fraction
from ..vectors import evaluated, to_mp

_VARIABLE_SAMPLES = 3  # settings of the variables; a divisor that is 0 at this many arbitrary ones is 0 at all
_STEPS = 2049  # along the range of a single parameter
_STARTS = 6  # of the search in several parameters
_FOUND = 1e-9  # of the size of a divisor's terms; float64 reaches this even at a double root
_EXACT = 1e-100  # the same, in mpmath's numbers
_SAME_ROOT = 1e-6  # of the range
_LARGEST_DENOMINATOR = 360  # of a value that is named exactly, as a fraction of 1 or of π


@dataclass(frozen=True)
class Singularity:
    """A set of parameter values, given by equations that all hold there."""

    equations: tuple[sp.Eq, ...]

    def __str__(self) -> str:
        return " and ".join(f"{text(equation.lhs)} = {text(equation.rhs)}" for equation in self.equations)


def _divisors(formula: Any, parameters: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """List a formula's divisors that depend on a parameter."""
    found = {power.base for power in formula.atoms(sp.Pow) if power.exp.is_negative}
    found |= {sp.cos(call.args[0]) for call in formula.atoms(sp.tan)}
    found |= {sp.sin(call.args[0]) for call in formula.atoms(sp.cot)}
    factors = {factor.as_base_exp()[0] for divisor in found for factor in sp.Mul.make_args(divisor)}
    return sorted((factor for factor in factors if factor.has(*parameters)), key=sp.default_sort_key)


def _conditions(divisor: sp.Expr, parameters: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """List expressions of the parameters that are all 0 where the divisor is 0 for every value of the variables."""
    variables = sorted(divisor.free_symbols - set(parameters), key=str)
    if not variables:
        return [divisor]
    if divisor.is_polynomial(*variables):
        return list(sp.Poly(divisor, *variables, domain=sp.EX).coeffs())
    numbers = (generic_fraction(MAX_PARAMETERS + count) for count in range(_VARIABLE_SAMPLES * len(variables)))
    return [divisor.xreplace({variable: next(numbers) for variable in variables}) for _ in range(_VARIABLE_SAMPLES)]


def _holds_exactly(conditions: Sequence[sp.Expr], values: Mapping[sp.Symbol, sp.Expr]) -> bool:
    """Tell whether all conditions are 0 here. Each is compared with its size nearby, so units do not matter."""
    with mp.workdps(DIGITS):
        here = {symbol: to_mp(value) for symbol, value in values.items()}
        nearby = {symbol: x + (abs(x) or 1) * to_mp(generic_fraction(k)) for k, (symbol, x) in enumerate(here.items())}
        try:
            return all(
                abs(evaluated(condition, here)) <= _EXACT * abs(evaluated(condition, nearby))
                for condition in conditions
            )
        except ZeroDivisionError:  # a divisor within this one, which is reported by itself
            return False


@dataclass(frozen=True)
class Divisors:
    """The divisors of one formula."""

    formula: Any
    parameters: Mapping[sp.Symbol, Parameter]  # the free ones, by their symbols in the formula

    @cached_property
    def _systems(self) -> list[list[sp.Expr]]:
        """The conditions of each divisor that a parameter could bring to 0."""
        symbols = list(self.parameters)
        every = (_conditions(divisor, symbols) for divisor in _divisors(self.formula, symbols)) if symbols else ()
        return [conditions for conditions in every if all(condition.free_symbols for condition in conditions)]

    def vanish_at(self, values: Mapping[sp.Symbol, sp.Expr]) -> bool:
        """Return whether a divisor is 0 at these exact values of some of the parameters."""
        covered = (system for system in self._systems if sp.Tuple(*system).free_symbols <= values.keys())
        return any(_holds_exactly(conditions, values) for conditions in covered)

    def singularities(self) -> list[Singularity]:
        """Find the singularities within the parameters' range, bounds included, by a numerical search."""
        found: list[Singularity] = []
        for conditions in self._systems:
            symbols = sp.Tuple(*conditions).free_symbols
            if len(symbols) == 1:
                (symbol,) = symbols
                found += [
                    Singularity((sp.Eq(symbol, root, evaluate=False),)) for root in self._roots(conditions, symbol)
                ]
            elif self._is_reached(conditions):
                found.append(Singularity(tuple(sp.Eq(condition, 0, evaluate=False) for condition in conditions)))
        return list(dict.fromkeys(found))

    def _residuals(self, conditions: Sequence[sp.Expr], region: Region) -> Any:
        """Make the function from rows of fractions to the conditions' values, each over its usual size."""
        plain = {symbol: parameter.symbol for symbol, parameter in self.parameters.items()}
        parts = [
            part
            for condition in conditions
            for part in (condition.as_real_imag() if condition.has(sp.I) else [condition])
            if part != 0
        ]
        evaluate = region.function([part.xreplace(plain) for part in parts])
        usual = (
            np.nanmedian(abs(evaluate(region.at_fractions(region.trial_fractions()))), axis=0) + np.finfo(float).tiny
        )
        return lambda fractions: np.nan_to_num(evaluate(region.at_fractions(np.atleast_2d(fractions))) / usual, nan=1.0)

    def _roots(self, conditions: Sequence[sp.Expr], symbol: sp.Symbol) -> Iterator[sp.Expr]:
        parameter = self.parameters[symbol]
        low, high = parameter.bounds
        region = Region((Parameter(parameter.name, parameter.value, sp.Float(low, 17), sp.Float(high, 17)),))
        residuals, grid = self._residuals(conditions, region), np.linspace(0, 1, _STEPS)[:, None]
        sizes = np.pad(abs(residuals(grid)).max(axis=1), 1, constant_values=np.inf)
        is_dip = (sizes[1:-1] < sizes[:-2]) & (sizes[1:-1] <= sizes[2:])
        for start in grid[is_dip]:
            if (fractions := _zero_near(residuals, start)) is not None:
                root = region.at_fractions(fractions[None])[0, 0]
                near = (number for number in _simple_numbers(root) if abs(number - root) < _SAME_ROOT * (high - low))
                yield next(
                    (number for number in near if _holds_exactly(conditions, {symbol: number})), sp.Float(root, 8)
                )

    def _is_reached(self, conditions: Sequence[sp.Expr]) -> bool:
        region = Region(tuple(self.parameters.values()))
        residuals, trials = self._residuals(conditions, region), region.trial_fractions()
        starts = trials[abs(residuals(trials)).max(axis=1).argsort()[:_STARTS]]
        return any(_zero_near(residuals, start) is not None for start in starts)


def _zero_near(residuals: Any, start: np.ndarray) -> np.ndarray | None:
    from scipy.optimize import least_squares  # here, since the import would slow every other command

    if abs(residuals(start)).max() < np.finfo(float).eps:
        return start
    tightest = dict.fromkeys(("xtol", "ftol"), np.finfo(float).eps)
    fit = least_squares(lambda x: residuals(x)[0], start, bounds=(0, 1), method="dogbox", gtol=None, **tightest)
    return fit.x if abs(fit.fun).max() < _FOUND else None


def _simple_numbers(value: float) -> list[sp.Expr]:
    """Return the nearest simple fraction, fraction of π, and root of a fraction."""

    def fraction(number: float) -> sp.Rational:
        return sp.Rational(number).limit_denominator(_LARGEST_DENOMINATOR)

    return [fraction(value), fraction(value / np.pi) * sp.pi, int(np.sign(value)) * sp.sqrt(fraction(value**2))]
