"""Particle files: a model, its length unit, and its free numbers. docs/particle-files.md has the format."""

import dataclasses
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
from ico_common.text import suggestion
from ico_common.warning import InputWarning, ResultWarning, warn

from ..core import units
from ..core.values import Value
from ..models.assemblies.structures import Structure
from ..models.base import Model, models_within
from ..models.rules.spreads import SPREAD
from ..models.solids import shape_cache
from .access import PathName, check_outputs, relative_path
from .building import Builder
from .densities import Radiation
from .fields import FILE_KEYS, POLYDISPERSITY, SPREADS, check_keys
from .saving import entry_at, store_values, write_document
from .scales import RELATIVE, why_relative

FORMAT_VERSION = 1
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
        hydrogens_in_vacuum: Whether a structure in vacuum has implied hydrogens by default. It is False only for a
            journal or a plug-in that was made without them.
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
        """The reason why its densities have only a relative scale, in words. It is None if they are absolute."""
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
        """Return the particle with its materials resolved for X-rays of this `wavelength`, in the file's unit."""
        if not self.has_materials:
            return self
        energy = units.photon_electronvolts(wavelength * units.metres(self.unit))
        resolved = dataclasses.replace(self, energy=energy, neutrons=False)
        with error_context(self.path):
            _ = resolved.model
        return resolved

    def in_solution(self) -> "Particle":
        """Return the particle as a solution curve sees it, which is in contrast to the solvent of [solution].

        Each material that names no solvent of its own displaces that one. For X-rays it is water by default.
        `fit_saxs` and `spread_saxs` take this step themselves when they are given a particle's `build`.
        """
        return self if self.is_in_solution else self._dissolved

    @cached_property
    def _dissolved(self) -> "Particle":
        return resolved(self, self.energy, self.neutrons, in_solution=True)

    @cached_property
    def _free_widths(self) -> dict[str, str]:
        """The name that a fit gives each free width, by its name in the file."""
        names = {f"{SPREADS}.{key}": spread.name + SPREAD for key, spread in self._at_start.spreads.items()}
        return {POLYDISPERSITY: "polydispersity", **names}

    @property
    def start(self) -> dict[str, float]:
        """The values of the model's free parameters, each named by its key in the file."""
        return {name: free.value for name, free in self._at_start.free.items() if name not in self._free_widths}

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The pair (low, high) for each free parameter, by name."""
        return {name: free.bounds for name, free in self._at_start.free.items() if name not in self._free_widths}

    @property
    def polydispersity(self) -> float:
        """The relative standard deviation of the size in a solution."""
        return self._at_start.polydispersity

    @property
    def polydispersity_bounds(self) -> tuple[float, float] | None:
        """The pair (low, high) if the polydispersity is free, and otherwise None."""
        free = self._at_start.free.get(POLYDISPERSITY)
        return free.bounds if free else None

    @property
    def spreads(self) -> dict[str, float]:
        """The relative standard deviation of each parameter in [solution.spreads], by name."""
        return {spread.name: spread.width for spread in self._at_start.spreads.values()}

    @property
    def spread_bounds(self) -> dict[str, tuple[float, float]]:
        """The pair (low, high) for each free spread in [solution.spreads], by the parameter's name."""
        free = self._at_start.free
        fields = {spread.name: f"{SPREADS}.{key}" for key, spread in self._at_start.spreads.items()}
        return {name: free[field].bounds for name, field in fields.items() if field in free}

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
        """Return the parts of the document that decide the model and its free numbers, as plain values."""

        def normalised(entry: Any) -> Any:
            if isinstance(entry, dict):
                return {key: normalised(item) for key, item in entry.items() if key not in ("error", *FILE_KEYS)}
            if isinstance(entry, list):
                return [normalised(item) for item in entry]
            return float(entry) if type(entry) is int else entry

        named = {name: normalised(entry) for name, entry in self._document.get("parameters", {}).items()}
        return {
            "unit": self.unit,
            "parameters": named,
            "particle": normalised(self._document["particle"]),
            "order": list(self.start),
        }

    def _at(self, values: Mapping[str, float]) -> Builder:
        for name in values.keys() - self.start.keys() - self.fixed.keys():
            raise ValueError(f"{name!r} is not a free parameter of {self.path}; {suggestion(name, self.start)}")
        self._warn_if_unresolved()
        return self._built(values)

    def build(self, /, **values: float) -> Model:
        """Build the model with these `values` for some free parameters, given as keywords."""
        return self._at(values).model

    @property
    def amounts(self) -> dict[str, float]:
        """The number of each other particle in the solution per main particle, by name."""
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
        """The radiation that its materials are resolved for, in words."""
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
        """Return the dry masses in daltons of this particle and then of the others, with these free `values`.

        It is None unless all their densities come from materials or atoms.
        """
        if self._at_start.plain or not self.has_materials:
            return None
        weighing = Radiation(None, False, self.unit, weighs=True, in_solution=self.is_in_solution)
        weighed = Builder(self._document, self.path.parent, weighing, values)
        masses = [float(np.real(model.amplitude([0, 0, 0]))) for model in (weighed.model, *weighed.others)]
        return masses if min(masses) > 0 else None

    def text_for(self, path: PathName) -> str:
        """Return the particle file's text, with the files that it names given relative to the file `path`."""
        document = tomlkit.parse(without_mark(self.text))
        for route, file in self._at_start.files.items():
            entry_at(document, route[:-1])[route[-1]] = relative_path(file, path)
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
        store_values(document, self._at_start, self._free_widths, values, errors)
        if record and record.get("distribution", self.distribution) != self.distribution:
            document.setdefault("solution", tomlkit.table())["distribution"] = record["distribution"]
        if self.why_relative and self._at_start.magnitudes:  # the new values might hide that
            document["relative"] = True
        document.pop("fit", None)
        if record:
            document["fit"] = record
        write_document(path, document)


def resolved(particle: Particle, energy: float | None, neutrons: bool, in_solution: bool) -> Particle:
    """Build a particle that has only been read, and warn about anything suspect in it."""
    built = dataclasses.replace(particle, energy=energy, neutrons=neutrons, is_in_solution=in_solution)
    return checked_particle(built, particle.path.name)


def checked_particle(particle: Particle, path: PathName) -> Particle:
    with error_context(path):
        found = particle._at_start
        _ = particle.why_relative
    for shape in dict.fromkeys(particle._shape_files):
        shape_cache.repeat_warnings(shape)
    if found.amplifying:
        cause = "has a positive imaginary part, so it amplifies the beam; absorption is negative"
        warn(InputWarning(f"{path}: {found.amplifying[0]} {cause}"))
    warnings = particle.last_fit.get("doubts")
    for message in warnings if isinstance(warnings, list) else []:
        warn(ResultWarning(f"{path}: its reconstruction is unreliable: {one_line(str(message))}"))
    for caution in dict.fromkeys(found.cautions):
        warn(InputWarning(f"{path}: {caution}"))
    if particle.neutrons and found.has_materials and found.plain:
        warn(InputWarning(f"{path}: {found.plain[0]} is a plain number, and is taken to be in 1e-6/Å²"))
    return particle
