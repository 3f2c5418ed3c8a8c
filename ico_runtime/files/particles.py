"""Particle files: a model, its length unit, and its free numbers. docs/particle-files.md has the format."""

import dataclasses
import difflib
import inspect
import os
import re
import tomllib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from scipy.spatial.transform import Rotation

from .. import checks, units
from ..materials import PRESETS
from ..models import blobs, capsids, clusters, harmonic, modulations, polyhedron, shells, viruses
from ..models.base import Model, checked_model
from ..numerics import averaging, polynomials
from ..values import Value
from . import densities
from .access import FileError, PathName, blaming, check_outputs, decoded, read_text, replacing, suggestion
from .densities import Contrast

FORMAT_VERSION = 1
MAX_BYTES = 1_000_000
MAX_DEPTH = 40
_SNIFFED_BYTES = 20_000
POLYDISPERSITY = "solution.polydispersity"

Route = tuple[str | int, ...]

_TOP_KEYS = ("format", "unit", "description", "parameters", "particle", "solution")
_PLACEMENT_KEYS = ("weight", "resize", "rotation", "shift")
_FREE_KEYS = ("value", "min", "max", "free", "error")
_FITS_OWN = ("scale", "background", "polydispersity", "fluence")
_TEXT_KEYS = ("model", "module", "contact", "arrangement")
_MAPPING_KEYS = ("coefficients", "invariants", "profiles")


def _sum(parts: list[Model]) -> Model:
    if not isinstance(parts, list) or not parts:
        raise ValueError("parts must list one or more models")
    return sum((checked_model("parts", part) for part in parts[1:]), checked_model("parts", parts[0]))


def _invariant_modulation(base: Model, invariants: Mapping[tuple[int, ...], complex]) -> Model:
    return modulations.PolynomialModulation(base, polynomials.invariant_polynomial(invariants), symmetrize=True)


_CLASSES = [
    *(shells.Icosahedron, shells.Shell, shells.Multilayer, polyhedron.Polyhedron),
    *(blobs.Point, blobs.Sphere, blobs.Ellipsoid, blobs.Gaussian, blobs.HermiteGaussian),
    *(modulations.PolynomialModulation, modulations.WaveModulation, modulations.FaceModulation),
    *(capsids.Capsid, clusters.Cluster, viruses.Virus, viruses.DistinguishedVertex),
    *(harmonic.Zernike, harmonic.ZernikeCoreShell, harmonic.HarmonicPerturbation, harmonic.NonIcosahedralPerturbation),
]
MODELS: dict[str, Callable[..., Model]] = {
    **{model.__name__: model for model in _CLASSES},
    "Sum": _sum,
    "InvariantModulation": _invariant_modulation,
    "RealFaceModulation": modulations.FaceModulation.real,
    "Neighbours": clusters.Cluster.sharing,
    "NamedCluster": clusters.Cluster.named,
}


@dataclass(frozen=True)
class Particle(Value):
    """A particle file. `build`, `start` and `bounds` are what the fit functions take."""

    path: Path
    text: str = dataclasses.field(repr=False)
    energy: float | None = None  # of the photons in eV, for its materials
    neutrons: bool = False

    @cached_property
    def _document(self) -> dict[str, Any]:
        try:
            document = tomllib.loads(self.text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ValueError(f"not valid TOML: {error}") from None
        if document.get("format", FORMAT_VERSION) != FORMAT_VERSION:
            raise ValueError(f"format: this release reads format {FORMAT_VERSION}, not {document['format']!r}")
        _check_keys(document, _TOP_KEYS, required=("unit", "particle"))
        for key in ("parameters", "particle", "solution"):
            if not isinstance(document.get(key, {}), dict):
                raise ValueError(f"{key}: expected a [{key}] table")
        return document

    @cached_property
    def unit(self) -> str:
        """ "A", "nm" or "um". Densities are electrons per cubed unit."""
        return units.length_unit(str(self._document["unit"]))

    @cached_property
    def _at_start(self) -> "_Builder":
        return _Builder(self, {})

    @property
    def model(self) -> Model:
        self._warn_if_unresolved()
        return self._at_start.model

    @property
    def has_materials(self) -> bool:
        return self._at_start.has_materials

    def _warn_if_unresolved(self) -> None:
        if self.has_materials and self.energy is None and not self.neutrons:
            warnings.warn(
                f"{self.path.name}: every electron of its materials counts once, which is far off for soft X-rays; "
                "give load_particle an energy, or math.inf for this",
                stacklevel=3,
            )

    def at_wavelength(self, wavelength: float) -> "Particle":
        """With its materials resolved for X-rays of this wavelength, in the file's unit."""
        if not self.has_materials:
            return self
        energy = units.photon_electronvolts(wavelength * units.metres(self.unit))
        resolved = dataclasses.replace(self, energy=energy, neutrons=False)
        with blaming(self.path):
            _ = resolved.model
        return resolved

    @property
    def start(self) -> dict[str, float]:
        """The model's free parameters, named by their place in the file."""
        return {name: free.value for name, free in self._at_start.free.items() if name != POLYDISPERSITY}

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {name: free.bounds for name, free in self._at_start.free.items() if name != POLYDISPERSITY}

    @property
    def polydispersity(self) -> float:
        return self._at_start.polydispersity

    @property
    def polydispersity_bounds(self) -> tuple[float, float] | None:
        """None unless it is free."""
        free = self._at_start.free.get(POLYDISPERSITY)
        return free.bounds if free else None

    @property
    def distribution(self) -> str:
        return self._at_start.distribution

    @property
    def files(self) -> list[Path]:
        """This one, and the generated shapes it names."""
        return [self.path, *self._at_start.modules.values()]

    def meaning(self) -> dict[str, Any]:
        """The parts of the document that decide the model and its free numbers, as plain values."""

        def essence(entry: Any) -> Any:
            if isinstance(entry, dict):
                return {key: essence(item) for key, item in entry.items() if key not in ("error", "module")}
            if isinstance(entry, list):
                return [essence(item) for item in entry]
            return float(entry) if type(entry) is int else entry

        named = {name: essence(entry) for name, entry in self._document.get("parameters", {}).items()}
        return {
            "unit": self.unit,
            "parameters": named,
            "particle": essence(self._document["particle"]),
            "order": list(self.start),
        }

    def build(self, /, **values: float) -> Model:
        for name in values.keys() - self.start.keys():
            raise ValueError(f"{name!r} is not a free parameter of {self.path}; {suggestion(name, self.start)}")
        self._warn_if_unresolved()
        return _Builder(self, values).model

    def save(self, path: PathName, values: Mapping[str, float], errors: Mapping[str, float] | None = None) -> None:
        """Writes this file again, comments and all, with new values for its free parameters."""
        check_outputs([path], self.files)
        document = tomlkit.parse(self.text)

        def table_at(route: Route) -> Any:
            table: Any = document
            for step in route:
                table = table[step]
            return table

        for name, free in self._at_start.free.items():
            if (key := "polydispersity" if name == POLYDISPERSITY else name) in values:
                table_at(free.route)["value"] = float(values[key])
                if errors and key in errors:
                    table_at(free.route)["error"] = float(f"{errors[key]:.3g}")
        if "polydispersity" in values and POLYDISPERSITY not in self._at_start.free:
            document.setdefault("solution", tomlkit.table())["polydispersity"] = float(values["polydispersity"])
        for route, module in self._at_start.modules.items():
            table_at(route)["module"] = Path(os.path.relpath(module.resolve(), Path(path).resolve().parent)).as_posix()
        with replacing(path) as temporary:
            temporary.write_text(tomlkit.dumps(document), encoding="utf-8")


def load_particle(path: PathName, energy: float | None = None, *, neutrons: bool = False) -> Particle:
    """Read a particle file. A ValueError names the file, the field and the cause.

    Its materials are resolved for photons of this energy in eV, or for neutrons. At math.inf all electrons count.
    """
    if energy is not None and neutrons:
        raise ValueError("give a photon energy or neutrons, not both")
    if energy not in (None, np.inf):
        checks.positive("energy", energy)
    with blaming(path):
        _refuse_data(Path(path))
        particle = Particle(Path(path).absolute(), read_text(Path(path), MAX_BYTES), energy, neutrons)
        _ = particle.unit
        found = particle._at_start
    if found.amplifying:
        cause = "has a positive imaginary part, so it amplifies the beam; absorption is negative"
        warnings.warn(f"{path}: {found.amplifying[0]} {cause}", stacklevel=2)
    if neutrons and found.has_materials and found.plain:
        warnings.warn(f"{path}: {found.plain[0]} is a plain number, and is taken to be in 1e-6/Å²", stacklevel=2)
    return particle


def _refuse_data(path: Path) -> None:
    """The usual cause is that a command's two files were swapped."""
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
    text = decoded(start[: len(start) // 2 * 2])
    rows_of_numbers = re.findall(r"^[ \t]*[-+.\d][-+.\deE]*[ \t,;]+[-+.\d]", text, re.MULTILINE)
    if "\0" in text or (len(rows_of_numbers) > 1 and not is_particle_file(path)):
        raise ValueError("holds data, not a particle; the particle file comes first")


def is_particle_file(path: Path) -> bool:
    """Even one with a mistake in it."""
    try:
        return bool(re.search(r"^\s*(\[+\s*particle\b|particle\s*[=.])", read_text(path, MAX_BYTES), re.MULTILINE))
    except (OSError, ValueError):
        return False


def as_particle(particle: Particle | PathName) -> Particle:
    return particle if isinstance(particle, Particle) else load_particle(particle)


@dataclass(frozen=True)
class _Free:
    route: Route
    value: float
    bounds: tuple[float, float]


def _check_keys(table: Mapping[str, Any], known: Any, required: Any = ()) -> None:
    for key in table:
        if key not in known:
            raise ValueError(f"unknown key {key!r}; {suggestion(key, known)}")
    for key in required:
        if key not in table:
            raise ValueError(f"{key} is missing")


@cache
def _arguments(kind: str) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(MODELS[kind]).parameters


@cache
def _model_name(text: str) -> str:
    """In any letter case."""
    by_spelling = {name.casefold(): name for name in MODELS}
    if text.casefold() not in by_spelling:
        cause = f"unknown model {text!r}" if text else "missing"
        raise ValueError(f"model: {cause}; {suggestion(text.capitalize(), MODELS)}")
    return by_spelling[text.casefold()]


def _name(route: Route) -> str:
    return ".".join(map(str, route))


def _may_be_material(route: Route, text: str) -> bool:
    """Elsewhere, and for text that is nothing like a preset, a misspelt parameter is the likelier cause."""
    key = next(step for step in reversed(route) if isinstance(step, str))
    is_in_place = key in (*densities.KEYS, "solvent") or (route[0] == "parameters" and len(route) == 2)
    return is_in_place and bool(difflib.get_close_matches(text.casefold(), PRESETS))


class _Builder:
    """One walk over the document, with these values in place of the free ones."""

    def __init__(self, particle: Particle, values: Mapping[str, float]) -> None:
        self.values, self.folder = values, particle.path.parent
        self.free: dict[str, _Free] = {}
        self.modules: dict[Route, Path] = {}
        self.parameters: dict[str, Any] = {}
        self.used: set[str] = set()
        self.particle, self.has_materials = particle, False
        self.plain: list[str] = []  # the densities that are numbers, other than 0
        self.amplifying: list[str] = []
        document = particle._document
        for name, entry in document.get("parameters", {}).items():
            self.parameters[name] = self._value(entry, ("parameters", name))
        self.model = self._model(document["particle"], ("particle",))
        solution = document.get("solution", {})
        entry, shaping = solution.get("polydispersity", 0), set(self.used)
        width = self._value(entry, ("solution", "polydispersity"))
        if isinstance(entry, str) and (named := ("parameters", entry)) in (free.route for free in self.free.values()):
            if entry in shaping:
                raise FileError(f"parameters.{entry}: a free polydispersity cannot also be part of the model")
            self.free = {POLYDISPERSITY if free.route == named else name: free for name, free in self.free.items()}
        with blaming("solution"):
            _check_keys(solution, ("polydispersity", "distribution"))
            self.distribution = solution.get("distribution", "gaussian")
            if solution:
                averaging.size_rule(width, self.distribution, 0)
            self.polydispersity = float(width)
        for name in self.parameters.keys() - self.used:
            raise FileError(f"parameters.{name}: nothing in the file uses it")

    def _value(self, entry: Any, route: Route) -> Any:
        if len(route) > MAX_DEPTH:
            raise FileError(f"{_name(route[:4])}: nested more than {MAX_DEPTH} deep")
        if isinstance(entry, list):
            return [self._value(item, (*route, position)) for position, item in enumerate(entry)]
        if isinstance(entry, str):
            if entry not in self.parameters and _may_be_material(route, entry):
                with blaming(_name(route)):
                    return Contrast.named(entry)
            if entry not in self.parameters:
                hint = suggestion(entry, self.parameters) if self.parameters else "numbers take no quotes"
                if route[-1] in densities.KEYS:
                    hint += '; a material is a preset, or written { formula = "H2O", mass_density = 1 }'
                raise FileError(f"{_name(route)}: {entry[:40]!r} is not a name from [parameters]; {hint}")
            self.used.add(entry)
            return self.parameters[entry]
        if not isinstance(entry, dict):
            return entry
        if "model" in entry:
            return self._model(entry, route)
        if entry.keys() & densities.TABLE_KEYS:
            return self._material(entry, route)
        if entry.keys() & _FREE_KEYS:
            return self._free(entry, route)
        items = {key: self._value(item, (*route, key)) for key, item in entry.items()}
        with blaming(_name(route)):
            if entry.keys() & {"re", "im"}:
                _check_keys(entry, ("re", "im"))
                return complex(checks.real("re", items.get("re", 0)), checks.real("im", items.get("im", 0)))
            if not all(re.fullmatch(r" *-?[0-9]+ *", part) for key in items for part in key.split(",")):
                raise ValueError(
                    'keys are whole numbers, as in "0,0,2"' if route[-1] in _MAPPING_KEYS else "model is missing"
                )
            return {tuple(map(int, key.split(","))): item for key, item in items.items()}

    def _material(self, table: Mapping[str, Any], route: Route) -> Contrast:
        with blaming(_name(route)):
            _check_keys(table, densities.TABLE_KEYS, required=["formula"])
        items = {key: item if key == "formula" else self._value(item, (*route, key)) for key, item in table.items()}
        with blaming(_name(route)):
            return Contrast.of(items)

    def _density(self, value: Any, route: Route) -> Any:
        if isinstance(value, list):
            return [self._density(item, (*route, position)) for position, item in enumerate(value)]
        if isinstance(value, Contrast):
            self.has_materials = True
            with blaming(_name(route)):
                return value.density(self.particle.energy, self.particle.neutrons, self.particle.unit)
        if isinstance(value, int | float | complex) and value:
            self.plain.append(_name(route))
            self.amplifying += [_name(route)] if value.imag > 0 else []
        return value

    def _free(self, entry: Mapping[str, Any], route: Route) -> float:
        name = _name(route if route[0] == "solution" or _name(route[1:]) in _FITS_OWN else route[1:])
        with blaming(_name(route)):
            _check_keys(entry, _FREE_KEYS, required=["value"])
            low = checks.real("min", entry["min"]) if "min" in entry else -np.inf
            high = checks.real("max", entry["max"]) if "max" in entry else np.inf
            if low >= high:
                raise ValueError(f"min ({low:g}) must be less than max ({high:g})")
            value = checks.real("value", entry["value"], low, high)
            if checks.flag("free", entry.get("free", True)):
                if name in self.free:
                    raise ValueError(f"two free parameters are named {name!r}")
                self.free[name] = _Free(route, value, (low, high))
        return self.values.get(name, value)

    def _model(self, table: Mapping[str, Any], route: Route) -> Model:
        with blaming(_name(route)):
            kind = _model_name(str(table.get("model", "")))
            accepted = _arguments(kind)
            required = [name for name, argument in accepted.items() if argument.default is argument.empty]
            _check_keys(table, [*accepted, "model", *_PLACEMENT_KEYS], required)
        arguments = {
            key: entry if key in _TEXT_KEYS else self._value(entry, (*route, key))
            for key, entry in table.items()
            if key != "model"
        }
        for key in [key for key in arguments if key in densities.KEYS]:
            arguments[key] = self._density(arguments[key], (*route, key))
        for key in (key for key, value in arguments.items() if isinstance(value, Contrast)):
            raise FileError(f"{_name((*route, key))}: only a density can be a material")
        with blaming(_name(route)):
            placement = {key: arguments.pop(key) for key in _PLACEMENT_KEYS if key in arguments and key not in accepted}
            if "module" in arguments:
                arguments["module"] = self.modules[route] = self.folder / str(arguments["module"])
            if "rotations" in arguments:
                arguments["rotations"] = rotation_from_degrees("rotations", arguments["rotations"])
            return _placed(MODELS[kind](**arguments), placement)


def rotation_from_degrees(name: str, vectors: Any) -> Rotation:
    """From rotation vectors: the axis times the angle in degrees."""
    return Rotation.from_rotvec(checks.vectors(name, vectors), degrees=True)


def _placed(model: Model, placement: Mapping[str, Any]) -> Model:
    if "resize" in placement:
        model = model.resized(checks.positive("resize", placement["resize"]))
    if "rotation" in placement:
        model = model.rotated(rotation_from_degrees("rotation", placement["rotation"]))
    if "shift" in placement:
        model = model.translated(placement["shift"])
    return checks.scalar("weight", placement["weight"]) * model if "weight" in placement else model
