"""Parsing of the [[parts]] of a shape file."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from ico_common.errors import InputError, error_context
from ico_common.text import suggestion

from ..vectors import all_to_mp, dot, length
from . import functions
from .densities import Density
from .images import distinct_images
from .modulations import ZERO
from .parameters import ROUNDING, Region, by_symbol, generic_values, substituted
from .parts import GAUSSIAN, GAUSSIAN_REACH, SPHERE, Part, Round, distinct_solids
from .placements import rotation_matrix
from .point_groups import point_group, standard_symbol
from .polyhedron import SIZE_RANGE
from .solid_tables import MAX_FACES, SOLID_KEYS, Context, read_solid

MAX_PARTS = 64
MAX_IMAGES = 4000  # of all parts together
MAX_GROWTH = 100  # of |a|·radius in exp(a·r); the factor then stays far within float64's range
_KEYS = ("name", *SOLID_KEYS, "copy", "density", "scale", "rotation", "shift", "roughness", "repeat")
_ROUND = (SPHERE, GAUSSIAN)
_ANGLE_UNITS = {"degrees": sp.pi / 180, "radians": sp.S.One}

BuiltIn = Mapping[str, Callable[[], Part]]


def read_parts(tables: object, context: Context, built_in: BuiltIn) -> tuple[Part, ...]:
    if not isinstance(tables, list) or not tables or not all(isinstance(table, dict) for table in tables):
        raise InputError("parts: write each part as a [[parts]] table")
    if len(tables) > MAX_PARTS:
        raise InputError(f"parts: {len(tables)} entries, above the limit of {MAX_PARTS}")
    parts: dict[str, Part] = {}
    for number, table in enumerate(tables, start=1):
        with error_context(f"part {number}"):
            name = _name(table.get("name", f"part_{number}"), parts)
            parts[name] = _part(name, table, context, parts, built_in)
        face_count = sum(len(solid.faces) for solid in distinct_solids(list(parts.values())))
        if face_count > MAX_FACES:
            raise InputError(f"parts: over {MAX_FACES:,} faces in all, which is the limit; copies do not count")
        if sum(len(part.images) for part in parts.values()) > MAX_IMAGES:
            raise InputError(f"part {number}: repeat: over {MAX_IMAGES:,} images in all, which is the limit")
    return tuple(parts.values())


def refuse_unknown_keys(table: Mapping[str, Any], known: Collection[str]) -> None:
    if "sphericity" in table:
        raise InputError(
            "sphericity has no closed form, so a shape file cannot hold it; "
            "use the model Icosahedron, Shell or Multilayer, in a particle file or from ico_runtime"
        )
    for key in table:
        if key not in known:
            raise InputError(f"unknown key {key!r}; {suggestion(key, known)}")


def _name(name: object, earlier: Mapping[str, Part]) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_ -]{0,59}", name):
        raise InputError("name: expected a letter, then up to 59 letters, digits, spaces, hyphens or underscores")
    if name in earlier:
        raise InputError(f"name: an earlier part is called {name!r} too")
    return name


def _part(
    name: str, table: Mapping[str, Any], context: Context, earlier: Mapping[str, Part], built_in: BuiltIn
) -> Part:
    refuse_unknown_keys(table, _KEYS)
    if "copy" in table and not table.keys() & set(SOLID_KEYS):
        original = _original(table["copy"], context, earlier, built_in)
    elif "copy" not in table and table.keys() & {"vertices", "planes", "mesh"}:
        original = Part(name, *read_solid(table, context))
    else:
        raise InputError("give one of copy, vertices, planes and mesh; a copy takes no symmetry or faces")
    part = Part(name, original.primitive, original.is_hull, placement=original.placement)
    part = _applied({"scale": _scaled, "rotation": _rotated, "shift": _shifted}, part, table, context)
    _require_usable_size(part)
    return _applied({"roughness": _roughened, "density": _with_density, "repeat": _repeated}, part, table, context)


def _applied(
    steps: Mapping[str, Callable[[Part, Any, Context], Part]], part: Part, table: Mapping[str, Any], context: Context
) -> Part:
    """Apply, in their order, those steps whose keys the table has."""
    for key, step in steps.items():
        if key in table:
            with error_context(key):
                part = step(part, table[key], context)
    return part


def _original(name: object, context: Context, earlier: Mapping[str, Part], built_in: BuiltIn) -> Part:
    if isinstance(name, str) and name in earlier:
        return earlier[name]
    if isinstance(name, str) and name in _ROUND:
        return Part(name, Round(name, context.parameters))
    if isinstance(name, str) and name in built_in:
        part = built_in[name]()
        return replace(part, primitive=replace(part.family, parameters=context.parameters))
    hint = suggestion(str(name), [*earlier, *built_in, *_ROUND])
    raise InputError(f"copy: {name!r} is neither an earlier part's name nor a built-in shape; {hint}")


def _scaled(part: Part, value: object, context: Context) -> Part:
    """Scale a part. A negative factor mirrors it, and a factor may reach 0 at a bound, where it vanishes."""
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
    return replace(part, primitive=part.primitive.mirror_image(), placement=placement.of_mirror_image())


def _rotated(part: Part, table: object, context: Context) -> Part:
    if not isinstance(table, dict) or set(table) not in [{"axis", unit} for unit in _ANGLE_UNITS]:
        raise InputError("expected an axis and an angle, as in { axis = [0, 0, 1], degrees = 36 }; or with radians")
    with error_context("axis"):
        axis = context.vector(table["axis"])
        square = dot(axis, axis)
        if not square.free_symbols and not functions.sign(square):
            raise InputError("it must not be zero")
    (unit,) = table.keys() - {"axis"}
    with error_context(unit):
        angle = context.number(table[unit]) * _ANGLE_UNITS[unit]
    Region(context.parameters).require_smooth([entry for row in rotation_matrix(axis, angle) for entry in row])
    return replace(part, placement=part.placement.rotated(axis, angle))


def _shifted(part: Part, row: object, context: Context) -> Part:
    offset = context.vector(row)
    Region(context.parameters).require_smooth(offset)
    return replace(part, placement=part.placement.shifted(offset))


def _require_usable_size(part: Part) -> None:
    least, largest = SIZE_RANGE
    generic = by_symbol(part.parameters, generic_values(part.parameters))
    if not least <= max(map(length, all_to_mp(substituted(part.outermost_points, generic)))) <= largest:
        raise InputError(f"its size is outside {least:g} to {largest:g}; choose another length unit")


def _roughened(part: Part, value: object, context: Context) -> Part:
    roughness, region = context.number(value), Region(context.parameters)
    region.require_smooth([roughness])
    evaluate = region.function([roughness.n(30)])
    rounding = ROUNDING * abs(evaluate(region.generic)[0, 0])
    region.refuse_where(lambda settings: ~(evaluate(settings)[:, 0] >= -rounding), "it is negative")
    region.refuse_where(lambda settings: evaluate(settings)[:, 0] > SIZE_RANGE[1], f"it passes {SIZE_RANGE[1]:g}")
    return replace(part, roughness=roughness)


def _with_density(part: Part, value: object, context: Context) -> Part:
    if isinstance(value, dict):
        refuse_unknown_keys(value, ("re", "im"))
        if not value:
            raise InputError("expected a real and an imaginary part, as in { re = 1, im = -0.1 }")
        density = context.density(value.get("re", 0), value.get("im", 0))
    else:
        density = context.density(value)
    require_gentle_growth(density, [part])
    return replace(part, density=density)


def _repeated(part: Part, name: object, _: Context) -> Part:
    return replace(part, images=distinct_images(part, point_group(name)), group=standard_symbol(str(name)))


def require_gentle_growth(density: Density, parts: Sequence[Part]) -> None:
    """Refuse a real exponential that could overflow within these parts."""
    growths = list(dict.fromkeys(wave.growth for wave in density.waves if wave.growth != ZERO))
    if not growths:
        return
    region = Region(parts[0].parameters)
    squared_rates = region.function([dot(growth, growth).n() for growth in growths])
    squared_radii = region.function([dot(point, point).n() for part in parts for point in part.outermost_points])
    blurred_widths = region.function([(GAUSSIAN_REACH * part.roughness).n() for part in parts])

    def is_steep(settings: np.ndarray) -> np.ndarray:
        radius = np.sqrt(squared_radii(settings).max(axis=1)) + blurred_widths(settings).max(axis=1)
        return ~(squared_rates(settings).max(axis=1) * radius**2 <= MAX_GROWTH**2)

    region.refuse_where(is_steep, f"the rate in exp, times the particle's radius, passes the limit of {MAX_GROWTH}")
