"""Builds the model that a particle file describes.

A *free* number is one that a fit may vary. A *route* is the path of keys and indices to a field of the file.
"""

import ast
import dataclasses
import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ico_common.errors import InputError, error_context
from ico_common.text import in_full, suggestion, variable_names, why_unreadable

from ..core import checks
from ..models.base import Model
from ..models.solids import polyhedron
from ..numerics import averaging
from ..numerics.distributions import MAX_WIDTH
from . import arithmetic, densities
from .catalogue import MODELS, PLACEMENT_KEYS, arguments_of, model_name, rotation_from_degrees, with_placement
from .densities import Contrast, Radiation
from .fields import (
    FILE_KEYS,
    POLYDISPERSITY,
    Route,
    check_keys,
    checked_spreads,
    field_name,
    free_name_of,
    may_be_material,
    shape_key,
)
from .solvents import Surroundings

MAX_DEPTH = 40


_IN_PROGRESS = object()
_SOLVENT_KEYS = ("core", "medium")
_FREE_KEYS = ("value", "min", "max", "free", "error")
_TEXT_KEYS = ("model", "contact", "arrangement", "assembly", "modulation", *FILE_KEYS)
_MAPPING_KEYS = ("coefficients", "invariants", "profiles")


@dataclass(frozen=True)
class _Free:
    route: Route
    value: float
    bounds: tuple[float, float]


class Spread(NamedTuple):
    name: str  # of the parameter, as `build` takes it
    mean: float
    width: float  # the relative standard deviation


def _holds_model(value: Any) -> bool:
    return isinstance(value, Model) or (isinstance(value, list) and any(map(_holds_model, value)))


def _magnitudes(value: Any) -> list[float]:
    """List the moduli of all the numbers in a value, which may be a table of coefficients or profiles."""
    if isinstance(value, dict | list):
        return [size for item in (value.values() if isinstance(value, dict) else value) for size in _magnitudes(item)]
    return [abs(value)] if isinstance(value, int | float | complex) else []


class Builder:
    """Builds the models of a document in one pass, with these values in place of the free ones."""

    def __init__(
        self, document: Mapping[str, Any], folder: Path, radiation: Radiation, values: Mapping[str, float]
    ) -> None:
        self.values, self.folder, self.radiation = values, folder, radiation
        self.free: dict[str, _Free] = {}
        self.files: dict[Route, Path] = {}
        self.parameters: dict[str, Any] = {}
        self.used: set[str] = set()
        self.has_materials = False
        self.plain: list[str] = []  # the densities that are numbers, other than 0
        self.magnitudes: list[float] = []  # of those, and of the other numbers that set a part's strength
        self.unscaled_maps: list[Path] = []  # those whose stored values are the density
        self.amplifying: list[str] = []
        self.surroundings = Surroundings(document, radiation, self._solvent)
        self.cautions: list[str] = []
        self._tables: list[tuple[Mapping[str, Any], Route]] = []  # of the models being built, the innermost last
        self._found: dict[Route, Any] = {}
        self._entries = document.get("parameters", {})
        self._immersed: dict[tuple[str, str], Any] = {}  # named models, by their name and the medium that they lie in
        solution = document.get("solution", {})
        spread_entries = checked_spreads(solution.get("spreads", {}), document.get("parameters", {}))
        for name, entry in document.get("parameters", {}).items():
            self.parameters[name] = self._value(entry, ("parameters", name))
            if name in spread_entries:  # even a fixed one takes other values
                self.parameters[name] = values.get(free_name_of(("parameters", name)), self.parameters[name])
        self.model = self._model(document["particle"], ("particle",))
        self.others, self.amounts = self._others(solution.get("others", []))
        self.cautions += self.surroundings.check(self.plain)
        entry, used_by_models = solution.get("polydispersity", 0), set(self.used)
        if isinstance(entry, str) and entry not in self.parameters:
            raise InputError(f"{POLYDISPERSITY}: expected a number, or a name from [parameters]")
        width = self._value(entry, ("solution", "polydispersity"))
        self.width_parameter = entry if isinstance(entry, str) and entry not in used_by_models else None
        if isinstance(entry, str) and (named := ("parameters", entry)) in (free.route for free in self.free.values()):
            if entry in used_by_models:
                raise InputError(f"parameters.{entry}: a free polydispersity cannot also be part of the model")
            self.free = {POLYDISPERSITY if free.route == named else name: free for name, free in self.free.items()}
        self.spreads = {name: self._spread(name, entry, used_by_models) for name, entry in spread_entries.items()}
        with error_context("solution"):
            check_keys(solution, ("polydispersity", "distribution", "others", "spreads", "solvent"))
            self.distribution = solution.get("distribution", "gaussian")
            if solution:
                averaging.size_rule(width, self.distribution, 0)
            self.polydispersity = float(width)
        for name in self.parameters.keys() - self.used:
            raise InputError(f"parameters.{name}: nothing in the file uses it")

    def _solvent(self, entry: Any) -> Any:
        """Read the solvent of [solution]. Outside a solution, a free mass density of it would change nothing."""
        free_before = dict(self.free)
        found = self._value(entry, ("solution", "solvent"))
        self.free = self.free if self.radiation.in_solution else free_before
        return found

    def _spread(self, name: str, entry: Any, used_by_models: set[str]) -> Spread:
        route, free_name = ("solution", "spreads", name), free_name_of(("parameters", name))
        if name not in used_by_models:
            raise InputError(f"{field_name(route)}: no particle uses this parameter")
        if free_name in self.free and self.free[free_name].route != ("parameters", name):
            raise InputError(
                f"{field_name(route)}: a free number of the particle has this name too; rename the parameter"
            )
        width = self._free(entry, route) if isinstance(entry, dict) else entry
        with error_context(field_name(route)):
            return Spread(free_name, float(self.parameters[name]), checks.real("the spread", width, 0, MAX_WIDTH))

    def _others(self, tables: Any) -> tuple[list[Model], list[float]]:
        """Build the other particles in a solution. Also return how many of each there are per main particle."""
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise InputError("solution.others: write each particle as a [[solution.others]] table")
        models, amounts = [], []
        for number, table in enumerate(tables):
            route = ("solution", "others", number)
            with error_context(field_name(route)):
                amounts.append(checks.real("amount, which a fit always sets,", table.get("amount", 1), 0))
            models.append(self._model({key: entry for key, entry in table.items() if key != "amount"}, route))
        return models, amounts

    def _argument(self, key: str) -> Any:
        """Evaluate an argument of the model being built. It is cached, since an expression may need it first."""
        table, route = self._tables[-1]
        field = (*route, key)
        if field not in self._found:
            self._found[field] = _IN_PROGRESS
            self._found[field] = table[key] if key in _TEXT_KEYS else self._value(table[key], field)
        if self._found[field] is _IN_PROGRESS:
            raise InputError(f"{field_name(field)}: its expression leads back to itself")
        return self._found[field]

    def _text(self, text: str, route: Route) -> Any:
        """Evaluate a name from [parameters], a preset, or an expression of such names and of the keys beside it."""
        if text in self.parameters:
            self.used.add(text)
            return self._in_medium(text) if self.surroundings.media else self.parameters[text]
        sibling_keys = self._tables[-1][0].keys() - {"model", "parameters"} if self._tables else set()
        tree = arithmetic.parsed(text)
        names = variable_names(tree) if tree else [text]
        unknown = [name for name in names if name not in {*self.parameters, *sibling_keys, *arithmetic.CONSTANTS}]
        if isinstance(tree, ast.Constant) and type(tree.value) is int:
            return tree.value  # some arguments must be whole
        if tree and not unknown:
            known = {name: self._named(name, sibling_keys) for name in names}
            with error_context(field_name(route)):
                return arithmetic.evaluated(tree, known)
        if may_be_material(route, text):
            with error_context(field_name(route)):
                return Contrast.named(text)
        if tree is None and any(name in text for name in self.parameters):
            raise InputError(f"{field_name(route)}: cannot read {text[:40]!r}: {why_unreadable(text)}")
        hint = suggestion(unknown[0], {*self.parameters, *sibling_keys} - {route[-1]})  # type: ignore[arg-type]
        if route[-1] in (*densities.KEYS, "solvent"):
            hint += '; a material is a preset, or written { formula = "H2O", mass_density = 1 }'
        raise InputError(
            f"{field_name(route)}: {unknown[0][:40]!r} is not a name from [parameters], or a key beside it; {hint}"
        )

    def _in_medium(self, name: str) -> Any:
        """Evaluate a parameter inside a virus. A model of materials is built again, since it now lies in the medium."""
        key = name, repr(self.surroundings.media[-1])
        if not _holds_model(self.parameters[name]):
            return self.parameters[name]
        if key not in self._immersed:
            earlier = self._tables, self._found, self.parameters
            self._tables, self._found = [], {}
            self.parameters = dict(itertools.takewhile(lambda item: item[0] != name, self.parameters.items()))
            self._immersed[key] = self._value(self._entries[name], ("parameters", name))
            self._tables, self._found, self.parameters = earlier
        return self._immersed[key]

    def _named(self, name: str, sibling_keys: Any) -> Any:
        if name in self.parameters:
            return self._text(name, ())
        return self._argument(name) if name in sibling_keys else arithmetic.CONSTANTS[name]

    def _value(self, entry: Any, route: Route) -> Any:
        if len(route) > MAX_DEPTH:
            raise InputError(f"{field_name(route[:4])}: nested more than {MAX_DEPTH} deep")
        if isinstance(entry, list):
            return [self._value(item, (*route, position)) for position, item in enumerate(entry)]
        if isinstance(entry, str):
            return self._text(entry, route)
        if not isinstance(entry, dict):
            return entry
        if "model" in entry:
            return self._model(entry, route)
        if entry.keys() & densities.TABLE_KEYS:
            return self._material(entry, route)
        if entry.keys() & _FREE_KEYS:
            return self._free(entry, route)
        items = {key: self._value(item, (*route, key)) for key, item in entry.items()}
        with error_context(field_name(route)):
            if entry.keys() & {"re", "im"}:
                check_keys(entry, ("re", "im"))
                return complex(checks.real("re", items.get("re", 0)), checks.real("im", items.get("im", 0)))
            if not all(re.fullmatch(r" *-?[0-9]+ *", part) for key in items for part in key.split(",")):
                raise ValueError(
                    'keys are whole numbers, as in "0,0,2"' if route[-1] in _MAPPING_KEYS else "model is missing"
                )
            return {tuple(map(int, key.split(","))): item for key, item in items.items()}

    def _material(self, table: Mapping[str, Any], route: Route) -> Contrast:
        with error_context(field_name(route)):
            check_keys(table, densities.TABLE_KEYS, required=["formula"])
        items = {key: item if key == "formula" else self._value(item, (*route, key)) for key, item in table.items()}
        with error_context(field_name(route)):
            return Contrast.of(items)

    def _note_model(self, kind: str, arguments: dict[str, Any], route: Route) -> None:
        if kind == "Map" and "density" not in arguments:
            self.plain.append(field_name(route))
            self.unscaled_maps.append(arguments["file"])
        weights = _magnitudes(arguments.get("weight"))
        self.magnitudes += [weight for weight in weights if weight > 1]  # a smaller one only sets a part's fraction
        if "base" not in arguments and kind != "Polyhedron":  # those tables hold a modulation, or lengths
            self.magnitudes += _magnitudes([value for value in arguments.values() if isinstance(value, dict)])
        if kind == "Structure":
            self.has_materials, solvent = True, arguments.get("solvent")
            if solvent is None or isinstance(solvent, Contrast):
                arguments["solvent"] = self.surroundings.displaced(solvent, field_name(route))
            if solvent is None and not self.radiation.in_solution:  # the layer is the solution's, and frames have none
                arguments.pop("hydration", None)
            if resized := [field for table, field in self._tables if "resize" in table]:
                self.cautions.append(
                    f"{field_name(resized[0])}.resize changes the atoms' weights too; swelling does not"
                )

    def _density(self, value: Any, route: Route) -> Any:
        if isinstance(value, list):
            return [self._density(item, (*route, position)) for position, item in enumerate(value)]
        if isinstance(value, Contrast):
            self.has_materials = True
            contrast = Contrast(value.material, self.surroundings.displaced(value.solvent, field_name(route)))
            if self.radiation.weighs and route[-1] in _SOLVENT_KEYS:
                return 0
            with error_context(field_name(route)):
                return contrast.density(self.radiation, self.surroundings.liquid)
        if isinstance(value, int | float | complex) and value:
            self.plain.append(field_name(route))
            self.magnitudes.append(abs(value))
            self.amplifying += [field_name(route)] if value.imag > 0 else []
        return value

    def _free(self, entry: Mapping[str, Any], route: Route) -> float:
        name = free_name_of(route)
        with error_context(field_name(route)):
            check_keys(entry, _FREE_KEYS, required=["value"])
            low = checks.real("min", entry["min"]) if "min" in entry else -np.inf
            high = checks.real("max", entry["max"]) if "max" in entry else np.inf
            if low >= high:
                raise ValueError(f"min ({in_full(low)}) must be less than max ({in_full(high)})")
            value = checks.real("value", entry["value"], low, high)
            if checks.flag("free", entry.get("free", True)):
                if name in self.free and self.free[name].route != route:
                    raise ValueError(f"two free parameters are named {name!r}")
                self.free.setdefault(name, _Free(route, value, (low, high)))
        return self.values.get(name, value)

    def _shape_parameters(self, table: Any, key: str, file: Path, route: Route) -> dict[str, Any]:
        """Evaluate a shape's parameters. A free one is kept within the shape's bounds, whatever the file allows."""
        with error_context(field_name(route)):
            if not isinstance(table, dict):
                raise ValueError("parameters: expected a table, such as { tip = 70 }")
            ranges = polyhedron.parameter_ranges(key, file)
        values = {name: self._value(entry, (*route, "parameters", name)) for name, entry in table.items()}
        for name in table.keys() & ranges.keys():
            self._narrow_bounds((*route, "parameters", name), table[name], ranges[name]["min"], ranges[name]["max"])
        return values

    def _narrow_bounds(self, route: Route, entry: Any, low: float, high: float) -> None:
        """Keep a free number within this range, whether it stands at the route or is named there."""
        for name, free in self.free.items():
            if free.route in (route, ("parameters", entry)):
                bounds = max(free.bounds[0], low), min(free.bounds[1], high)
                self.free[name] = dataclasses.replace(free, bounds=bounds)

    def _restore_order(self, table: Mapping[str, Any], route: Route, count: int) -> None:
        """Sort the free numbers after the first `count` into the order of the table's keys. A medium is read first."""
        positions = {(*route, key): position for position, key in enumerate(table)}
        items = list(self.free.items())
        items[count:] = sorted(items[count:], key=lambda item: positions.get(item[1].route[: len(route) + 1], -1))
        self.free = dict(items)

    def _model(self, table: Mapping[str, Any], route: Route) -> Model:
        with error_context(field_name(route)):
            kind = model_name(str(table.get("model", "")))
            accepted = arguments_of(kind)
            required = [name for name, argument in accepted.items() if argument.default is argument.empty]
            check_keys(table, [*accepted, "model", *PLACEMENT_KEYS], required)
        self._tables.append((table, route))
        free_count, medium = len(self.free), None
        if kind == "Virus":
            medium = self._argument("medium") if "medium" in table else self.surroundings.default_medium(table)
        if medium is not None:
            self.surroundings.enter(medium, field_name((*route, "medium")))
        arguments = {key: self._argument(key) for key in table if key not in ("model", "parameters")}
        if medium is not None:
            arguments["medium"] = medium
            self._restore_order(table, route, free_count)
        if "roughness" in table:
            self._narrow_bounds((*route, "roughness"), table["roughness"], 0, np.inf)
        for key in (key for key in FILE_KEYS if key in arguments):
            arguments[key] = self.files[*route, key] = self.folder / str(arguments[key])
        if kind == "Polyhedron":
            with error_context(field_name(route)):
                key = shape_key(table)
            if "parameters" in table:
                arguments["parameters"] = self._shape_parameters(table["parameters"], key, arguments[key], route)
        self._note_model(kind, arguments, route)
        if kind in ("Structure", "Map"):
            arguments["radiation"] = self.radiation
        for key in [key for key in arguments if key in densities.KEYS]:
            arguments[key] = self._density(arguments[key], (*route, key))
        self._tables.pop()
        if medium is not None:
            self.surroundings.media.pop()
        for key in (key for key, value in arguments.items() if isinstance(value, Contrast) and key != "solvent"):
            raise InputError(f"{field_name((*route, key))}: only a density can be a material")
        with error_context(field_name(route)):
            placement = {key: arguments.pop(key) for key in PLACEMENT_KEYS if key in arguments and key not in accepted}
            if "rotations" in arguments:
                arguments["rotations"] = rotation_from_degrees("rotations", arguments["rotations"])
            return with_placement(MODELS[kind](**arguments), placement)
