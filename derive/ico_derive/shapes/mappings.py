"""Turns a Python mapping into what a shape file with the same content would give."""

import numbers
from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

import numpy as np
import sympy as sp

from ..errors import InputError

_DEEPEST = 8  # levels of lists and tables; a shape needs five


def as_document(value: Any, depth: int = 0) -> Any:
    """An exact number or a SymPy expression becomes text, which is then read like any other."""
    if depth > _DEEPEST:
        raise InputError(f"it is nested more than {_DEEPEST} deep")
    if isinstance(value, Mapping):
        return {str(key): as_document(entry, depth + 1) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return as_document(value.tolist(), depth + 1)
    if isinstance(value, sp.MatrixBase):
        return as_document(list(value) if 1 in value.shape else value.tolist(), depth + 1)
    if isinstance(value, list | tuple | range | sp.Tuple):
        return [as_document(entry, depth + 1) for entry in value]
    if isinstance(value, sp.Integer):
        return int(value)
    if isinstance(value, sp.Expr):
        return str(value.xreplace({sp.E: sp.Symbol("exp(1)")}))
    if isinstance(value, numbers.Rational) and not isinstance(value, int):
        return str(value)
    return fspath(value) if isinstance(value, PathLike) else value
