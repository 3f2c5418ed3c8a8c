"""Particle files: a model, its length unit, and its free numbers. docs/particle-files.md has the format."""

import dataclasses
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from ico_common.console import one_line
from ico_common.errors import InputError, error_context
from ico_common.marks import without_mark
from ico_common.text import as_toml, decoded, suggestion
from ico_common.warning import InputWarning, ResultWarning, warn

from ..core import checks, units
from ..core.values import Value
from ..models.assemblies.structures import Structure
from ..models.base import Model, models_within
from ..models.rules.spreads import SPREAD
from ..models.solids import shape_cache
from ..numerics.distributions import MAX_WIDTH
from .access import PathName, check_outputs, read_text, relative_path
from .building import FILE_KEYS, POLYDISPERSITY, SPREADS, Builder, Route, check_keys
from .densities import Radiation
from .outputs import marked
from .scales import RELATIVE, why_relative

FORMAT_VERSION = 1
MAX_BYTES = 1_000_000
_SNIFFED_BYTES = 20_000
_TOP_KEYS = ("format", "unit", "description", "relative", "parameters", "particle", "solution", "fit")
_CENTIMETRE = units.LENGTHS["cm"]
_NEUTRON_DENSITY = 1e-6 / units.LENGTHS["A"] ** 2  # per m², the unit of a density for neutrons


@dataclass(frozen=True)
class Particle(Value):
    """A particle file, as `load_particle` reads it. Its `build`, `start` and `bounds` are what the fit functions take.

    Attributes:
        path: The file.
        text: Its content.
        energy: The photon energy in eV for its materials, or None.
        neutrons: Whether its materials have their densities for neutrons.
        is_in_solution: Whether a solvent surrounds it, as `in_solution` says.
        hydrogens_in_vacuum: False only for a journal or a plug-in from when a structure had none there by default.
    """

    path: Path
    text: str = dataclasses.field(repr=False)
    energy: float | None = None
    neutrons: bool = False
    is_in_solution: bool = False
    hydrogens_in_vacuum: bool = True

    @cached_property
    def _document(self) -> dict[str, Any]:
        try:
            document = tomllib.loads(self.text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ValueError(f"not valid TOML: {error}") from None
        if document.get("format", FORMAT_VERSION) != FORMAT_VERSION:
            raise ValueError(f"format: this release reads format {FORMAT_VERSION}, not {document['format']!r}")
        check_keys(document, _TOP_KEYS, required=("unit", "particle"))
        for key in ("parameters", "particle", "solution", "fit"):
            if not isinstance(document.get(key, {}), dict):
                raise ValueError(f"{key}: expected a [{key}] table")
        return document

    @cached_property
    def unit(self) -> str:
        """The unit of length, which is "A", "nm" or "um". Densities are electrons in a cube of this unit."""
        return units.length_unit(str(self._document["unit"]))

    def _built(self, values: Mapping[str, float]) -> Builder:
        radiation = Radiation(
            self.energy,
            self.neutrons,
            self.unit,
            in_solution=self.is_in_solution,
            hydrogens_in_vacuum=self.hydrogens_in_vacuum,
        )
        return Builder(self._document, self.path.parent, radiation, values)

    @cached_property
    def _at_start(self) -> Builder:
        return self._built({})

    @property
    def model(self) -> Model:
        """The model, with the values that the file gives."""
        self._warn_if_unresolved()
        return self._at_start.model

    @property
    def extent(self) -> float:
        """The radius of a sphere about the origin that holds the model."""
        return self._at_start.model.extent

    @property
    def has_structures(self) -> bool:
        """Whether any of its parts is an atomic structure."""
        return any(isinstance(part, Structure) for part in models_within(self._at_start.model))

    @property
    def has_materials(self) -> bool:
        """Whether any density comes from a material or from atoms, and so depends on the radiation."""
        return self._at_start.has_materials

    @cached_property
    def why_relative(self) -> str | None:
        """Why its densities have only a relative scale, in words. It is None if they are absolute."""
        return why_relative(self._document, self._at_start)

    @property
    def has_physical_density(self) -> bool:
        """Whether its densities have an absolute scale, so that a fitted fluence is the beam's."""
        return self.why_relative is None

    @property
    def fluence_unit(self) -> str:
        """The unit of a fluence that is fitted with it, which is "photons/um^2" or "relative"."""
        return "photons/um^2" if self.has_physical_density else RELATIVE

    def require_physical_density(self, purpose: str) -> None:
        """Raise a ValueError if its densities are relative. `purpose` names what needs absolute ones."""
        if self.why_relative:
            raise InputError(
                f"{self.path.name}: {purpose} needs absolute densities, and these are relative, since "
                f"{self.why_relative}; give it true densities or materials, and say `relative = false`"
            )

    def _warn_if_unresolved(self) -> None:
        if self.has_materials and self.energy is None and not self.neutrons:
            warn(
                InputWarning(
                    f"{self.path.name}: every electron of its materials counts once, which is far off for soft X-rays; "
                    "give load_particle an energy, or math.inf for this"
                )
            )

    def at_wavelength(self, wavelength: float) -> "Particle":
        """The particle with its materials resolved for X-rays of this `wavelength`, which is in the file's unit."""
        if not self.has_materials:
            return self
        energy = units.photon_electronvolts(wavelength * units.metres(self.unit))
        resolved = dataclasses.replace(self, energy=energy, neutrons=False)
        with error_context(self.path):
            _ = resolved.model
        return resolved

    def in_solution(self) -> "Particle":
        """The particle as a solution curve sees it, which is in contrast to the solvent of [solution].

        Each material that names no solvent of its own displaces that one. For X-rays it is water by default.
        `fit_saxs` and `spread_saxs` take this step themselves when they are given a particle's `build`.
        """
        return self if self.is_in_solution else self._dissolved

    @cached_property
    def _dissolved(self) -> "Particle":
        return resolved(self, self.energy, self.neutrons, in_solution=True)

    @cached_property
    def _free_widths(self) -> dict[str, str]:
        """The name that a fit gives each, by its name in the file."""
        names = {f"{SPREADS}.{key}": spread.name + SPREAD for key, spread in self._at_start.spreads.items()}
        return {POLYDISPERSITY: "polydispersity", **names}

    @property
    def start(self) -> dict[str, float]:
        """The values of the model's free parameters, each named by its place in the file."""
        return {name: free.value for name, free in self._at_start.free.items() if name not in self._free_widths}

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """(low, high) for each free parameter, by name."""
        return {name: free.bounds for name, free in self._at_start.free.items() if name not in self._free_widths}

    @property
    def polydispersity(self) -> float:
        """The relative standard deviation of the size in a solution."""
        return self._at_start.polydispersity

    @property
    def polydispersity_bounds(self) -> tuple[float, float] | None:
        """(low, high) if the polydispersity is free, and otherwise None."""
        free = self._at_start.free.get(POLYDISPERSITY)
        return free.bounds if free else None

    @property
    def spreads(self) -> dict[str, float]:
        """The relative standard deviation of each parameter in [solution.spreads], by name."""
        return {spread.name: spread.width for spread in self._at_start.spreads.values()}

    @property
    def spread_bounds(self) -> dict[str, tuple[float, float]]:
        """(low, high) for each of those spreads that is free, by the parameter's name."""
        free = self._at_start.free
        places = {spread.name: f"{SPREADS}.{key}" for key, spread in self._at_start.spreads.items()}
        return {name: free[place].bounds for name, place in places.items() if place in free}

    @property
    def fixed(self) -> dict[str, float]:
        """The means of the parameters that have a spread and are not free. `build` takes these too."""
        return {
            spread.name: spread.mean
            for spread in self._at_start.spreads.values()
            if spread.name not in self._at_start.free
        }

    @property
    def distribution(self) -> str:
        """The name of the distribution of sizes."""
        return self._at_start.distribution

    @property
    def files(self) -> list[Path]:
        """The path of this file, and those of the files that it names."""
        meshes = (mesh for shape in self._shape_files for mesh in shape_cache.meshes_of(shape))
        return [self.path, *self._at_start.files.values(), *meshes]

    @property
    def _shape_files(self) -> list[Path]:
        return [file for route, file in self._at_start.files.items() if route[-1] == "shape"]

    def meaning(self) -> dict[str, Any]:
        """The parts of the document that decide the model and its free numbers, as plain values."""

        def essence(entry: Any) -> Any:
            if isinstance(entry, dict):
                return {key: essence(item) for key, item in entry.items() if key not in ("error", *FILE_KEYS)}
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

    def _at(self, values: Mapping[str, float]) -> Builder:
        for name in values.keys() - self.start.keys() - self.fixed.keys():
            raise ValueError(f"{name!r} is not a free parameter of {self.path}; {suggestion(name, self.start)}")
        self._warn_if_unresolved()
        return self._built(values)

    def build(self, /, **values: float) -> Model:
        """The model with these `values` for some free parameters, given as keywords."""
        return self._at(values).model

    @property
    def amounts(self) -> dict[str, float]:
        """The number of each other particle in the solution for one of this, by name."""
        return {f"others.{number}": amount for number, amount in enumerate(self._at_start.amounts)}

    @property
    def others(self) -> dict[str, Callable[..., Model]]:
        """The other particles in the solution, as `fit_saxs` takes them."""
        return {name: partial(self._other, number) for number, name in enumerate(self.amounts)}

    def _other(self, number: int, /, **values: float) -> Model:
        return self.in_solution()._at(values).others[number]

    @property
    def is_in_vacuum(self) -> bool:
        """Whether it has materials, and none of them displaces a solvent."""
        return self.has_materials and not self.solvent_names

    @property
    def solvent_names(self) -> list[str]:
        """The solvents and media that its materials displace, in words."""
        return self._at_start.surroundings.names

    @property
    def radiation(self) -> str:
        """What its materials are resolved for, in words."""
        if self.neutrons:
            return units.NEUTRONS
        return units.X_RAYS if self.energy in (None, np.inf) else f"{self.energy:g} eV"

    @property
    def last_fit(self) -> Mapping[str, Any]:
        """The table [fit]."""
        return self._document.get("fit", {})

    @property
    def cross_section(self) -> float:
        """The cross section in cm² for an intensity of 1. Times the particles in a cm³, it turns `saxs` into 1/cm."""
        length = _NEUTRON_DENSITY * units.metres(self.unit) ** 3 if self.neutrons else units.ELECTRON_RADIUS
        return (length / _CENTIMETRE) ** 2

    def masses(self, /, **values: float) -> list[float] | None:
        """The dry masses in daltons of this particle and then of the others, with these `values` for free parameters.

        It is None unless all their densities come from materials or atoms.
        """
        if self._at_start.plain or not self.has_materials:
            return None
        weighing = Radiation(None, False, self.unit, weighs=True, in_solution=self.is_in_solution)
        weighed = Builder(self._document, self.path.parent, weighing, values)
        masses = [float(np.real(model.amplitude([0, 0, 0]))) for model in (weighed.model, *weighed.others)]
        return masses if min(masses) > 0 else None

    def text_for(self, path: PathName) -> str:
        """Its text, with the files that it names given relative to the file `path`."""
        document = tomlkit.parse(without_mark(self.text))
        for route, file in self._at_start.files.items():
            _entry_at(document, route[:-1])[route[-1]] = relative_path(file, path)
        return tomlkit.dumps(document)

    def save(
        self,
        path: PathName,
        values: Mapping[str, float],
        errors: Mapping[str, float] | None = None,
        record: Mapping[str, Any] | None = None,
    ) -> None:
        """Write this file again, comments and all, with new values for its free parameters.

        Args:
            path: The file to write.
            values: The new values, by name.
            errors: Their standard errors, by name.
            record: What else is known of the fit. It replaces the table [fit], which does not change the model.
        """
        check_outputs([path], self.files)
        document = tomlkit.parse(self.text_for(path))
        table_at = partial(_entry_at, document)
        for name, free in self._at_start.free.items():
            if (key := self._free_widths.get(name, name)) in values:
                table_at(free.route)["value"] = float(values[key])
                if errors and np.isnan(errors.get(key, 0)):
                    table_at(free.route).pop("error", None)
                elif errors and key in errors:
                    table_at(free.route)["error"] = float(f"{errors[key]:.3g}")
        if "polydispersity" in values and POLYDISPERSITY not in self._at_start.free:
            width = tomlkit.inline_table()
            width.update(value=float(values["polydispersity"]), min=0, max=MAX_WIDTH)
            if errors and not np.isnan(errors.get("polydispersity", np.nan)):
                width["error"] = float(f"{errors['polydispersity']:.3g}")
            document.setdefault("solution", tomlkit.table())["polydispersity"] = width
            if self._at_start.width_parameter:  # nothing would use it any longer
                del table_at(("parameters",))[self._at_start.width_parameter]
        for number, name in enumerate(self.amounts):
            if values.get("scale") and f"{name}.scale" in values:
                table_at(("solution", "others", number))["amount"] = values[f"{name}.scale"] / values["scale"]
        if record and record.get("distribution", self.distribution) != self.distribution:
            document.setdefault("solution", tomlkit.table())["distribution"] = record["distribution"]
        if self.why_relative and self._at_start.magnitudes:  # the new values might hide that
            document["relative"] = True
        document.pop("fit", None)
        if record:
            document["fit"] = record
        write_document(path, document)


def write_document(path: PathName, document: Mapping[str, Any]) -> None:
    """Write the tables of a particle file as TOML."""
    with marked(path) as (temporary, mark):
        temporary.write_text(f"# {mark}\n{tomlkit.dumps(document)}", encoding="utf-8")


def _entry_at(document: Any, route: Route) -> Any:
    for step in route:
        document = document[step]
    return document


def load_particle(path: PathName, energy: float | None = None, *, neutrons: bool = False) -> Particle:
    """Read a particle file. If it cannot be used, a ValueError names the file, the field and the cause.

    Args:
        path: The TOML file.
        energy: The photon energy in eV, for its materials. At math.inf every electron counts once.
        neutrons: Gives its materials their densities for neutrons instead. If neither is given, a fitted file has the
            radiation that it was fitted for.

    Returns:
        A `Particle`.
    """
    if energy is not None and neutrons:
        raise ValueError("give a photon energy or neutrons, not both")
    if energy not in (None, np.inf):
        checks.positive("energy", energy)
    particle = read_particle(path)
    if energy is None and not neutrons:
        energy, neutrons = fitted_radiation(particle)
    return _checked(dataclasses.replace(particle, energy=energy, neutrons=neutrons), path)


def read_particle(path: PathName) -> Particle:
    """Read a particle file's text, and build no model yet."""
    with error_context(path):
        _refuse_data(Path(path))
        particle = Particle(Path(path).absolute(), as_toml(read_text(Path(path), MAX_BYTES)))
        _ = particle.unit
    return particle


def fitted_radiation(particle: Particle) -> tuple[float | None, bool]:
    """Return the photon energy that a fit recorded, if any, and whether it was for neutrons."""
    words = str(particle.last_fit.get("radiation", ""))
    if re.fullmatch(r"\d+(\.\d+)? eV", words):
        return float(words.removesuffix(" eV")), False
    if words not in ("", units.X_RAYS, units.NEUTRONS):
        raise InputError(
            f'{particle.path}: fit.radiation: expected "X-rays", "neutrons" or an energy such as "8000 eV"'
        )
    return np.inf if words == units.X_RAYS else None, words == units.NEUTRONS


def resolved(particle: Particle, energy: float | None, neutrons: bool, in_solution: bool) -> Particle:
    """Build a particle that has only been read, and warn of what is doubtful."""
    built = dataclasses.replace(particle, energy=energy, neutrons=neutrons, is_in_solution=in_solution)
    return _checked(built, particle.path.name)


def _checked(particle: Particle, path: PathName) -> Particle:
    with error_context(path):
        found = particle._at_start
        _ = particle.why_relative
    for shape in dict.fromkeys(particle._shape_files):
        shape_cache.repeat_warnings(shape)
    if found.amplifying:
        cause = "has a positive imaginary part, so it amplifies the beam; absorption is negative"
        warn(InputWarning(f"{path}: {found.amplifying[0]} {cause}"))
    doubts = particle.last_fit.get("doubts")
    for doubt in doubts if isinstance(doubts, list) else []:
        warn(ResultWarning(f"{path}: its reconstruction is not to be trusted: {one_line(str(doubt))}"))
    for caution in dict.fromkeys(found.cautions):
        warn(InputWarning(f"{path}: {caution}"))
    if particle.neutrons and found.has_materials and found.plain:
        warn(InputWarning(f"{path}: {found.plain[0]} is a plain number, and is taken to be in 1e-6/Å²"))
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
        text = read_text(path, MAX_BYTES)
    except (OSError, ValueError):
        return False
    is_binary = "\0" in text  # our CXI files hold a copy of their particle file
    return not is_binary and bool(re.search(r"^\s*(\[+\s*particle\b|particle\s*[=.])", text, re.MULTILINE))


def as_particle(particle: Particle | PathName) -> Particle:
    return particle if isinstance(particle, Particle) else load_particle(particle)
