"""Reads shape files. docs/shapes.md states the format."""

import codecs
import keyword
import re
import sys
import tomllib
import warnings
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
from ..vectors import Vector
from .expressions import RESERVED, Polynomial, parse_number, parse_polynomial
from .family import MAX_PARAMETERS, Family, Parameter, generic_values, require_same_faces, require_smooth, substituted
from .mesh_files import read_mesh
from .polyhedron import Polyhedron, compacted, hull_of, surface_of

FORMAT_VERSION = 1
MAX_VERTICES = 120  # of a hull
MAX_FACES = 10_000
MAX_NAMED = 100
MAX_BYTES = 200_000
BUILT_IN = ("icosahedron", "tetrahedron")

_KEYS = ("format", "name", "description", "vertices", "constants", "modulations", "parameters", "faces", "mesh")
_RANGE_KEYS = ("value", "min", "max")
_TAKEN_MODULES = {*sys.stdlib_module_names, "numpy", "numba", "llvmlite", "scipy", "sympy", "mpmath"}
_TAKEN_MODULES |= {"ico_derive", "ico_generated", "ico_runtime"}
# What a generated module defines or uses, and a modulation would therefore hide.
_TAKEN_FUNCTIONS = {
    *("form_factor", "moment", "polynomial", "volume", "vertices", "faces", "radius", "max_degree"),
    *("np", "numba", "functools", "operator", "os", "cmath", "annotations"),
    *vars(sys.modules["builtins"]),
}
_TAKEN_WITH_PARAMETERS = {"parameters", "geometry", "parameter_derivatives", "fanned"}
_TAKEN_ARGUMENTS = {"q", "powers", "terms", "threads"}


@dataclass(frozen=True)
class Shape:
    name: str
    solid: Polyhedron  # at the defaults of its parameters
    source: str  # the file's name, without its folder
    description: str = ""
    constants: Mapping[str, sp.Expr] = field(default_factory=dict)
    modulations: Mapping[str, Polynomial] = field(default_factory=dict)
    family: Family | None = None  # if it has parameters
    is_hull: bool = True  # false if its faces were given

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.family.parameters if self.family else ()


def load_shape(path: str | PathLike[str]) -> Shape:
    """Read a shape file. An InputError names the file, the field and the cause."""
    path = Path(path)
    with _blaming(str(path)), _naming_warnings(path):
        document = _read_toml(path)
        for key in document:
            if key not in _KEYS:
                raise InputError(f"unknown key {key!r}; {suggestion(key, _KEYS)}")
        if document.get("format", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(f"format: this release reads format {FORMAT_VERSION}, not {document['format']}")
        for key in ("name", "mesh" if "mesh" in document else "vertices"):
            if key not in document:
                raise InputError(f"{key}: missing (it must stand above any [table] line)")
        with _blaming("name"):
            name = _identifier(document["name"], _TAKEN_MODULES)
            if name.endswith("_numba"):
                raise InputError("names ending in _numba are kept for the Numba twins")
        description = document.get("description", "")
        if not isinstance(description, str):
            raise InputError("description: expected quoted text")
        parameters = _parameters(_table(document, "parameters"))
        symbols = {own.name: own.symbol for own in parameters}
        constants: dict[str, sp.Expr] = {}
        for key, value in _table(document, "constants").items():
            with _blaming(f"constants.{key}"):
                if key in symbols:
                    raise InputError("a parameter has the same name")
                constants[_identifier(key, RESERVED)] = parse_number(value, symbols | constants)
        modulations = {}
        for key, value in _table(document, "modulations").items():
            with _blaming(f"modulations.{key}"):
                if key[:1].isupper():
                    raise InputError("start the name with a small letter")
                taken = _TAKEN_FUNCTIONS | (_TAKEN_WITH_PARAMETERS if parameters else set())
                modulations[_identifier(key, taken)] = _modulation(value, symbols | constants, parameters)
        points, faces = _points_and_faces(document, symbols | constants, path.parent)
        coefficients = [value for polynomial in modulations.values() for value in polynomial.values()]
        _check_parameters(parameters, [*(entry for point in points for entry in point), *coefficients])
        with _blaming(next(key for key in ("mesh", "faces", "vertices") if key in document)):
            generic = substituted(parameters, points, generic_values(parameters))
            surface = compacted(points, hull_of(generic) if faces is None else surface_of(generic, faces))
        family = Family(parameters, *surface) if parameters else None
        if family:
            require_same_faces(family, points if faces is None else None)
    solid = family.at(family.values({})) if family else Polyhedron(*surface)
    return Shape(name, solid, path.name, description, constants, modulations, family, is_hull=faces is None)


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


@contextmanager
def _naming_warnings(path: Path) -> Iterator[None]:
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        yield
    for warning in caught or []:
        warnings.warn(f"{path}: {warning.message}", warning.category, stacklevel=4)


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


def _parameters(table: Mapping[str, Any]) -> tuple[Parameter, ...]:
    if len(table) > MAX_PARAMETERS:
        raise InputError(f"parameters: {len(table)} entries, above the limit of {MAX_PARAMETERS}")
    parameters = []
    for name, entry in table.items():
        with _blaming(f"parameters.{name}"):
            _identifier(name, RESERVED | _TAKEN_ARGUMENTS)
            if not isinstance(entry, dict) or entry.keys() != set(_RANGE_KEYS):
                raise InputError("expected three numbers, as in { value = 60, min = 45, max = 90 }")
            parameter = Parameter(name, *(parse_number(entry[key], {}) for key in _RANGE_KEYS))
            low, high = parameter.bounds
            if not -1e100 < low < high < 1e100:
                raise InputError(f"min ({low:g}) must be less than max ({high:g}), and both within 1e100")
            if not low <= float(parameter.value) <= high:
                raise InputError(f"value must be from {low:g} to {high:g}, not {float(parameter.value):g}")
        parameters.append(parameter)
    return tuple(parameters)


def _check_parameters(parameters: tuple[Parameter, ...], expressions: list[sp.Expr]) -> None:
    if not parameters:
        return
    used = sp.Tuple(*expressions).free_symbols
    for own in parameters:
        if own.symbol not in used:
            raise InputError(f"parameters.{own.name}: no vertex or modulation uses it")
    require_smooth(parameters, expressions)


def _modulation(value: object, names: Mapping[str, sp.Expr], parameters: tuple[Parameter, ...]) -> Polynomial:
    polynomial = parse_polynomial(value, names)
    (coefficients,) = substituted(parameters, [list(polynomial.values())], generic_values(parameters))
    if any(coefficient.is_finite and abs(coefficient.evalf()) > 1e50 for coefficient in coefficients):
        raise InputError("a coefficient is above the limit of 1e50")
    return polynomial


def _points_and_faces(
    document: Mapping[str, Any], names: Mapping[str, sp.Expr], folder: Path
) -> tuple[list[Vector], Any]:
    """The faces are None if the shape is the points' hull."""
    if "mesh" in document:
        if document.keys() & {"vertices", "faces"}:
            raise InputError("mesh: give either a mesh, or vertices and faces")
        if not isinstance(document["mesh"], str):
            raise InputError("mesh: expected the name of a file, in quotes")
        with _blaming(f"mesh: {document['mesh']}"):
            vertices, triangles = read_mesh(folder / document["mesh"])
            _require_few(triangles)
        return [tuple(map(sp.Rational, row)) for row in vertices.tolist()], triangles
    rows, faces = document["vertices"], document.get("faces")
    with _blaming("faces"):
        if faces is not None and not isinstance(faces, list):
            raise InputError("expected a list of rows such as [0, 2, 1]")
        _require_few(faces or [])
    with _blaming("vertices"):
        if not isinstance(rows, list):
            raise InputError("expected a list of [x, y, z] rows")
        if faces is None and len({repr(row) for row in rows}) > MAX_VERTICES:
            raise InputError(f"{len(rows)} vertices, above the limit of {MAX_VERTICES} for a hull; list the faces too")
        points = _vertices(rows, names)
    if faces is None:
        points = list(dict(zip(map(repr, rows), points)).values())
    return points, faces


def _require_few(faces: Any) -> None:
    if len(faces) > MAX_FACES:
        raise InputError(f"{len(faces):,} faces, above the limit of {MAX_FACES:,}; ico.Mesh takes larger surfaces")


def _vertices(rows: list[Any], names: Mapping[str, sp.Expr]) -> list[Vector]:
    points: dict[str, Vector] = {}
    for number, row in enumerate(rows, start=1):
        with _blaming(f"row {number}"):
            if not isinstance(row, list) or len(row) != 3:
                raise InputError("expected three coordinates, [x, y, z]")
            if repr(row) not in points:
                points[repr(row)] = tuple(parse_number(value, names) for value in row)
    return [points[repr(row)] for row in rows]
