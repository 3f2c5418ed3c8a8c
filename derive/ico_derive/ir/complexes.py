"""Lowering of complex arithmetic to real arithmetic, since the backends vectorise only real numbers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from .kernel import KernelBuilder, Rows
from .routine import Builder, Routine, reals

# SymPy's own would vanish, as a step's symbol counts as real until it is split.
conjugate = sp.Function("conjugate_of")


def part_symbols(names: Iterable[object]) -> tuple[sp.Symbol, ...]:
    """Return symbols for the real and the imaginary part of each name, in turn."""
    return reals(" ".join(f"{name}_re {name}_im" for name in names))


def joined(parts: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Combine alternating real and imaginary parts into complex numbers."""
    listed = list(parts)
    return [real + sp.I * imaginary for real, imaginary in zip(listed[::2], listed[1::2])]


def split(value: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the real and the imaginary part of an expression."""
    if isinstance(value, sp.Piecewise):
        (first, condition), (second, _) = value.args
        real, imaginary = (sp.Piecewise((a, condition), (b, True)) for a, b in zip(split(first), split(second)))
        return real, imaginary
    return sp.expand(value.replace(conjugate, sp.conjugate), power_base=False).as_real_imag()


def lowered_to_real(routine: Routine) -> Routine:
    """Split each argument and result of a routine into its real and imaginary parts.

    Each step is multiplied out, so keep the steps short.
    """
    arguments = part_symbols(routine.arguments)
    values = dict(zip(routine.arguments, joined(arguments)))
    steps = Builder()
    for number, (symbol, value) in enumerate(routine.steps):
        parts = zip(part_symbols([f"{symbol}{number}"]), split(value.xreplace(values)))
        (values[symbol],) = joined(part if part.is_Atom else steps.let(name.name, part) for name, part in parts)
    results = (part for result in routine.results for part in split(result.xreplace(values)))
    return steps.routine(routine.name, routine.summary, arguments, *results)


@dataclass(frozen=True)
class NumberBuilder:
    """A kernel builder that works in real or in complex numbers. It stores a complex number as two real ones."""

    steps: KernelBuilder
    is_complex: bool

    def names(self, names: Iterable[Any]) -> list[Any]:
        return list(part_symbols(names) if self.is_complex else names)

    def parts(self, values: Iterable[Any]) -> list[Any]:
        return [part for value in values for part in (split(sp.S(value)) if self.is_complex else [value])]

    def _joined(self, parts: Iterable[sp.Expr]) -> list[sp.Expr]:
        return joined(parts) if self.is_complex else list(parts)

    def rows(self, name: str, count: sp.Expr) -> list[Rows]:
        return [Rows(str(part_name), count) for part_name in self.names([name])]

    def lets(self, names: Iterable[str], values: Iterable[sp.Expr]) -> list[sp.Expr]:
        return self._joined(self.steps.lets(self.names(names), self.parts(values)))

    def apply(self, names: Iterable[str], routine: Routine, *arguments: sp.Expr) -> list[sp.Expr]:
        return self._joined(self.steps.apply(self.names(names), routine, *self.parts(arguments)))

    def load(self, name: str, rows: Sequence[Rows], index: sp.Expr) -> sp.Expr:
        return self._joined(
            self.steps.load(str(part), part_rows, index) for part, part_rows in zip(self.names([name]), rows)
        )[0]

    def store(self, rows: Sequence[Rows], index: sp.Expr, value: Any) -> None:
        for part_rows, part in zip(rows, self.parts([value])):
            self.steps.store(part_rows, index, part)

    def squared_length(self, vector: Iterable[sp.Expr]) -> sp.Expr:
        return sum(part**2 for part in self.parts(vector))
