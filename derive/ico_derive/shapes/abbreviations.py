"""Short names for long exact expressions.

Each rotation of a copied part uses every entry of the matrix before it three times. Written out, the entries would grow
threefold with each copy. An abbreviation stands for such an entry, and is evaluated or differentiated only once.
"""

import hashlib
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import mpmath as mp
import sympy as sp

from ..vectors import evaluated, to_mp

_LONGEST_PLAIN = 100  # nodes of an expression's tree; SymPy is quick on anything shorter
_GUARD_BITS = 128  # for what cancels along a chain
_PRECISION_STEP = 512  # bits; SymPy asks for many slightly different precisions, which then share one evaluation


class _Definition(sp.Atom):
    """An expression behind a name, which is its hash. SymPy sees only the name, and so never walks a chain."""

    __slots__ = ("name", "expression", "symbols", "size", "derivatives")

    def __new__(cls, expression: sp.Expr) -> "_Definition":
        self = super().__new__(cls)
        self.name = "entry_" + hashlib.sha256(sp.srepr(expression, order="none").encode()).hexdigest()[:16]
        self.expression = expression
        self.symbols = tuple(sorted(expression.free_symbols, key=str))
        self.size = written_size(expression)
        self.derivatives = {}
        return self

    def __getnewargs__(self) -> tuple[sp.Expr]:
        return (self.expression,)

    def _hashable_content(self) -> tuple[str]:
        return (self.name,)

    def _sympystr(self, _: Any) -> str:
        return str(self.name)

    _sympyrepr = _sympystr


class Abbreviation(sp.Expr):
    """A use of a definition. Its arguments are the definition, and then a value for each of its symbols."""

    is_commutative = is_real = True

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    def _eval_evalf(self, precision: int) -> sp.Float | None:
        if self.free_symbols:
            return None
        definition, *values = self.args
        bits = (precision + _GUARD_BITS) // _PRECISION_STEP * _PRECISION_STEP + _PRECISION_STEP
        return sp.Float(_value(definition, tuple(zip(definition.symbols, values)), bits), precision=precision)

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        definition, *values = self.args
        given = dict(zip(definition.symbols, values))
        inner_derivatives = {symbol: sp.diff(value, variable) for symbol, value in given.items()}
        return sp.Add(
            *(
                _derivative(definition, symbol).xreplace(given) * inner
                for symbol, inner in inner_derivatives.items()
                if inner
            )
        )


def _call(definition: _Definition) -> Abbreviation:
    return Abbreviation(definition, *definition.symbols)


def abbreviated(expression: sp.Expr) -> sp.Expr:
    """Return the expression itself if it is short, and else an abbreviation of it."""
    node_count = sum(1 for _ in sp.preorder_traversal(expression))
    return expression if node_count <= _LONGEST_PLAIN else _call(_Definition(expression))


def written_size(expression: sp.Expr) -> int:
    """Count the nodes that an expression would have without abbreviations."""
    return sum(node.size if isinstance(node, _Definition) else 1 for node in sp.preorder_traversal(expression))


def _in_order(expressions: Iterable[sp.Basic], is_done: Any = lambda _: False) -> list[_Definition]:
    """List the definitions that the expressions use, in topological order. Recursion would pass Python's limit."""
    found: set[_Definition] = set()
    waiting = list(expressions)
    while waiting:
        new = [used for used in waiting.pop().atoms(_Definition) - found if not is_done(used)]
        found.update(new)
        waiting += [used.expression for used in new]
    return sorted(found, key=lambda definition: (definition.size, definition.name))


@lru_cache(maxsize=256)
def _known_values(given: tuple[tuple[sp.Symbol, sp.Expr], ...], bits: int) -> dict[sp.Expr, Any]:
    """Return the cache of all that has been evaluated at these values and this precision."""
    with mp.workprec(bits):
        return {symbol: to_mp(value) for symbol, value in given}


def _value(definition: _Definition, given: tuple[tuple[sp.Symbol, sp.Expr], ...], bits: int) -> Any:
    known = _known_values(given, bits)
    with mp.workprec(bits):
        for step in _in_order([definition], lambda earlier: _call(earlier) in known):
            known[_call(step)] = mp.re(evaluated(step.expression, known))
    return known[_call(definition)]


def _derivative(definition: _Definition, symbol: sp.Symbol) -> sp.Expr:
    for step in _in_order([definition], lambda earlier: symbol in earlier.derivatives):
        step.derivatives[symbol] = abbreviated(sp.diff(step.expression, symbol))
    return definition.derivatives[symbol]


def written_out(expression: sp.Expr) -> sp.Expr:
    """Expand all abbreviations. Ask `written_size` first how long the result will be."""
    meanings: dict[sp.Expr, sp.Expr] = {}
    for definition in _in_order([expression]):
        meanings[_call(definition)] = definition.expression.xreplace(meanings)
    return expression.xreplace(meanings)


def as_steps(expressions: Sequence[sp.Expr]) -> tuple[list[tuple[sp.Symbol, sp.Expr]], list[sp.Expr]]:
    """Return a named step for each abbreviation, and the expressions in those names."""
    names: dict[sp.Expr, sp.Expr] = {}
    steps: list[tuple[sp.Symbol, sp.Expr]] = []
    for definition in _in_order(expressions):
        if definition.symbols:
            names[_call(definition)] = sp.Symbol(f"entry{len(steps)}")
            steps.append((names[_call(definition)], definition.expression.xreplace(names)))
        else:
            names[_call(definition)] = _call(definition).n(40)
    return steps, [expression.xreplace(names) for expression in expressions]
