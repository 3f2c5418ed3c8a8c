"""Prints routines and tables as Python. The text is the same for NumPy and for Numba."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.printing.str import StrPrinter

from ..kernels.routine import Routine

WIDTH = 108
_NUMPY_FUNCTIONS = {"rint", "copysign", "minimum", "maximum", "exp", "sin", "cos", "sqrt"}


def literal(value: Any) -> str:
    """A correctly rounded float64 (or complex128) literal; whole numbers and containers stay as they are."""
    if isinstance(value, int | str):
        return repr(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{literal(key)}: {literal(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, tuple):
        return f"({', '.join(map(literal, value))}{',' * (len(value) == 1)})"
    if isinstance(value, Iterable):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, sp.Expr):
        real, imaginary = (float(part) for part in value.n(40).as_real_imag())
    else:
        real, imaginary = float(mp.re(value)), float(mp.im(value))
    if imaginary:
        return f"({real!r}{imaginary:+}j)" if real else f"{imaginary!r}j"
    return repr(real + 0.0)


def wrapped(text: str, indent: int) -> list[str]:
    margin = " " * indent
    return textwrap.wrap(
        text,
        WIDTH,
        initial_indent=margin,
        subsequent_indent=margin,
        break_long_words=False,
        break_on_hyphens=False,
    )


def table(rows: Iterable[Any]) -> str:
    """A list or dict literal over several lines, never breaking a row that fits on one."""
    if isinstance(rows, Mapping):
        opening, closing, entries = "{", "}", [f"{literal(key)}: {literal(value)}," for key, value in rows.items()]
    else:
        opening, closing, entries = "[", "]", [f"{literal(row)}," for row in rows]
    lines = [opening]
    for text in entries:
        if len(lines[-1]) + len(text) < WIDTH and len(lines) > 1:
            lines[-1] += " " + text
        else:
            lines += wrapped(text, 4)
    return "\n".join([*lines, closing])


def comment(text: str) -> str:
    """Any text as comment lines; control characters cannot end them."""
    plain = "".join(character if character.isprintable() else " " for character in text)
    plain = re.sub("coding(?=[:=])", "coding ", plain)  # or Python would read it as the file's encoding
    return "\n".join(f"# {line}" for line in textwrap.wrap(plain, WIDTH - 2, break_on_hyphens=False))


class _Printer(StrPrinter):
    def _print(self, expr: Any, **settings: Any) -> str:
        if isinstance(expr, sp.Expr) and not expr.free_symbols and not expr.is_Integer and expr.is_number:
            return literal(expr)
        return super()._print(expr, **settings)

    def _print_Mul(self, expr: sp.Mul) -> str:
        constant, rest = expr.as_independent(*expr.free_symbols, as_Add=False)
        if constant.is_negative:
            return "-" + self.parenthesize(
                -constant * rest if constant == -1 else sp.Mul(-constant, rest, evaluate=False), 45
            )
        above, below = [] if constant == 1 else [self._print(constant)], []
        for factor in rest.as_ordered_factors():
            base, power = factor.as_base_exp()
            if power.is_negative:
                below.append(self.parenthesize(base**-power, 50))
            else:
                above.append(self.parenthesize(factor, 50))
        divisor = "*".join(below) if len(below) == 1 else f"({'*'.join(below)})"
        return "*".join(above or ["1"]) + (f"/{divisor}" if below else "")

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        if expr.exp.is_negative:
            return f"1/{self.parenthesize(expr.base**-expr.exp, 50)}"
        if expr.exp == sp.S.Half:
            return f"np.sqrt({self._print(expr.base)})"
        return f"{self.parenthesize(expr.base, 60)}**{self.parenthesize(expr.exp, 60)}"

    def _print_Piecewise(self, expr: sp.Piecewise) -> str:
        (value, condition), (otherwise, _) = expr.args
        test = f"{self._print(condition.lhs)} {condition.rel_op} {self._print(condition.rhs)}"
        return f"np.where({test}, {self._print(value)}, {self._print(otherwise)})"

    def _print_Abs(self, expr: sp.Abs) -> str:
        return f"abs({self._print(expr.args[0])})"

    def _print_Function(self, expr: sp.Function) -> str:
        name = expr.func.__name__
        return f"{'np.' * (name in _NUMPY_FUNCTIONS)}{name}({self.stringify(expr.args, ', ')})"


def latex(value: sp.Expr) -> str:
    names = {s: f"q_{s.name[1]}" for s in value.free_symbols if s.name in ("qx", "qy", "qz")}
    return str(sp.latex(value, symbol_names=names))


def expression(value: sp.Expr) -> str:
    return _Printer().doprint(value)


def _statement(start: str, code: str) -> list[str]:
    if len(line := f"    {start} {code}") <= WIDTH:
        return [line]
    glued = code.replace(" + ", " +\0").replace(" - ", " -\0")
    return [f"    {start} (", *(line.replace("\0", " ") for line in wrapped(glued, 8)), "    )"]


def function(routine: Routine) -> str:
    arguments = ", ".join(f"{argument}:\0_Values" for argument in routine.arguments)
    head = [f"def {routine.name}({arguments}) -> _Values:"]
    if len(head[0]) > WIDTH:
        head = [f"def {routine.name}(", *wrapped(arguments, 4), ") -> _Values:"]
    lines = [line.replace("\0", " ") for line in head] + wrapped(f'"""{routine.summary}"""', 4)
    for symbol, value in routine.steps:
        lines += _statement(f"{symbol} =", expression(value))
    return "\n".join(lines + _statement("return", ", ".join(map(expression, routine.results))))
