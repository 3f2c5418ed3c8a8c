"""Decides which radiation a particle's materials are for.

What the curve's file states comes first, then the user's options, and then what a fitted file records. Failing all
three, the X-rays are taken to be hard: their energy is infinite, so that every electron counts once.
"""

import math
from typing import NamedTuple

from ico_common.warning import InputWarning, warn

from ..core import units
from ..files.curves import Curve
from ..files.loading import fitted_radiation
from ..files.particles import Particle, resolved
from ..physics.materials import TABULATED_ENERGIES

_SHORTEST_COLD_NEUTRONS = 0.3  # nm; hardly any X-ray curve is measured at a longer wavelength
_SAME_ENERGY = 0.01  # relative; a file often has only a nominal wavelength


class RadiationChoice(NamedTuple):
    """The radiation as far as it is known. None means that nothing has stated it."""

    energy: float | None  # of the photons, in eV
    neutrons: bool | None
    is_ambiguous: bool = False  # whether a curve's wavelength suggests neutrons, and nothing else says which it is

    def for_curve(self, curve: Curve, particle: Particle) -> "RadiationChoice":
        """Add what the curve's file states, and refuse an option that contradicts it."""
        if curve.radiation not in ("", units.X_RAYS, units.NEUTRONS):
            return self
        neutrons = curve.radiation == units.NEUTRONS if curve.radiation else self.neutrons
        if self.neutrons not in (None, neutrons):
            asked = units.NEUTRONS if self.neutrons else units.X_RAYS
            raise ValueError(
                f"the file says that it was measured with {curve.radiation}, but the options say {asked}; "
                "correct the file if it is wrong"
            )
        recorded_energy, was_for_neutrons = fitted_radiation(particle)
        if neutrons or (neutrons is None and was_for_neutrons):
            return RadiationChoice(None, True)
        if curve.wavelength is None:
            return RadiationChoice(self.energy or (recorded_energy if self.neutrons is None else None), False)
        if neutrons is None and recorded_energy is None and curve.wavelength > _SHORTEST_COLD_NEUTRONS:
            return RadiationChoice(None, None, is_ambiguous=True)
        stated = units.photon_electronvolts(curve.wavelength * units.METRES["nm"])
        if self.energy and abs(self.energy / stated - 1) > _SAME_ENERGY:
            raise ValueError(f"the file's wavelength is that of {stated:.5g} eV, but --energy is {self.energy:g}")
        return RadiationChoice(self.energy or (round(stated, 1) if stated <= TABULATED_ENERGIES[1] else None), False)

    def applied(self, particle: Particle, *, in_solution: bool) -> Particle:
        """Build the models of a particle file for this radiation."""
        energy, neutrons = fitted_radiation(particle) if self.neutrons is None else (self.energy, self.neutrons)
        built = resolved(particle, None if neutrons else energy or math.inf, neutrons, in_solution)
        if (earlier := built.last_fit.get("radiation", built.radiation)) != built.radiation:
            warn(InputWarning(f"{built.path.name} was fitted for {earlier}, and is now used for {built.radiation}"))
        return built
