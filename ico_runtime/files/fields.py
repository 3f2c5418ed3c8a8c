"""The fields of a particle file: their names, and the checks that need no model. A route is the path to a field."""

import difflib
from collections.abc import Mapping
from typing import Any

from ico_common.errors import InputError
from ico_common.text import suggestion

from ..models.rules.spreads import MAX_SPREADS
from ..physics.materials import PRESETS
from . import densities

POLYDISPERSITY = "solution.polydispersity"
SPREADS = "solution.spreads"
Route = tuple[str | int, ...]
_RESERVED_NAMES = ("scale", "background", "polydispersity", "fluence")
FILE_KEYS = ("shape", "module", "file")


def check_keys(table: Mapping[str, Any], known: Any, required: Any = ()) -> None:
    for key in table:
        if key not in known:
            raise ValueError(f"unknown key {key!r}; {suggestion(key, known)}")
    for key in required:
        if key not in table:
            raise ValueError(f"{key} is missing")


def field_name(route: Route) -> str:
    return ".".join(map(str, route))


def free_name_of(route: Route) -> str:
    """Name a free number by its route. The first table is omitted, unless the name would then be ambiguous."""
    is_width = field_name(route) == POLYDISPERSITY or field_name(route[:2]) == SPREADS
    return field_name(route if is_width or field_name(route[1:]) in _RESERVED_NAMES else route[1:])


def checked_spreads(table: Any, parameters: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{SPREADS}: expected a table, such as {{ radius = 0.05 }}")
    if len(table) > MAX_SPREADS:
        raise InputError(f"{SPREADS}: at most {MAX_SPREADS} parameters can have one, not {len(table)}")
    for name in table:
        if name not in parameters:
            hint = suggestion(name, parameters) if parameters else "give the number a name there, and use that name"
            raise InputError(f"{SPREADS}: {name!r} is not a name from [parameters]; {hint}")
        entry = parameters[name]
        if not (type(entry) in (int, float) or (isinstance(entry, dict) and "value" in entry)):
            raise InputError(f"{SPREADS}.{name}: only a number can have a spread, and parameters.{name} is none")
    return table


def shape_key(table: Mapping[str, Any]) -> str:
    """Tell which key names the file of a Polyhedron."""
    keys = table.keys() & {"shape", "module"}
    if len(keys) != 1:
        raise ValueError("give either shape, the path of a shape file, or module, that of a generated module")
    return keys.pop()


def may_be_material(route: Route, text: str) -> bool:
    """Return whether the text is in a density's field and resembles a preset. Otherwise it is a misspelt name."""
    key = next(step for step in reversed(route) if isinstance(step, str))
    is_density_field = key in (*densities.KEYS, "solvent") or (route[0] == "parameters" and len(route) == 2)
    return is_density_field and bool(difflib.get_close_matches(text.casefold(), PRESETS))
