"""Reads the [[parts]] of a shape file."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from ico_common.text import suggestion

from ..errors import InputError, blaming
from ..vectors import dot
from . import functions
from .parameters import ROUNDING, Region
from .parts import Part, distinct_solids
from .placements import rotation_matrix
from .polyhedron import SIZE_RANGE
from .solid_tables import MAX_FACES, SOLID_KEYS, Context, read_solid

MAX_PARTS = 64
_LARGEST_DENSITY = 1e50
_KEYS = ("name", *SOLID_KEYS, "copy", "density", "scale", "rotation", "shift")
_ANGLE_UNITS = {"degrees": sp.pi / 180, "radians": sp.S.One}

BuiltIn = Mapping[str, Callable[[], Part]]


def read_parts(tables: object, context: Context, built_in: BuiltIn) -> tuple[Part, ...]:
    if not isinstance(tables, list) or not tables or not all(isinstance(table, dict) for table in tables):
        raise InputError("parts: write each part as a [[parts]] table")
    if len(tables) > MAX_PARTS:
        raise InputError(f"parts: {len(tables)} entries, above the limit of {MAX_PARTS}")
    parts: dict[str, Part] = {}
    for number, table in enumerate(tables, start=1):
        with blaming(f"part {number}"):
            name = _name(table.get("name", f"part_{number}"), parts)
            parts[name] = _part(name, table, context, parts, built_in)
        face_count = sum(len(solid.faces) for solid in distinct_solids(list(parts.values())))
        if face_count > MAX_FACES:
            raise InputError(f"parts: over {MAX_FACES:,} faces in all, which is the limit; copies do not count")
    return tuple(parts.values())


def _name(name: object, earlier: Mapping[str, Part]) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_ -]{0,59}", name):
        raise InputError("name: expected a letter, then up to 59 letters, digits, spaces, hyphens or underscores")
    if name in earlier:
        raise InputError(f"name: an earlier part is called {name!r} too")
    return name


def _part(
    name: str, table: Mapping[str, Any], context: Context, earlier: Mapping[str, Part], built_in: BuiltIn
) -> Part:
    for key in table:
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r}; {suggestion(key, _KEYS)}")
    if "copy" in table and not table.keys() & set(SOLID_KEYS):
        original = _original(table["copy"], context, earlier, built_in)
    elif "copy" not in table and table.keys() & {"vertices", "planes", "mesh"}:
        original = Part(name, *read_solid(table, context))
    else:
        raise InputError("give one of copy, vertices, planes and mesh; a copy takes no symmetry or faces")
    with blaming("density"):
        density = _density(table.get("density", 1), context)
    part = replace(original, name=name, density=density)
    for key, apply in ("scale", _scaled), ("rotation", _turned), ("shift", _shifted):
        if key in table:
            with blaming(key):
                part = apply(part, table[key], context)
    _require_usable_size(part)
    return part


def _original(name: object, context: Context, earlier: Mapping[str, Part], built_in: BuiltIn) -> Part:
    if isinstance(name, str) and name in earlier:
        return earlier[name]
    if isinstance(name, str) and name in built_in:
        part = built_in[name]()
        return replace(part, family=replace(part.family, parameters=context.parameters))
    hint = suggestion(str(name), [*earlier, *built_in])
    raise InputError(f"copy: {name!r} is neither an earlier part's name nor a built-in shape; {hint}")


def _density(value: object, context: Context) -> sp.Expr:
    density, region = context.number(value), Region(context.parameters)
    region.require_smooth([density])
    evaluate = region.function([density.n()])
    region.refuse_where(lambda settings: ~(abs(evaluate(settings)[:, 0]) < _LARGEST_DENSITY), "it passes 1e50")
    return density


def _scaled(part: Part, value: object, context: Context) -> Part:
    """A negative factor mirrors the part. A factor may reach 0 at a bound, where the part vanishes."""
    factors = context.vector(value) if isinstance(value, list) else (context.number(value),) * 3
    region = Region(context.parameters)
    region.require_smooth(factors)
    evaluate = region.function([factor.n(30) for factor in factors])
    usual = evaluate(region.generic)[0]
    if not usual.all():
        raise InputError("a factor of 0 leaves nothing of the part")

    def has_other_sign(settings: np.ndarray) -> np.ndarray:
        return ~(evaluate(settings) / usual >= -ROUNDING).all(axis=1)

    region.refuse_where(has_other_sign, "a factor changes its sign")
    placement = part.placement.scaled(factors)
    if np.sign(usual).prod() > 0:
        return replace(part, placement=placement)
    return replace(part, family=part.family.mirror_image(), placement=placement.of_mirror_image())


def _turned(part: Part, table: object, context: Context) -> Part:
    if not isinstance(table, dict) or set(table) not in [{"axis", unit} for unit in _ANGLE_UNITS]:
        raise InputError("expected an axis and an angle, as in { axis = [0, 0, 1], degrees = 36 }; or with radians")
    with blaming("axis"):
        axis = context.vector(table["axis"])
        square = dot(axis, axis)
        if not square.free_symbols and not functions.sign(square):
            raise InputError("it must not be zero")
    (unit,) = table.keys() - {"axis"}
    with blaming(unit):
        angle = context.number(table[unit]) * _ANGLE_UNITS[unit]
    Region(context.parameters).require_smooth([entry for row in rotation_matrix(axis, angle) for entry in row])
    return replace(part, placement=part.placement.turned(axis, angle))


def _shifted(part: Part, row: object, context: Context) -> Part:
    offset = context.vector(row)
    Region(context.parameters).require_smooth(offset)
    return replace(part, placement=part.placement.shifted(offset))


def _require_usable_size(part: Part) -> None:
    least, largest = SIZE_RANGE
    if not least <= part.placed.generic.radius <= largest:
        raise InputError(f"its size is outside {least:g} to {largest:g}; choose another length unit")
