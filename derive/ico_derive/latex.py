"""Printing of formulas as LaTeX and as text, such that no two names print as the same symbol."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import sympy as sp
from sympy.printing.latex import greek_letters_set
from sympy.printing.str import StrPrinter

_PLAIN_NAME = re.compile(r"([A-Za-z]+?)(_?\d+|_[A-Za-z])?")
# How our own constants, functions and left sides look, without braces. A user's name must not look the same.
_TAKEN_IN_LATEX = re.compile(r"e|i|\\pi|q_[xyz]|[VSKM]|R_g|[FfG](_\d+)?|w_\d+|\\,\\mathrm(exp|log|sinc|asin|acos|atan)")
_TAKEN_IN_TEXT = re.compile(r"I|E|F(\d+(_[xyz]+)?)?|f\d+|Abs|exp|log|sinc|asin|acos|atan|sum|zoo|oo|nan")
_ambiguous: ContextVar[frozenset[str]] = ContextVar("ambiguous", default=frozenset())


class Verbatim(sp.Symbol):
    """A symbol whose name is its LaTeX."""

    def _latex(self, _: object) -> str:
        return str(self.name)


class VectorSymbol(sp.Symbol):
    """A symbol that is set in bold."""

    def _latex(self, _: object) -> str:
        return rf"\mathbf{{{self.name}}}"


def _spelling(name: str) -> str | None:
    """Return the LaTeX of a name, or None where SymPy's is right: for a Latin or Greek letter, with any index."""
    if re.fullmatch("[a-z][xyz]", name):  # a vector's component
        return f"{name[0]}_{name[1]}"
    parts = _PLAIN_NAME.fullmatch(name)
    if parts and (len(parts[1]) == 1 or parts[1].lower() in greek_letters_set):
        return None
    escaped = name.replace("_", r"\_")
    return rf"\,\mathrm{{{escaped}}}"  # the space keeps two words apart


def appearance(name: str) -> str:
    """Return a key that is equal for two names if LaTeX would set them alike, such as a1 and a_1."""
    return re.sub("[{}]", "", _spelling(name) or sp.latex(sp.Symbol(name)))


def is_taken(name: str) -> bool:
    """Tell whether a name would print like a constant, a function or a result, in some format."""
    return bool(_TAKEN_IN_LATEX.fullmatch(appearance(name)) or _TAKEN_IN_TEXT.fullmatch(name))


@contextmanager
def users_names(names: Iterable[str]) -> Iterator[None]:
    """Set in typewriter type, within the block, any of these names that LaTeX would set like something else."""
    looks = {name: appearance(name) for name in names}
    counts = Counter(looks.values())
    token = _ambiguous.set(
        frozenset(name for name, look in looks.items() if counts[look] > 1 or _TAKEN_IN_LATEX.fullmatch(look))
    )
    try:
        yield
    finally:
        _ambiguous.reset(token)


class _TextPrinter(StrPrinter):
    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return f"Symbol({symbol.name!r})" if _TAKEN_IN_TEXT.fullmatch(symbol.name) else str(symbol.name)


def text(value: sp.Basic) -> str:
    """Print as SymPy does, but a name such as I as Symbol('I'), since SymPy would read that as something else."""
    return str(_TextPrinter({"order": None}).doprint(value))


def latex(value: sp.Expr) -> str:
    names = {symbol: spelling for symbol in value.free_symbols if (spelling := _spelling(symbol.name))}
    for symbol in value.free_symbols:
        if symbol.name in _ambiguous.get():
            names[symbol] = r"\,\mathtt{" + symbol.name.replace("_", r"\_") + "}"
    line = re.sub(r"(^|[-+{(&] ?)\\,", r"\1", sp.latex(value, symbol_names=names))
    # A space also keeps a word from the letter after it.
    return re.sub(r"(\\math(?:rm|tt)\{[\w\\]+\}) (?=[A-Za-z]|\\mathbf)", r"\1 \\, ", line)
