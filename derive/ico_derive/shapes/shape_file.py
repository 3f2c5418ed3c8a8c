"""Reads shape files. docs/shapes.md states the format."""

import codecs
import keyword
import re
import sys
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import sympy as sp

from ..errors import InputError, suggestion
from .expressions import RESERVED, Polynomial, parse_number, parse_polynomial
from .polyhedron import Polyhedron

FORMAT_VERSION = 1
MAX_VERTICES = 120
MAX_NAMED = 100
MAX_BYTES = 200_000
BUILT_IN = ("icosahedron", "tetrahedron")

_KEYS = ("format", "name", "description", "vertices", "constants", "modulations")
_TAKEN_MODULES = {*sys.stdlib_module_names, "numpy", "numba", "llvmlite", "scipy", "sympy", "mpmath"}
_TAKEN_MODULES |= {"ico_derive", "ico_generated", "ico_runtime"}
# What a generated module defines or uses, and a modulation would therefore hide.
_TAKEN_FUNCTIONS = {
    *("form_factor", "moment", "polynomial", "volume", "vertices", "faces", "radius", "max_degree"),
    *("np", "numba", "functools", "operator", "os", "cmath", "annotations"),
    *vars(sys.modules["builtins"]),
}


@dataclass(frozen=True)
class Shape:
    name: str
    solid: Polyhedron
    source: str  # the file's name, without its folder
    description: str = ""
    constants: Mapping[str, sp.Expr] = field(default_factory=dict)
    modulations: Mapping[str, Polynomial] = field(default_factory=dict)


def load_shape(path: str | PathLike[str]) -> Shape:
    """Read a shape file. An InputError names the file, the field and the cause."""
    path = Path(path)
    with _blaming(str(path)):
        document = _read_toml(path)
        for key in document:
            if key not in _KEYS:
                raise InputError(f"unknown key {key!r}; {suggestion(key, _KEYS)}")
        if document.get("format", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(f"format: this release reads format {FORMAT_VERSION}, not {document['format']}")
        for key in ("name", "vertices"):
            if key not in document:
                raise InputError(f"{key}: missing (it must stand above any [table] line)")
        with _blaming("name"):
            name = _identifier(document["name"], _TAKEN_MODULES)
            if name.endswith("_numba"):
                raise InputError("names ending in _numba are kept for the Numba twins")
        description = document.get("description", "")
        if not isinstance(description, str):
            raise InputError("description: expected quoted text")
        constants: dict[str, sp.Expr] = {}
        for key, value in _table(document, "constants").items():
            with _blaming(f"constants.{key}"):
                constants[_identifier(key, RESERVED)] = parse_number(value, constants)
        modulations = {}
        for key, value in _table(document, "modulations").items():
            with _blaming(f"modulations.{key}"):
                if key[:1].isupper():
                    raise InputError("start the name with a small letter")
                modulations[_identifier(key, _TAKEN_FUNCTIONS)] = _modulation(value, constants)
        with _blaming("vertices"):
            solid = Polyhedron.hull_of(_vertices(document["vertices"], constants))
    return Shape(name, solid, path.name, description, constants, modulations)


@cache
def built_in(name: str) -> Shape:
    return load_shape(Path(__file__).with_name(f"{name}.toml"))


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        shown = place if place.isprintable() else ascii(place)
        raise InputError(f"{shown}: {error}") from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(error.strerror) from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES} bytes")
    try:
        text = raw.decode("utf-16" if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
        return tomllib.loads(re.sub(r"\r\n?", "\n", text), parse_float=Decimal)
    except UnicodeDecodeError:
        raise InputError("not UTF-8 text; save it as UTF-8") from None
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error} (expressions go in quotes)") from None


def _table(document: Mapping[str, Any], key: str) -> dict[str, Any]:
    table = document.get(key, {})
    if not isinstance(table, dict):
        raise InputError(f'{key}: expected a [{key}] table of name = "expression" lines')
    if len(table) > MAX_NAMED:
        raise InputError(f"{key}: {len(table)} entries, above the limit of {MAX_NAMED}")
    return table


def _identifier(name: object, taken: set[str]) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,59}", name):
        raise InputError(f"{str(name)[:70]!r} must be a letter, then up to 59 letters, digits or underscores")
    if keyword.iskeyword(name) or name in taken:
        raise InputError(f"{name!r} is already taken by Python or by ico-scatter; choose another")
    return name


def _modulation(value: object, constants: Mapping[str, sp.Expr]) -> Polynomial:
    polynomial = parse_polynomial(value, constants)
    if any(abs(coefficient.evalf()) > 1e50 for coefficient in polynomial.values()):
        raise InputError("a coefficient is above the limit of 1e50")
    return polynomial


def _vertices(rows: object, constants: Mapping[str, sp.Expr]) -> list[tuple[sp.Expr, ...]]:
    if not isinstance(rows, list):
        raise InputError("expected a list of [x, y, z] rows")
    if len({repr(row) for row in rows}) > MAX_VERTICES:
        raise InputError(f"{len(rows)} vertices, above the limit of {MAX_VERTICES}")
    points: dict[str, tuple[sp.Expr, ...]] = {}
    for number, row in enumerate(rows, start=1):
        with _blaming(f"row {number}"):
            if not isinstance(row, list) or len(row) != 3:
                raise InputError("expected three coordinates, [x, y, z]")
            if repr(row) not in points:
                points[repr(row)] = tuple(parse_number(value, constants) for value in row)
    return list(points.values())
