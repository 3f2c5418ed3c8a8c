"""Derivatives of routines, step by step, so that they keep the digits that the steps were arranged to keep."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import sympy as sp

from .routine import Builder, Routine, nested_terms, terms_of

_LONG_POLYNOMIAL = 40  # operations; the product rule takes long on more, and always loses


def total_slopes(
    value: sp.Expr, variables: Sequence[sp.Symbol], known: Mapping[sp.Symbol, Sequence[sp.Expr]]
) -> list[sp.Expr]:
    """The chain rule. `known` gives the slopes of the symbols that depend on the variables."""
    return [
        sp.diff(value, variable) + sum(sp.diff(value, symbol) * slopes[place] for symbol, slopes in known.items())
        for place, variable in enumerate(variables)
    ]


def _assigned_once(routine: Routine) -> Routine:
    """Numbers the names that the routine uses more than once."""
    counts, seen = Counter(symbol for symbol, _ in routine.steps), Counter[sp.Symbol]()
    steps = Builder()
    current: dict[sp.Symbol, sp.Symbol] = {}
    for symbol, value in routine.steps:
        seen[symbol] += 1
        name = f"{symbol}_{seen[symbol]}" if counts[symbol] > 1 else symbol.name
        current[symbol] = steps.let(name, value.xreplace(current))
    results = (result.xreplace(current) for result in routine.results)
    return steps.routine(routine.name, routine.summary, routine.arguments, *results)


def _slope(value: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """The product rule bloats a nested polynomial, so that is differentiated by its terms, and nested afresh."""
    symbols, size = sorted(value.free_symbols, key=str), sp.count_ops(value)
    is_polynomial = value.is_polynomial(*symbols)
    if size < _LONG_POLYNOMIAL or not is_polynomial:
        slope = sp.diff(value, symbol)
        if sp.count_ops(slope) <= size or not is_polynomial:
            return slope
    place, terms = symbols.index(symbol), {}
    for powers, coefficient in terms_of(value, symbols).items():
        if powers[place]:
            terms[(*powers[:place], powers[place] - 1, *powers[place + 1 :])] = powers[place] * coefficient
    return nested_terms(terms, symbols)


def with_slopes(
    routine: Routine, variables: Sequence[sp.Symbol], count: int | None = None, divisors: Collection[sp.Symbol] = ()
) -> Routine:
    """Each of the first `count` results, followed by its slopes along the variables; then the other results.

    A result's slope by each step is passed back from the last step to the first.
    `divisors` are steps that are never 0. A product of those has the cheaper slope of the product over each factor.
    """
    routine = _assigned_once(routine)
    steps = Builder()
    steps.steps += routine.steps
    calls = {value: symbol for symbol, value in routine.steps if isinstance(value, sp.Function)}
    dependent = set(variables)
    for symbol, value in routine.steps:
        if value.free_symbols & dependent:
            dependent.add(symbol)

    def calling_once(value: sp.Expr) -> sp.Expr:
        for call in sorted(value.atoms(sp.Function) - calls.keys(), key=str):
            calls[call] = steps.let(f"{call.func.__name__.strip('_')}_{len(calls)}", call)
        return value.xreplace(calls)

    def pass_back(value: sp.Expr, factor: sp.Expr, shares: dict[sp.Symbol, sp.Expr]) -> None:
        for symbol in sorted(value.free_symbols & dependent, key=str):
            shares[symbol] = shares.get(symbol, 0) + factor * calling_once(_slope(value, symbol))

    differentiated = routine.results[:count]
    results: list[sp.Expr] = []
    for number, result in enumerate(differentiated):
        shares: dict[sp.Symbol, sp.Expr] = {}
        pass_back(result, sp.S.One, shares)
        for symbol, value in reversed(routine.steps):
            if (share := shares.get(symbol, sp.S.Zero)) != 0:
                factor = share if share.is_Atom else steps.let(f"by{number or ''}_{symbol}", share)
                if value.is_Add or not value.free_symbols or not value.free_symbols <= set(divisors):
                    pass_back(value, factor, shares)
                    continue
                whole = steps.let(f"by{number or ''}_log_{symbol}", factor * symbol)
                for base, power in value.as_coeff_Mul()[1].as_powers_dict().items():
                    shares[base] = (shares.get(base, 0) * base + power * whole) / base  # one division for all
        results += [result, *(shares.get(variable, sp.S.Zero) for variable in variables)]
    summary = f"As {routine.name}, with slopes along {', '.join(map(str, variables))} after each value."
    others = routine.results[len(differentiated) :]
    return steps.routine(f"{routine.name}_slopes", summary, routine.arguments, *results, *others)
