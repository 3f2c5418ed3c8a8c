"""A printer of SymPy expressions that keeps their grouping. A backend changes only the spelling."""

from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from .text import literal

LIBRARY_FUNCTIONS = {"rint", "minimum", "maximum", "sqrt", "nan", "conjugate"}
LIBRARY_FUNCTIONS |= {"exp", "log", "sin", "cos", "tan", "asin", "acos", "atan"}


class Printer(StrPrinter):
    """A printer for Python on NumPy arrays. `spellings` replaces some symbols, for example by an array element."""

    def __init__(self, spellings: Mapping[sp.Symbol, str] | None = None) -> None:
        super().__init__()
        self.spellings = spellings or {}

    def __call__(self, value: Any) -> str:
        return str(self.doprint(sp.S(value)))

    def function(self, name: str) -> str:
        return f"np.{name}" if name in LIBRARY_FUNCTIONS else name

    def select(self, test: str, value: str, otherwise: str) -> str:
        return f"np.where({test}, {value}, {otherwise})"

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        return f"{self.parenthesize(base, PRECEDENCE['Pow'])}**{self.parenthesize(exponent, PRECEDENCE['Pow'])}"

    def _print(self, expr: Any, **settings: Any) -> str:
        if isinstance(expr, sp.Expr) and expr.is_number and not expr.is_Integer:
            return self.function("nan") if expr is sp.nan else literal(expr)
        return super()._print(expr, **settings)

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return self.spellings.get(expr, expr.name)

    def _as_ordered_terms(self, expr: sp.Add, order: str | None = None) -> list[sp.Expr]:
        """Put a negated symbol second, since b - a rounds as -a + b does, and saves NumPy one pass."""
        first, second, *others = super()._as_ordered_terms(expr, order)
        needs_negation = (-first).is_Symbol and not (-second).is_Symbol
        return [second, first, *others] if needs_negation else [first, second, *others]

    def _print_Mul(self, expr: sp.Mul) -> str:
        constant, rest = expr.as_coeff_Mul()
        if any(factor.is_number for factor in sp.Mul.make_args(rest)):  # such as π; the general way is much slower
            numbers, others = sp.sift(expr.args, lambda factor: bool(factor.is_number), binary=True)
            constant, rest = sp.Mul(*numbers), sp.Mul(*others, evaluate=False)
        if constant.is_negative:
            positive = -constant * rest if constant == -1 else sp.Mul(-constant, rest, evaluate=False)
            return "-" + self.parenthesize(positive, PRECEDENCE["Add"])
        numerator, denominator = [] if constant == 1 else [self._print(constant)], []
        for factor in rest.as_ordered_factors():
            base, power = factor.as_base_exp()
            if power.is_negative:
                denominator.append(self.parenthesize(base**-power, PRECEDENCE["Mul"]))
            else:
                numerator.append(self.parenthesize(factor, PRECEDENCE["Mul"]))
        divisor = "*".join(denominator) if len(denominator) == 1 else f"({'*'.join(denominator)})"
        return "*".join(numerator or ["1"]) + (f"/{divisor}" if denominator else "")

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        if expr.exp.is_negative:
            return f"1/{self.parenthesize(expr.base**-expr.exp, PRECEDENCE['Mul'])}"
        if expr.exp == sp.S.Half:
            return f"{self.function('sqrt')}({self._print(expr.base)})"
        return self.power(expr.base, expr.exp)

    def _print_Relational(self, expr: sp.Rel) -> str:
        if all(symbol.name.isupper() for symbol in expr.lhs.free_symbols):  # a limit reads better on the right
            expr = expr.reversed
        return f"{self._print(expr.lhs)} {expr.rel_op} {self._print(expr.rhs)}"

    def _print_And(self, expr: sp.And) -> str:
        return " & ".join(sorted(f"({self._print(part)})" for part in expr.args))

    def _print_Piecewise(self, expr: sp.Piecewise) -> str:
        (value, condition), (otherwise, _) = expr.args
        return self.select(self._print(condition), self._print(value), self._print(otherwise))

    def _print_Function(self, expr: sp.Function) -> str:
        name = "abs" if isinstance(expr, sp.Abs) else expr.func.__name__
        return f"{self.function(name)}({self.stringify(expr.args, ', ')})"

    _print_conjugate = _print_Function
