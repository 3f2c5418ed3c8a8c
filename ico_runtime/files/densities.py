"""Materials in a particle file, as numbers for one kind of radiation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ico_common.text import suggestion

from ..core import units
from ..physics.materials import PRESETS, Material, preset

KEYS = ("density", "densities", "core", "medium")
TABLE_KEYS = ("formula", "mass_density", "solvent")


class Radiation(NamedTuple):
    """What a particle's materials are resolved for."""

    energy: float | None  # of the photons, in eV
    neutrons: bool
    unit: str  # of length
    weighs: bool = False  # densities are then daltons per cubed unit, and water has none
    in_solution: bool = False  # whether the solvent of [solution] surrounds the particle
    hydrogens_in_vacuum: bool = True  # as `Particle` has it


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

    def density(self, radiation: Radiation, medium: Material | None = None) -> complex:
        """Return the density in electrons per cubed unit, or for neutrons in 1e-6/Å².

        Its hydrogens exchange with the medium around it. Its stated solvent is used instead if that is water.
        """
        if self.solvent and (medium is None or self.solvent.material.is_water):
            medium = self.solvent.material
        cubed_unit = (units.metres(radiation.unit) / units.METRES["nm"]) ** 3
        if radiation.weighs:
            return self.material.dry_share * self.material.daltons_per_nm3 * cubed_unit
        displaced = self.solvent.density(radiation, medium) if self.solvent else 0
        if radiation.neutrons:
            return self.material.neutron(medium) - displaced
        return self.material.xray(radiation.energy or math.inf) * cubed_unit - displaced
