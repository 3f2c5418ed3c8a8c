"""Reverse-mode automatic differentiation of routines.

It works step by step, so the derivatives keep the accuracy that the steps were arranged for.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import sympy as sp

from .routine import Builder, Routine, nested_terms, terms_of

_LONG_POLYNOMIAL = 40  # operations; the product rule takes long on more, and always loses


def total_derivatives(
    value: sp.Expr, variables: Sequence[sp.Symbol], known: Mapping[sp.Symbol, Sequence[sp.Expr]]
) -> list[sp.Expr]:
    """Differentiate by the chain rule. `known` holds the derivatives of the symbols that depend on the variables."""
    return [
        sp.diff(value, variable)
        + sum(sp.diff(value, symbol) * derivatives[index] for symbol, derivatives in known.items())
        for index, variable in enumerate(variables)
    ]


def _in_ssa_form(routine: Routine) -> Routine:
    """Convert a routine to static single assignment form, by numbering the names that it uses again."""
    counts, seen = Counter(symbol for symbol, _ in routine.steps), Counter[sp.Symbol]()
    steps = Builder()
    current: dict[sp.Symbol, sp.Symbol] = {}
    for symbol, value in routine.steps:
        seen[symbol] += 1
        name = f"{symbol}_{seen[symbol]}" if counts[symbol] > 1 else symbol.name
        current[symbol] = steps.let(name, value.xreplace(current))
    results = (result.xreplace(current) for result in routine.results)
    return steps.routine(routine.name, routine.summary, routine.arguments, *results)


def _derivative(value: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """Differentiate one step. The product rule bloats a nested polynomial, so that is differentiated term by term."""
    symbols, size = sorted(value.free_symbols, key=str), sp.count_ops(value)
    is_polynomial = value.is_polynomial(*symbols)
    if size < _LONG_POLYNOMIAL or not is_polynomial:
        derivative = sp.diff(value, symbol)
        if sp.count_ops(derivative) <= size or not is_polynomial:
            return derivative
    index, terms = symbols.index(symbol), {}
    for powers, coefficient in terms_of(value, symbols).items():
        if powers[index]:
            terms[(*powers[:index], powers[index] - 1, *powers[index + 1 :])] = powers[index] * coefficient
    return nested_terms(terms, symbols)


def with_derivatives(
    routine: Routine, variables: Sequence[sp.Symbol], count: int | None = None, divisors: Collection[sp.Symbol] = ()
) -> Routine:
    """Return a routine that gives each of the first `count` results with its derivatives, and then the others.

    The adjoint of each step is propagated from the last step to the first. `divisors` are steps that are never 0. The
    derivative of a product of those is the product over a factor, which is cheaper.
    """
    routine = _in_ssa_form(routine)
    steps = Builder()
    steps.steps += routine.steps
    calls = {value: symbol for symbol, value in routine.steps if isinstance(value, sp.Function)}
    dependent = set(variables)
    for symbol, value in routine.steps:
        if value.free_symbols & dependent:
            dependent.add(symbol)

    def with_calls_hoisted(value: sp.Expr) -> sp.Expr:
        for call in sorted(value.atoms(sp.Function) - calls.keys(), key=str):
            calls[call] = steps.let(f"{call.func.__name__.strip('_')}_{len(calls)}", call)
        return value.xreplace(calls)

    def propagate(value: sp.Expr, factor: sp.Expr, adjoints: dict[sp.Symbol, sp.Expr]) -> None:
        for symbol in sorted(value.free_symbols & dependent, key=str):
            adjoints[symbol] = adjoints.get(symbol, 0) + factor * with_calls_hoisted(_derivative(value, symbol))

    differentiated = routine.results[:count]
    results: list[sp.Expr] = []
    for number, result in enumerate(differentiated):
        adjoints: dict[sp.Symbol, sp.Expr] = {}
        propagate(result, sp.S.One, adjoints)
        for symbol, value in reversed(routine.steps):
            if (adjoint := adjoints.get(symbol, sp.S.Zero)) != 0:
                factor = adjoint if adjoint.is_Atom else steps.let(f"by{number or ''}_{symbol}", adjoint)
                if value.is_Add or not value.free_symbols or not value.free_symbols <= set(divisors):
                    propagate(value, factor, adjoints)
                    continue
                whole = steps.let(f"by{number or ''}_log_{symbol}", factor * symbol)
                for base, power in value.as_coeff_Mul()[1].as_powers_dict().items():
                    adjoints[base] = (adjoints.get(base, 0) * base + power * whole) / base  # one division for all
        results += [result, *(adjoints.get(variable, sp.S.Zero) for variable in variables)]
    summary = f"As {routine.name}, with derivatives by {', '.join(map(str, variables))} after each value."
    others = routine.results[len(differentiated) :]
    return steps.routine(f"{routine.name}_derivatives", summary, routine.arguments, *results, *others)
