"""Formulas as LaTeX."""

import re

import sympy as sp
from sympy.printing.latex import greek_letters_set

_PLAIN_NAME = re.compile(r"([A-Za-z]+?)(_?\d+|_[A-Za-z])?")


class Verbatim(sp.Symbol):
    """A symbol whose name is its LaTeX."""

    def _latex(self, _: object) -> str:
        return str(self.name)


class VectorSymbol(sp.Symbol):
    """A symbol that is set in bold."""

    def _latex(self, _: object) -> str:
        return rf"\mathbf{{{self.name}}}"


def _spelling(name: str) -> str | None:
    """None where SymPy's own is right: for one letter or a Greek one, perhaps with an index."""
    if re.fullmatch("[a-z][xyz]", name):  # a vector's component
        return f"{name[0]}_{name[1]}"
    parts = _PLAIN_NAME.fullmatch(name)
    if parts and (len(parts[1]) == 1 or parts[1].lower() in greek_letters_set):
        return None
    escaped = name.replace("_", r"\_")
    return rf"\,\mathrm{{{escaped}}}"  # the space keeps two words apart


def latex(value: sp.Expr) -> str:
    names = {symbol: spelling for symbol in value.free_symbols if (spelling := _spelling(symbol.name))}
    text = re.sub(r"(^|[-+{(&] ?)\\,", r"\1", sp.latex(value, symbol_names=names))
    return re.sub(
        r"(\\mathrm\{[\w\\]+\}) (?=[A-Za-z]|\\mathbf)", r"\1 \\, ", text
    )  # and a word from the letter after it
