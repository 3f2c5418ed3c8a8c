"""The parser of shape files. docs/shape-files.md states the format."""

import json
import keyword
import os
import re
import sys
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

import sympy as sp

from ico_common.errors import InputError, error_context
from ico_common.provenance import Source, digest_of
from ico_common.text import as_toml, decoded
from ico_common.warning import IcoWarning, collected, naming_warnings, warn

from .densities import Density
from .expressions import RESERVED, names_in, parse_number
from .mappings import as_document
from .modulations import MAX_DEGREE
from .parameters import MAX_PARAMETERS, Parameter, placed_after
from .part_tables import read_parts, refuse_unknown_keys, require_gentle_growth
from .parts import Part, Primitive, Round
from .shape import Shape
from .solid_tables import SOLID_KEYS, Context, read_solid

FORMAT_VERSION = 1
MAX_NAMED = 100
MAX_BYTES = 200_000
BUILT_IN = ("icosahedron", "tetrahedron")

_VERTEX_COUNTS = {"icosahedron": 12, "tetrahedron": 4}  # so that other solids need not load them
_MAPPING = "the mapping"  # stands in messages where a file's name would
_KEYS = ("format", "name", "description", *SOLID_KEYS, "constants", "modulations", "parameters", "parts")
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
_TAKEN_WITH_PARTS = {*_TAKEN_WITH_PARAMETERS, "parts"}
_TAKEN_ARGUMENTS = {"q", "powers", "terms", "threads"}
_MOST_CACHED = 16
_recent: dict[tuple[Path, Path], tuple[Shape, list[IcoWarning]]] = {}  # by the path as it was given, and in full


def load_shape(path: str | PathLike[str] | Mapping[str, Any]) -> Shape:
    """Read a shape file. If it cannot be used, an `InputError` names the file, the field and the cause.

    Args:
        path: The TOML file, or a mapping with the same keys. A mapping may also hold tuples, arrays and SymPy's
            expressions, and needs no name. A float in it means the decimal that it prints as, just as in a file.

    Returns:
        The shape, which `generate`, `verify`, `symbolic` and `form_factor` take in place of a file.
    """
    if not isinstance(path, str | PathLike | Mapping):
        raise not_a_shape(path)
    file = None if isinstance(path, Mapping) else Path(path)
    label = str(file or _MAPPING)
    with error_context(label), naming_warnings(label):
        if file:
            content = _content(file)
            document = _parsed(content)
        else:
            document = {"name": "shape"} | as_document(path)
            content = json.dumps(document, default=repr).encode()
        _check_keys(document)
        with error_context("name"):
            name = _identifier(document["name"], _TAKEN_MODULES)
            if name.endswith("_numba"):
                raise InputError("names ending in _numba are kept for the Numba versions of modules")
        description = document.get("description", "")
        if not isinstance(description, str):
            raise InputError("description: expected quoted text")
        parameters = _parameters(_table(document, "parameters"))
        symbols = {parameter.name: parameter.symbol for parameter in parameters}
        constants = _constants(_table(document, "constants"), symbols)
        context = Context(parameters, symbols | constants, file.parent if file else Path())
        modulations = _modulations(document, context)
        if "parts" in document:
            parts = read_parts(document["parts"], context, _BUILT_IN_PARTS)
        else:
            parts = (Part(name, *read_solid(document, context)),)
        _require_used(parameters, parts, list(modulations.values()))
        for key, modulation in modulations.items():
            with error_context(f"modulations.{key}"):
                require_gentle_growth(modulation, parts)
                if modulation.degree + max(part.density.degree for part in parts) > MAX_DEGREE:
                    raise InputError(f"with a part's density, its degree is above the limit of {MAX_DEGREE}")
    return Shape(
        name=name,
        parts=parts,
        source=file.name if file else _MAPPING,
        description=description,
        constants=constants,
        modulations=modulations,
        lists_parts="parts" in document,
        has_file=file is not None,
        sources=(Source(_located(file) if file else _MAPPING, digest_of(content)), *_meshes(document, context.folder)),
    )


def cached_shape(path: str | PathLike[str] | Mapping[str, Any]) -> Shape:
    """Load a shape, unless a recent call loaded the same files with the same content. Its warnings are given again."""
    if not isinstance(path, str | PathLike):
        return load_shape(path)
    key = Path(path), Path(path).absolute()
    shape, recorded = _recent.get(key, (None, []))
    if shape is not None and all(map(_is_unchanged, shape.sources)):
        for warning in recorded:
            warn(warning)
        return shape
    with collected() as recorded:
        shape = load_shape(path)
    _recent.pop(key, None)
    _recent[key] = shape, recorded
    if len(_recent) > _MOST_CACHED:
        del _recent[next(iter(_recent))]
    return shape


def _is_unchanged(source: Source) -> bool:
    path = Path(source.location)
    return path.is_file() and digest_of(path.read_bytes()) == source.digest


def not_a_shape(value: object) -> InputError:
    """Make the error for something that was given in place of a shape."""
    kind = type(value)
    cause = f"shape: expected a shape file or a mapping with its keys, but got {kind.__name__}"
    if kind.__module__.partition(".")[0] == "ico_runtime":
        cause += "; that is a model of the runtime, which has no exact geometry, so give the shape file instead"
    return InputError(cause)


def _located(file: Path) -> Path:
    """Return a file's absolute path. A link keeps its name, as it may be redirected, unless `..` must follow it."""
    parts = file.absolute().parts
    last_step_up = max((index + 1 for index, part in enumerate(parts) if part == os.pardir), default=1)
    return Path(*parts[:last_step_up]).resolve().joinpath(*parts[last_step_up:])


def _meshes(document: Mapping[str, Any], folder: Path) -> list[Source]:
    names = dict.fromkeys(table["mesh"] for table in [document, *document.get("parts", [])] if "mesh" in table)
    return [Source(_located(folder / name), digest_of((folder / name).read_bytes())) for name in names]


@cache
def built_in(name: str) -> Shape:
    shape = load_shape(Path(__file__).with_name(f"{name}.toml"))
    return replace(shape, sources=(shape.sources[0]._replace(location=f"the built-in {shape.source}"),))


def built_in_name(primitive: Primitive) -> str | None:
    """Return the name of a primitive, unless it is a polyhedron of the user's own."""
    if isinstance(primitive, Round):
        return primitive.name
    solids = {name: built_in(name).solid for name in BUILT_IN if len(primitive.vertices) == _VERTEX_COUNTS[name]}
    surface = primitive.vertices, primitive.faces
    return next((name for name, solid in solids.items() if (solid.vertices, solid.faces) == surface), None)


def _built_in_part(name: str) -> Part:
    return built_in(name).parts[0]


_BUILT_IN_PARTS = {name: partial(_built_in_part, name) for name in BUILT_IN}


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(error.strerror) from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES} bytes")
    return raw


def _parsed(raw: bytes) -> dict[str, Any]:
    try:
        return tomllib.loads(as_toml(decoded(raw)), parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error} (expressions go in quotes)") from None


def _check_keys(document: Mapping[str, Any]) -> None:
    refuse_unknown_keys(document, _KEYS)
    if document.get("format", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"format: this release reads format {FORMAT_VERSION}, not {document['format']}")
    solid_key = next((key for key in ("parts", "mesh", "planes") if key in document), "vertices")
    for key in ("name", solid_key):
        if key not in document:
            raise InputError(f"{key}: missing (it must stand above any [table] line)")
    for key in SOLID_KEYS:
        if key in document and "parts" in document:
            raise InputError(f"{key}: a file with [[parts]] has no solid of its own; make this one a part")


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
    parameters: list[Parameter] = []
    for name, entry in table.items():
        with error_context(f"parameters.{name}"):
            _identifier(name, RESERVED | _TAKEN_ARGUMENTS)
            if not isinstance(entry, dict) or entry.keys() != set(_RANGE_KEYS):
                raise InputError("expected three numbers, as in { value = 60, min = 45, max = 90 }")
            above = {parameter.name: parameter.symbol for parameter in parameters}
            _require_only_above(entry, list(above), list(table))
            value, low, high = (parse_number(entry[key], above) for key in _RANGE_KEYS)
            parameters.append(placed_after(parameters, Parameter(name, value, low, high)))
    return tuple(parameters)


def _require_only_above(entry: Mapping[str, Any], above: Sequence[str], every: Sequence[str]) -> None:
    for key, text in entry.items():
        for name in names_in(text) if isinstance(text, str) else []:
            if name in every and key == "value":
                raise InputError(f"value: a default cannot depend on {name}; only min and max can")
            if name in every and name not in above:
                raise InputError(f"{key}: a bound may use only the parameters above it, and {name} is not one")


def _constants(table: Mapping[str, Any], symbols: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
    constants: dict[str, sp.Expr] = {}
    for key, value in table.items():
        with error_context(f"constants.{key}"):
            if key in symbols:
                raise InputError("a parameter has the same name")
            constants[_identifier(key, RESERVED)] = parse_number(value, {**symbols, **constants})
    return constants


def _modulations(document: Mapping[str, Any], context: Context) -> dict[str, Density]:
    modulations = {}
    taken = _TAKEN_FUNCTIONS | (_TAKEN_WITH_PARAMETERS if context.parameters else set())
    taken |= _TAKEN_WITH_PARTS if "parts" in document else set()
    for key, value in _table(document, "modulations").items():
        with error_context(f"modulations.{key}"):
            if key[:1].isupper():
                raise InputError("start the name with a small letter")
            modulations[_identifier(key, taken)] = context.density(value)
    return modulations


def _require_used(parameters: Sequence[Parameter], parts: Sequence[Part], modulations: Sequence[Density]) -> None:
    if not parameters:
        return
    expressions = [entry for modulation in modulations for entry in modulation.expressions]
    used = sp.Tuple(*expressions).free_symbols.union(*(part.free_symbols for part in parts))
    for parameter in parameters:
        if parameter.symbol not in used:
            raise InputError(f"parameters.{parameter.name}: no vertex, part or modulation uses it")
