"""Wrappers of a user's function or formula, such that a failure at some points does not stop the comparison."""

import contextlib
import math
import runpy
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from ico_common.console import one_line
from ico_common.errors import InputError
from ico_common.text import suggestion

from ..formulas.scope import Scope
from ..shapes.shape import Shape
from ..vectors import to_mp

_LONGEST_MESSAGE = 200  # characters of an exception
_FORMULA_DIGITS = 80  # more than cancel in three divisors, each as near 0 as float64 allows
_DIGITS_A_DECADE = 6  # that cancel as q gets smaller; a corner formula loses three
_AGREEMENT = 1e-20  # relative, between a formula's values at two precisions


@dataclass(frozen=True)
class Candidate:
    """A function that is compared with the reference values.

    Attributes:
        name: The subject of its rows in the report.
        backend: What evaluates it.
        function: Takes points of shape (n, 3), and gives n values.
        is_angular: Whether that function takes Q = 2πq.
        exceptions: The message of each exception that it has raised for one point, with the first such q.
        exceptions_of_many: Those that it has raised for many points at once.
    """

    name: str
    backend: str
    function: Callable[[np.ndarray], Any]
    is_angular: bool
    exceptions: dict[str, list[float]] = field(default_factory=dict)
    exceptions_of_many: list[str] = field(default_factory=list)

    def _values(self, q: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            result = self.function(2 * np.pi * q if self.is_angular else q.copy())
        if result is None:
            raise TypeError("the function returned None")
        values = np.array(result, complex)  # a copy, since the function may use its array again
        if values.size != len(q):
            raise ValueError(f"the function must return one value for each point, not the shape {values.shape}")
        return values.reshape(len(q))

    def __call__(self, q: np.ndarray) -> np.ndarray:
        """Return the function's value at each q, with NaN where it raises an exception."""
        try:
            return self._values(q)
        except (Exception, SystemExit) as error:
            message = one_line(f"{type(error).__name__}: {error}")[:_LONGEST_MESSAGE]
        if len(q) > 1:
            self.exceptions_of_many.append(message)
            return np.concatenate([self(point[None]) for point in q])
        self.exceptions.setdefault(message, q[0].tolist())
        return np.full(1, np.nan, complex)


def candidates(given: Any, shape: Shape, values: Mapping[str, sp.Expr], is_angular: bool) -> list[Candidate]:
    """Wrap a function once, or a formula twice: in float64, and with so many digits that none are lost."""
    if isinstance(given, sp.Expr):
        return _of_formula(given, shape, values, is_angular)
    if not callable(given):
        raise InputError(f"function: expected a Python function or a SymPy expression, but got {type(given).__name__}")
    name = one_line(getattr(given, "__name__", "function"))
    return [Candidate("function" if name == "<lambda>" else name, "python", given, is_angular)]


def _of_formula(formula: sp.Expr, shape: Shape, values: Mapping[str, sp.Expr], is_angular: bool) -> list[Candidate]:
    scope = Scope(shape, {})
    names = [*(scope.new_symbol(f"q{axis}").name for axis in "xyz"), *values]
    arguments = {name: sp.Dummy() for name in names}
    for symbol in sorted(formula.free_symbols, key=str):
        if symbol.name not in arguments:
            cause = f"{symbol} is neither a component of q nor a parameter of the shape"
            raise InputError(f"formula: {cause}; {suggestion(symbol.name, names)}")
    for call in formula.atoms(sp.Function):
        if not str(type(call).__module__).startswith("sympy."):
            raise InputError(f"formula: the function {call.func} has no values; write its meaning in its place")
    body = formula.xreplace({symbol: arguments[symbol.name] for symbol in formula.free_symbols})
    try:
        in_floats = sp.lambdify(list(arguments.values()), body, ["scipy", "numpy"], cse=True)
        in_mpmath = sp.lambdify(list(arguments.values()), sp.expand_func(body), "mpmath", cse=True)
    except (NotImplementedError, KeyError) as error:
        raise InputError(
            f"formula: SymPy cannot evaluate it with numbers ({one_line(error)[:_LONGEST_MESSAGE]})"
        ) from None

    def rounded(q: np.ndarray) -> Any:
        return np.broadcast_to(in_floats(*q.T, *np.array(list(values.values()), float)), len(q))

    def at_digits(point: list[float], digits: int) -> Any:
        with mp.workdps(digits):
            return in_mpmath(*map(mp.mpf, point), *map(to_mp, values.values()))

    def precise(q: np.ndarray) -> Any:
        """Return NaN where the value changes with the precision, as it does at 0/0."""
        found = []
        for point in q.tolist():
            decades = max(-math.log10(max(map(abs, point)) or 1), 0)
            digits = _FORMULA_DIGITS + round(_DIGITS_A_DECADE * decades)
            coarse, fine = at_digits(point, digits), at_digits(point, 2 * digits)
            found.append(fine if abs(coarse - fine) <= _AGREEMENT * abs(fine) else mp.nan)
        return found

    return [Candidate("formula", "numpy", rounded, is_angular), Candidate("formula", "mpmath", precise, is_angular)]


@contextlib.contextmanager
def loaded(reference: str) -> Iterator[Any]:
    """Run the Python file in FILE.py:NAME, and yield what has that name. In the block it can import its neighbours."""
    file, _, name = reference.rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(f"{reference}: give a Python file and a name in it, as in mine.py:form_factor")
    if not Path(file).is_file():
        raise InputError(f"{file}: no such file")
    folder = str(Path(file).resolve().parent)
    sys.path.insert(0, folder)
    try:
        try:
            names = runpy.run_path(file, run_name=Path(file).stem)
        except (Exception, SystemExit) as error:
            raise InputError(f"{file}: cannot be run ({type(error).__name__}: {error})") from None
        if name not in names:
            offered = [key for key, value in names.items() if callable(value) or isinstance(value, sp.Expr)]
            raise InputError(f"{file}: it defines no {name}; {suggestion(name, offered)}")
        yield names[name]
    finally:
        sys.path.remove(folder)
