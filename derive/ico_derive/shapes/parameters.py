"""A shape's parameters, and the region that their bounds enclose. A bound may depend on earlier parameters."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ico_common.errors import InputError
from ico_common.text import in_full, suggestion

from ..vectors import Vector
from .abbreviations import as_steps

MAX_PARAMETERS = 12
BOUND_SLACK = 1e-14  # of a bound; two ways to compute one number, such as pi/6, differ by a few units in the last place
ROUNDING = 1e-12  # of a usual value; what is smaller counts as 0
_LARGEST = 1e100
_DIGITS = 40
_STEPS = 257  # along each parameter
_SCATTERED = 1500  # settings within the range
_LONGEST_FACTORED = 200  # operations; more would take long to factorise
_BATCHES = 24  # so that a bad range is refused after part of the work
_HALVINGS = 40

Test = Callable[[np.ndarray], Any]  # from rows of settings to a flag for each


@dataclass(frozen=True)
class Parameter:
    name: str
    value: sp.Expr
    low: sp.Expr
    high: sp.Expr
    widest: tuple[float, float] | None = None  # the range over all settings, if a bound depends on other parameters

    @property
    def symbol(self) -> sp.Symbol:
        return sp.Symbol(self.name)

    @property
    def has_moving_bound(self) -> bool:
        return bool(self.low.free_symbols or self.high.free_symbols)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.widest or (_rounded(self.low), _rounded(self.high))

    @property
    def numbers(self) -> tuple[float, float, float]:
        """The value and its bounds, rounded as the generated code has them."""
        return _rounded(self.value), *self.bounds

    def require_within(self, value: sp.Expr, others: Mapping[sp.Symbol, sp.Expr], subject: str) -> None:
        low, high = (_rounded(bound.xreplace(others)) for bound in (self.low, self.high))
        below, above = (BOUND_SLACK * (abs(end) + abs(widest)) for end, widest in zip((low, high), self.bounds))
        if not low - below <= _rounded(value) <= high + above:
            followed = sorted(self.low.free_symbols | self.high.free_symbols, key=str)
            context = ", ".join(f"{symbol} = {in_full(_rounded(others[symbol]))}" for symbol in followed)
            limits = f"from {in_full(low)} to {in_full(high)}" + f" at {context}" * bool(context)
            raise InputError(f"{subject} must be {limits}, not {in_full(_rounded(value))}")


def _rounded(value: sp.Expr) -> float:
    return float(value.n(_DIGITS))


def exact_at_fractions(parameters: Sequence[Parameter], fractions: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Return the values that lie these fractions of the way from each lower bound to the upper."""
    known: dict[sp.Symbol, sp.Expr] = {}
    for parameter, fraction in zip(parameters, fractions):
        value = (parameter.low + (parameter.high - parameter.low) * fraction).xreplace(known)
        known[parameter.symbol] = value if value.is_Rational else sp.Rational(str(value.n(_DIGITS)))
    return list(known.values())


def generic_values(parameters: Sequence[Parameter], variety: int = 0) -> list[sp.Expr]:
    """Return values in the range that are so far from any simple number that what holds there holds for all."""
    return exact_at_fractions(parameters, (generic_fraction(k + MAX_PARAMETERS * variety) for k in itertools.count()))


def generic_fraction(number: int) -> sp.Rational:
    """Return a fraction between 1/4 and 3/4 that has no simple relation to that of another number."""
    fraction = sp.Rational(str(sp.sqrt(sp.prime(2 + number)).n(30))) % 1
    return (1 + 2 * fraction) / 4


def by_symbol(parameters: Sequence[Parameter], values: Iterable[sp.Expr | float]) -> dict[sp.Symbol, sp.Expr]:
    """Pair each parameter's symbol with its exact value. A float means its binary value."""
    exact = (sp.Rational(value) if isinstance(value, float) else sp.S(value) for value in values)
    return dict(zip((parameter.symbol for parameter in parameters), exact))


def substituted(vectors: Iterable[Vector], known: Mapping[sp.Symbol, sp.Expr]) -> list[Vector]:
    return [tuple(entry.xreplace(known) for entry in vector) for vector in vectors]


def require_known(parameters: Sequence[Parameter], names: Iterable[str]) -> None:
    known = [parameter.name for parameter in parameters]
    for name in names:
        if name not in known:
            hint = suggestion(str(name), known) if known else "the shape has none"
            raise InputError(f"unknown parameter {name!r}; {hint}")


def checked_values(parameters: Sequence[Parameter], given: Mapping[str, sp.Expr]) -> list[sp.Expr]:
    """Check the given values against their bounds, and add the defaults of the other parameters."""
    require_known(parameters, given)
    values = [given.get(parameter.name, parameter.value) for parameter in parameters]
    for checked, value in zip(parameters, values):
        checked.require_within(value, by_symbol(parameters, values), checked.name)
    return values


def _steps(expressions: Sequence[sp.Expr]) -> tuple[list[Any], list[sp.Expr]]:
    """Return the abbreviations and then the common subexpressions, as `lambdify` takes them."""
    named, short = as_steps([sp.S(expression) for expression in expressions])
    common, results = sp.cse(short, symbols=sp.numbered_symbols("common", sp.Dummy))
    return [*named, *common], results


@dataclass(frozen=True)
class Region:
    """The allowed settings of the parameters, in floats. A setting's fractions run from 0 to 1 between the bounds."""

    parameters: tuple[Parameter, ...]

    def function(self, expressions: Sequence[sp.Expr]) -> Callable[[np.ndarray], np.ndarray]:
        """Compile expressions into a function from rows of settings to rows of values."""
        symbols = [parameter.symbol for parameter in self.parameters]
        compiled = sp.lambdify(symbols, list(expressions), [np], dummify=True, cse=_steps)

        def evaluate(settings: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                values = compiled(*settings.T)
            return np.column_stack([np.broadcast_to(np.asarray(value, float), len(settings)) for value in values])

        return evaluate

    @cached_property
    def _bounds(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        return [self.function([parameter.low.n(_DIGITS), parameter.high.n(_DIGITS)]) for parameter in self.parameters]

    def at_fractions(self, fractions: np.ndarray) -> np.ndarray:
        settings = np.zeros(fractions.shape)
        for index, bounds in enumerate(self._bounds):
            low, high = bounds(settings).T
            settings[:, index] = low * (1 - fractions[:, index]) + high * fractions[:, index]
        return settings

    @cached_property
    def defaults(self) -> np.ndarray:
        return np.array([parameter.numbers[0] for parameter in self.parameters])

    @cached_property
    def default_fractions(self) -> np.ndarray:
        ranges = (bounds(self.defaults[None])[0] for bounds in self._bounds)
        fractions = [(value - low) / ((high - low) or 1) for value, (low, high) in zip(self.defaults, ranges)]
        return np.clip(fractions, 0, 1)

    @cached_property
    def generic(self) -> np.ndarray:
        """A generic setting, as one row."""
        return self.at_fractions(self._generic_fractions[None])

    @cached_property
    def _generic_fractions(self) -> np.ndarray:
        return np.array([generic_fraction(number) for number in range(len(self.parameters))], float)

    def trial_fractions(self, count: int = _SCATTERED) -> np.ndarray:
        """Sample the range: the defaults, its corners, scattered points, and a line along each parameter."""
        size = len(self.parameters)
        corners = np.array(list(itertools.product((0.0, 1.0), repeat=size)))
        scattered = np.random.default_rng(0).random((count, size))
        steps = np.linspace(0, 1, _STEPS)[:, None]
        lines = [np.where(axis, steps, self.default_fractions) for axis in np.eye(size, dtype=bool)]
        return np.vstack([self.default_fractions[None], corners, scattered, *lines])

    def refuse_where(self, fails: Test, cause: str, count: int = _SCATTERED) -> None:
        """Refuse a range that holds a bad setting, and name the parameter and the value where it turns bad."""

        def fails_at(fractions: np.ndarray) -> np.ndarray:
            return fails(self.at_fractions(np.atleast_2d(fractions)))

        good = self._generic_fractions
        if fails_at(good)[0]:
            raise InputError(cause + " within the range of the parameters" * bool(self.parameters))
        if not self.parameters:
            return
        batches = np.array_split(self.trial_fractions(count), _BATCHES)
        bad = next((batch[found][0] for batch in batches if (found := fails_at(batch)).any()), None)
        if bad is None:
            return
        for index, parameter in enumerate(self.parameters):
            moved = np.where(np.arange(len(good)) == index, bad, good)
            if fails_at(moved)[0]:
                for _ in range(_HALVINGS):
                    middle = (good + moved) / 2
                    good, moved = (good, middle) if fails_at(middle)[0] else (middle, moved)
                raise InputError(
                    f"parameters.{parameter.name}: {cause} {self._describe(index, moved)}; narrow the range"
                )
            good = moved

    def _describe(self, index: int, fractions: np.ndarray) -> str:
        parameter, setting = self.parameters[index], self.at_fractions(fractions[None])[0]
        span = parameter.bounds[1] - parameter.bounds[0]
        value = round(setting[index] / span, 5) * span + 0.0  # so that what is all but 0 reads as 0
        others = [
            f"{other.name} = {entry:.4g}" for other, entry in zip(self.parameters, setting) if other is not parameter
        ]
        return f"near {parameter.name} = {value:.4g}" + f" (with {', '.join(others)})" * bool(others)

    def require_smooth(self, expressions: Sequence[sp.Expr]) -> None:
        """Require that the expressions and their derivatives are real and finite over the whole range."""
        every = sp.Tuple(*expressions)
        powers = [power for power in every.atoms(sp.Pow) if power.free_symbols]
        roots = {power.base for power in powers if not power.exp.is_Integer}
        divisors = {power.base for power in powers if power.exp < 0}
        touching = {factor for base in roots | divisors for factor in _repeated_factors(base)}
        self._require_somewhere_positive(roots, "the number under a root is negative; for cbrt(u), write -cbrt(-u)")
        self._require_signs(roots, divisors | touching, "a divisor, or a number under a root, reaches 0")
        logarithms = {call.args[0] for call in every.atoms(sp.log) if call.free_symbols}
        self._require_somewhere_positive(logarithms, "the argument of log is negative")
        self._require_signs(logarithms, set(), "the argument of log reaches 0")
        inverses = {1 - call.args[0] ** 2 for call in every.atoms(sp.asin, sp.acos) if call.free_symbols}
        self._require_somewhere_positive(inverses, "the argument of asin or acos is outside -1 to 1")
        self._require_signs(inverses, set(), "the argument of asin or acos reaches 1 or -1")
        if exponentials := sorted((call for call in every.atoms(sp.exp) if call.free_symbols), key=str):
            evaluate = self.function(exponentials)
            self.refuse_where(lambda settings: ~(evaluate(settings) < _LARGEST).all(axis=1), "exp passes 1e100")

    def _require_somewhere_positive(self, values: set[sp.Expr], cause: str) -> None:
        """Refuse a number that is negative over the whole range, for which the message that it reaches 0 is wrong."""
        if not values:
            return
        evaluate = self.function(list(values))
        if (evaluate(self.generic) < 0).any() and (evaluate(self.at_fractions(self.trial_fractions())) < 0).all(
            axis=0
        ).any():
            raise InputError(cause)

    def _require_signs(self, positive: set[sp.Expr], nonzero: set[sp.Expr], cause: str) -> None:
        watched = sorted(positive | nonzero, key=str)
        if not watched:
            return
        evaluate = self.function(watched)
        usual = evaluate(self.generic)[0]
        signs = np.where([value in positive for value in watched], 1, np.sign(usual))
        self.refuse_where(lambda settings: ~(signs * evaluate(settings) > ROUNDING * abs(usual)).all(axis=1), cause)


def _repeated_factors(value: sp.Expr) -> list[sp.Expr]:
    """List the repeated factors. A square keeps its sign at a zero, so only its factor shows that zero."""
    if sp.count_ops(value) > _LONGEST_FACTORED:
        return []
    try:
        factors = sp.sqf_list(value.as_numer_denom()[0])[1]
    except sp.PolynomialError:
        return []
    return [factor for factor, power in factors if power > 1 and factor.free_symbols]


def placed_after(above: Sequence[Parameter], parameter: Parameter) -> Parameter:
    """Check a parameter's bounds at all settings of those above it, and return it with its widest range."""
    if parameter.has_moving_bound:
        region = Region(tuple(above))
        region.require_smooth([parameter.low, parameter.high])
        bounds = region.function([parameter.low, parameter.high])
        lows, highs = bounds(region.at_fractions(region.trial_fractions())).T
        parameter = replace(parameter, widest=(float(lows.min()), float(highs.max())))
        allowance = BOUND_SLACK * max(map(abs, parameter.bounds))
        region.refuse_where(lambda settings: np.diff(bounds(settings))[:, 0] < -allowance, "min passes max")
    low, high = parameter.bounds
    if not -_LARGEST < low < high < _LARGEST:
        raise InputError(f"min ({in_full(low)}) must be less than max ({in_full(high)}), and both within 1e100")
    parameter.require_within(parameter.value, by_symbol(above, (other.value for other in above)), "value")
    return parameter
