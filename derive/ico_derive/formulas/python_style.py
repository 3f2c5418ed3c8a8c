"""Printing of formulas as Python functions that need only NumPy, and never return a number ruined by rounding."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

import sympy as sp
from sympy.printing.numpy import NumPyPrinter

from ico_common.errors import InputError

_LARGEST_WHOLE = 2**53  # floats are exact up to here, and NumPy takes no root of a much larger integer
_MOST_CANCELLED = 10  # a sum of constants that is this many times smaller than its terms is printed as its value


class _Printer(NumPyPrinter):
    def _print_Integer(self, number: sp.Integer) -> str:
        return str(number) if abs(number) < _LARGEST_WHOLE else repr(float(number))

    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Abs(self, value: sp.Abs) -> str:
        return f"numpy.abs({self._print(value.args[0])})"


def _without_cancelling_constants(formula: Any) -> Any:
    """Evaluate sums of constants that cancel, since the guard would not see their rounding errors."""

    def summed(total: sp.Add) -> sp.Expr:
        constants, others = sp.sift(total.args, lambda term: bool(term.is_number), binary=True)
        value = sp.Add(*constants).n(20)
        if len(constants) < 2 or _MOST_CANCELLED * abs(value) > sum(abs(term.n()) for term in constants):
            return total
        return sp.Add(value, *others)

    return formula.replace(lambda part: part.is_Add, summed)


def _arguments(
    formula: Any, variables: Sequence[sp.Symbol], defaults: Mapping[str, sp.Expr | None]
) -> dict[str, float | None]:
    """List the arguments with their defaults. Python allows no default before an argument that has none."""
    others = {symbol.name for symbol in formula.free_symbols - set(variables)} - defaults.keys()
    arguments: dict[str, float | None] = dict.fromkeys([*map(str, variables), *sorted(others)])
    for name, default in defaults.items():
        if default is None:
            arguments = dict.fromkeys([*arguments, name])
        else:
            arguments[name] = float(default.n(40))
    if "numpy" in arguments:
        raise InputError("the printed function needs the name numpy for the library; choose another for the variable")
    return arguments


def function(
    name: str,
    formula: Any,
    variables: Sequence[sp.Symbol] = (),
    defaults: Mapping[str, sp.Expr | None] | None = None,
    ranges: Mapping[str, sp.Tuple] | None = None,
    notes: Sequence[str] = (),
) -> str:
    """Print one formula as a function. The other arguments are the fields of a `styles.Signature`."""
    code, arguments = _Printer().doprint, _arguments(formula, variables, defaults or {})
    decorator = ["@_guarded()"]
    if ranges:
        rows = [f'        "{parameter}": {code(bounds)},' for parameter, bounds in ranges.items()]
        decorator = ["@_guarded(", f"    lambda {', '.join(arguments)}: {{", *rows, "    }", ")"]
    head = ", ".join(
        argument if default is None else f"{argument}={default!r}" for argument, default in arguments.items()
    )
    entries = formula if isinstance(formula, sp.MatrixBase | sp.Tuple) else [formula]
    result = ", ".join(code(_without_cancelling_constants(entry)) for entry in entries)
    return "\n".join([*decorator, f"def {name}({head}):", *(f"    # {note}" for note in notes), f"    return {result}"])


def module(functions: Sequence[str]) -> str:
    """Print the functions, after the guard that they need."""
    guard = files(__package__).joinpath("guard.py").read_text(encoding="utf-8")
    without_docstring = guard.partition('"""\n\n')[2].strip()
    return "\n\n\n".join([without_docstring, *functions])
