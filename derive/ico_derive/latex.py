"""Formulas as LaTeX."""

import sympy as sp


def latex(value: sp.Expr) -> str:
    names = {s: f"q_{s.name[1]}" for s in value.free_symbols if s.name in ("qx", "qy", "qz")}
    return str(sp.latex(value, symbol_names=names))
