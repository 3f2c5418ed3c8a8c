"""The symbol table of a shape's formulas: its free and fixed parameters, its constants, and the variables."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ico_common.errors import InputError, error_context
from ico_common.warning import InputWarning, warn

from ..arguments import exact_expression, three
from ..shapes.expressions import names_in
from ..shapes.parameters import Parameter, Region, by_symbol, generic_values, require_known
from ..shapes.parts import Part, Primitive
from ..shapes.shape import Shape
from ..vectors import Vector
from .tidy import with_tangents

_ANALYTIC = (sp.sin, sp.cos, sp.tan, sp.cot, sp.asin, sp.acos, sp.atan, sp.exp, sp.log)
_MARGIN = 1e-3  # of a range; at a bound itself, faces may vanish or meet


def _symbol(parameter: Parameter) -> sp.Symbol:
    """Make a parameter's symbol, with the sign that its bounds give it, so that SymPy can take it out of a root."""
    low, high = parameter.bounds
    sign = "positive" if low > 0 else "nonnegative" if low == 0 else "negative" if high < 0 else "real"
    return sp.Symbol(parameter.name, **{sign: True})


def _require_bounds(parameters: Sequence[Parameter], fixed: Mapping[str, sp.Expr]) -> None:
    """Check the fixed values. A bound that depends on a free parameter counts as the widest that it gets."""
    require_known(parameters, fixed)
    known = {parameter.symbol: fixed[parameter.name] for parameter in parameters if parameter.name in fixed}
    for fixed_parameter in (candidate for candidate in parameters if candidate.name in fixed):
        ends = zip((fixed_parameter.low, fixed_parameter.high), fixed_parameter.bounds)
        low, high = (end if end.free_symbols <= known.keys() else sp.Rational(widest) for end, widest in ends)
        replace(fixed_parameter, low=low, high=high).require_within(
            fixed[fixed_parameter.name], known, fixed_parameter.name
        )


def _unusable_defaults(parameters: Sequence[Parameter], fixed: Mapping[str, sp.Expr]) -> set[str]:
    """Find the free parameters whose defaults break a bound now that others are fixed, and warn of each."""
    values = {parameter.symbol: fixed.get(parameter.name, parameter.value) for parameter in parameters}
    unusable = set()
    for checked in parameters:
        try:
            checked.require_within(values[checked.symbol], values, checked.name)
        except InputError as error:
            involved = {
                symbol.name for symbol in sp.Tuple(checked.symbol, checked.low, checked.high).free_symbols
            } - fixed.keys()
            unusable |= involved
            warn(InputWarning(f"{error}; so there is no default for {', '.join(sorted(involved))}"))
    return unusable


def _is_bracketed(text: str) -> bool:
    """Return whether the text starts with a bracket that closes only at its end."""
    depth = 0
    for character in text[:-1]:
        depth += (character in "([") - (character in ")]")
        if depth == 0:
            return False
    return True


class Scope:
    """The meaning of each name, for a shape some of whose parameters are fixed.

    Attributes:
        meanings: By the shape file's own symbol of each parameter: its value, or its symbol in the formulas.
        free: The parameters that are left, by their symbols in the formulas.
        defaults: Their default values, by the same symbols, unless a fixed value makes one break a bound.
        generic: Values of theirs that have no special properties.
    """

    def __init__(self, shape: Shape, fixed: Mapping[str, sp.Expr]) -> None:
        parameters = shape.parameters
        _require_bounds(parameters, fixed)
        self.shape = shape
        self._fixed = {parameter.symbol: fixed[parameter.name] for parameter in parameters if parameter.name in fixed}
        self.meanings = {parameter.symbol: fixed.get(parameter.name, _symbol(parameter)) for parameter in parameters}
        self.free = {
            _symbol(parameter): replace(
                parameter, low=parameter.low.xreplace(self._fixed), high=parameter.high.xreplace(self._fixed)
            )
            for parameter in parameters
            if parameter.name not in fixed
        }
        unusable = _unusable_defaults(parameters, fixed)
        self.defaults = {
            symbol: parameter.value for symbol, parameter in self.free.items() if parameter.name not in unusable
        }
        generic = by_symbol(parameters, generic_values(parameters))
        self.generic = {symbol: generic[parameter.symbol] for symbol, parameter in self.free.items()}
        self._parameters = {symbol.name: meaning for symbol, meaning in self.meanings.items()}
        self._constants = {
            name: with_tangents(constant.xreplace(self.meanings)) for name, constant in shape.constants.items()
        }

    def of_primitive(self, primitive: Primitive) -> "Scope":
        """Return the same names for the shape that is only this primitive, unplaced and at a density of 1."""
        scope = copy.copy(self)
        scope.shape = replace(self.shape, parts=(Part(self.shape.name, primitive),), lists_parts=False)
        return scope

    def new_symbol(self, name: str) -> sp.Symbol:
        is_taken = name in self._parameters or name in self._constants
        return self.new_symbol(f"{name}0") if is_taken else sp.Symbol(name, real=True)

    @cached_property
    def ranges(self) -> dict[str, sp.Tuple]:
        """The lower bound, the parameter and the upper bound, wherever one of the three is still free."""
        every = {
            parameter.name: sp.Tuple(parameter.low, parameter.symbol, parameter.high).xreplace(self.meanings)
            for parameter in self.shape.parameters
        }
        return {name: row for name, row in every.items() if row.free_symbols}

    def evaluated(self, formulas: Sequence[sp.Expr], settings: np.ndarray) -> np.ndarray:
        """Evaluate formulas in floats, with a row for each row of values of the free parameters."""
        plain = {symbol: parameter.symbol for symbol, parameter in self.free.items()}
        return Region(tuple(self.free.values())).function(
            [sp.S(formula).xreplace(plain).n(20) for formula in formulas]
        )(settings)

    def allowed_settings(self, count: int) -> np.ndarray:
        """Sample up to `count` settings of the free parameters, strictly within the bounds."""
        if not self.free:
            return np.empty((1, 0))
        region = Region(tuple(self.free.values()))
        scattered = np.random.default_rng(0).random(region.trial_fractions().shape)
        settings = region.at_fractions(region.trial_fractions() * (1 - _MARGIN) + scattered * _MARGIN)
        rows = self.evaluated([entry for row in self.ranges.values() for entry in row], settings)
        is_allowed = (np.diff(rows.reshape(len(settings), -1, 3)) >= 0).all(axis=(1, 2))
        return settings[is_allowed][:count]

    def point(self, q: Sequence[Any] | str) -> Vector:
        """Parse a point, line or plane of q, as a user writes it."""
        if isinstance(q, str):
            q = (q.strip()[1:-1] if _is_bracketed(q.strip()) else q).split(",")
        entries = three("q", q)
        point = tuple(map(self._component, entries))
        self._warn_of_taken_name(entries)
        for call in sp.Tuple(*point).atoms(sp.Function):
            if not isinstance(call, _ANALYTIC):  # one generic value could not stand for all
                raise InputError(f"q cannot hold {call.func.__name__}; give each case by itself")
        return point

    def _warn_of_taken_name(self, entries: Sequence[Any]) -> None:
        """Warn if a text such as "0, 0, t" names a parameter, since the user probably means a variable."""
        texts = [entry.strip().lstrip("+-") for entry in entries if isinstance(entry, str)]
        for name in sorted(set(texts) & {*self._parameters, *self._constants}):
            kind = "parameter" if name in self._parameters else "constant"
            warn(
                InputWarning(
                    f"q: {name} is a {kind} of the shape, and stands for that; for a variable, choose another name"
                )
            )

    def _component(self, entry: Any) -> sp.Expr:
        """Parse one component. A name means the parameter of that name, if any, and in a text also a constant."""
        with error_context("q"):
            names = set(names_in(entry)) - {"pi"} if isinstance(entry, str) else set()
        meanings = {name: self._constants.get(name, sp.Symbol(name, real=True)) for name in names}
        value = exact_expression("q", entry, meanings)
        return value.xreplace({symbol: self._parameters.get(symbol.name, symbol) for symbol in value.free_symbols})
