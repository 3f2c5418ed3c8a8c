"""Running error analysis: a bound of first order on the rounding error of a routine."""

from collections.abc import Mapping

import sympy as sp

from .routine import Routine

UNIT_ROUNDOFF = sp.Integer(2) ** -53


def _magnitude(value: sp.Expr) -> sp.Expr:
    return abs(value) if value.is_number else sp.Abs(value, evaluate=False)


def _error(value: sp.Expr, errors: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Bound the error in units of the roundoff. `errors` holds the bound of each symbol that is not exact."""
    if value.is_Symbol or value.is_Integer:
        return errors.get(value, sp.S.Zero)
    if value.is_number:
        return _magnitude(value)
    if isinstance(value, sp.Piecewise):
        return sp.Piecewise(*((_error(piece, errors), condition) for piece, condition in value.args))
    if value.is_Add:
        return sp.Add(*(_error(term, errors) + _magnitude(term) for term in value.args))
    if value.is_Mul:
        magnitudes = [_magnitude(factor) for factor in value.args]
        inherited = (
            _error(factor, errors) * sp.Mul(*magnitudes[:k], *magnitudes[k + 1 :])
            for k, factor in enumerate(value.args)
        )
        return sp.Add(*inherited, len(magnitudes) * sp.Mul(*magnitudes))
    if isinstance(value, sp.exp):
        return _magnitude(value) * (1 + _error(value.args[0], errors))
    base, power = value.args
    assert value.is_Pow and power.is_Rational, f"no rule for the rounding error of {value}"
    return abs(power) * (_magnitude(base) ** (power - 1) * _error(base, errors) + _magnitude(value))


def error_bound(routine: Routine) -> Routine:
    """Make the routine that bounds the error of another's one result. The arguments count as exact."""
    steps, errors = [], dict[sp.Symbol, sp.Expr]()
    for symbol, value in routine.steps:
        steps.append((symbol, value))
        if not value.is_Relational:
            steps.append((sp.Symbol(f"{symbol}_error", nonnegative=True), _error(value, errors)))
            errors[symbol] = steps[-1][0]
    (result,) = routine.results
    bound, summary = UNIT_ROUNDOFF * _error(result, errors), f"Bound the error of `{routine.name}`."
    return Routine(f"{routine.name}_error", summary, routine.arguments, tuple(steps), (bound,))
