"""Materials in a particle file, as numbers for one kind of radiation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from .. import units
from ..materials import PRESETS, Material, preset
from .access import suggestion

KEYS = ("density", "densities", "core", "medium")
TABLE_KEYS = ("formula", "mass_density", "solvent")


class Radiation(NamedTuple):
    """What a particle's materials are resolved for."""

    energy: float | None  # of the photons, in eV
    neutrons: bool
    unit: str  # of length


@dataclass(frozen=True)
class Contrast:
    """A material, less the solvent that it displaces."""

    material: Material
    solvent: "Contrast | None" = None

    @classmethod
    def named(cls, name: str) -> "Contrast":
        if preset(name) is None:
            raise ValueError(f"{name[:40]!r} is no preset, and no name from [parameters]; {suggestion(name, PRESETS)}")
        return cls(Material(name))

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> "Contrast":
        solvent = table.get("solvent")
        if solvent is not None and not isinstance(solvent, Contrast):
            raise ValueError("solvent must be a preset, or a formula with its mass_density")
        return cls(Material(table["formula"], table.get("mass_density")), solvent)

    def density(self, energy: float | None, neutrons: bool, unit: str) -> complex:
        """In electrons per cubed unit; for neutrons, in 1e-6/Å²."""
        displaced = self.solvent.density(energy, neutrons, unit) if self.solvent else 0
        if neutrons:
            return self.material.neutron() - displaced
        return self.material.xray(energy or math.inf) * (units.metres(unit) / units.METRES["nm"]) ** 3 - displaced
