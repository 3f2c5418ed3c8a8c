"""Routines in complex numbers, recast in real ones, since the backends vectorise only those."""

from collections.abc import Iterable

import sympy as sp

from .routine import Builder, Routine, reals

# SymPy's own would vanish, as a step's symbol counts as real until it is split.
conjugate = sp.Function("conjugate_of")


def halves(names: Iterable[object]) -> tuple[sp.Symbol, ...]:
    """The real and the imaginary part of each."""
    return reals(" ".join(f"{name}_re {name}_im" for name in names))


def joined(parts: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Complex numbers, from their parts in turn."""
    listed = list(parts)
    return [real + sp.I * imaginary for real, imaginary in zip(listed[::2], listed[1::2])]


def split(value: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    if isinstance(value, sp.Piecewise):
        (first, condition), (second, _) = value.args
        real, imaginary = (sp.Piecewise((a, condition), (b, True)) for a, b in zip(split(first), split(second)))
        return real, imaginary
    return sp.expand(value.replace(conjugate, sp.conjugate), power_base=False).as_real_imag()


def in_parts(routine: Routine) -> Routine:
    """Each argument and result becomes its real and its imaginary part. A step is multiplied out, so keep it short."""
    arguments = halves(routine.arguments)
    values = dict(zip(routine.arguments, joined(arguments)))
    steps = Builder()
    for number, (symbol, value) in enumerate(routine.steps):
        parts = zip(halves([f"{symbol}{number}"]), split(value.xreplace(values)))
        (values[symbol],) = joined(part if part.is_Atom else steps.let(name.name, part) for name, part in parts)
    results = (part for result in routine.results for part in split(result.xreplace(values)))
    return steps.routine(routine.name, routine.summary, arguments, *results)
