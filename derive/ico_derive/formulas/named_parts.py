"""Naming of the subexpressions of a long formula, so that each term, in it and in their definitions, fits a line."""

from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

import sympy as sp

from ..latex import latex
from .tidy import product
from .widths import width

_WORTH_A_NAME = 3.5  # em; a narrower part reads better where it stands
_LETTERS = {"radical": "rsu", "divisor": "dDe", "phase": ("phi", "psi", "chi"), "sum": "TUW"}


@lru_cache(maxsize=8192)
def width_of(formula: sp.Expr) -> float:
    return width(latex(formula))


def _replaced(formula: sp.Expr, names: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """Substitute like `xreplace`, but keep a number in front of the sum that it multiplies."""
    if formula in names or not formula.args:
        return names.get(formula, formula)
    parts = [_replaced(part, names) for part in formula.args]
    if parts == list(formula.args):
        return formula
    return product(parts) if formula.is_Mul else formula.func(*parts)


def _phase(call: sp.Expr) -> sp.Expr | None:
    """Return the angle in a sine, a cosine or a wave."""
    if not isinstance(call, sp.sin | sp.cos | sp.exp):
        return None
    return call.args[0].as_coefficient(sp.I) if isinstance(call, sp.exp) else call.args[0]


class NamedParts:
    """A set of names for subexpressions. `definitions` gives the meaning of each, which may hold other names."""

    def __init__(self, symbols: Iterable[sp.Symbol], room: float) -> None:
        self.room = room  # in em
        self.definitions: dict[sp.Symbol, sp.Expr] = {}
        self._taken = {latex(symbol).partition("_")[0] for symbol in symbols}
        self._names: dict[sp.Expr, sp.Symbol] = {}
        self._kinds: dict[sp.Symbol, str] = {}

    def _name(self, kind: str, meaning: sp.Expr) -> sp.Symbol:
        if meaning not in self._names:
            free = (letter for letter in _LETTERS[kind] if latex(sp.Symbol(letter)) not in self._taken)
            number = list(self._kinds.values()).count(kind) + 1
            name = self._names[meaning] = sp.Symbol(f"{next(free, kind)}_{number}")
            self.definitions[name], self._kinds[name] = meaning, kind
        return self._names[meaning]

    def _with_radicals(self, formula: sp.Expr) -> sp.Expr:
        """Name the radicals that recur."""
        roots = Counter(part for part in sp.preorder_traversal(formula) if part.is_Pow and part.exp == sp.S.Half)
        chosen = [root for root, count in roots.items() if count > 1 and width_of(root) > _WORTH_A_NAME]
        outermost = [root for root in chosen if not any(other.base.has(root) for other in chosen)]
        return _replaced(formula, {root: self._name("radical", root) for root in outermost})

    def _with_phases(self, formula: sp.Expr) -> sp.Expr:
        calls = {}
        for call in sp.preorder_traversal(formula):
            if (angle := _phase(call)) is not None and width_of(angle) > 2 * _WORTH_A_NAME:
                sign = -1 if angle.could_extract_minus_sign() else 1
                named = sign * self._name("phase", product([sp.Integer(sign), angle]))
                calls[call] = sp.exp(sp.I * named) if isinstance(call, sp.exp) else call.func(named)
        return _replaced(formula, calls)

    def _with_divisors(self, formula: sp.Expr) -> sp.Expr:
        powers = (part for part in sp.preorder_traversal(formula) if part.is_Pow and part.exp.is_negative)
        wide = (power.base for power in powers if power.base.is_Add and width_of(power.base) > _WORTH_A_NAME)
        return _replaced(formula, {divisor: self._name("divisor", divisor) for divisor in wide})

    def _narrowed(self, term: sp.Expr) -> sp.Expr:
        """Name the widest sums in one term until it fits. With no sum left, half of a product gets a name."""
        while width_of(term) > self.room:
            sums = [part for part in sp.preorder_traversal(term) if part.is_Add]
            factors = sp.Mul.make_args(term)
            if sums:
                widest = max(sums, key=width_of)
                term = _replaced(term, {widest: self._name("sum", widest)})
            elif len(factors) > 3:
                half = len(factors) // 2
                term = product([*factors[:half], self._name("sum", sp.Mul(*factors[half:]))])
            else:
                break
        return term

    def _fitting(self, formula: sp.Expr) -> sp.Expr:
        return sp.Add(*map(self._narrowed, sp.Add.make_args(formula)))

    def shortened(self, terms: Iterable[sp.Expr]) -> list[sp.Expr]:
        """Return the terms of a sum with names in them.

        Radicals and divisors get one only if a term needs it to fit.
        """
        together = sp.Tuple(*terms)

        def is_too_wide() -> bool:
            return max(map(width_of, together)) > self.room

        if is_too_wide():
            together = self._with_radicals(together)
        if sum(map(width_of, together)) > self.room:
            together = self._with_phases(together)
        if is_too_wide():
            together = self._with_divisors(together)
        narrowed = [self._narrowed(term) for term in together]
        done = 0
        while done < len(self.definitions):  # fitting one may add others
            name = list(self.definitions)[done]
            self.definitions[name] = self._fitting(self.definitions[name])
            done += 1
        kinds = list(reversed(_LETTERS))  # a reader meets the outer names first
        by_kind = sorted(self.definitions, key=lambda name: kinds.index(self._kinds[name]))
        self.definitions = {name: self.definitions[name] for name in by_kind}
        return narrowed
