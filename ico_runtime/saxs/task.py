"""Fits a particle file to one curve file, and gathers what is to be reported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ico_common.console import one_line
from ico_common.errors import InputError, error_context
from ico_common.warning import ResultWarning, collected, result_warnings, warn

from ..core import units
from ..files.curves import Curve, read_saxs
from ..files.loading import is_particle_file
from ..files.particles import Particle
from ..models.assemblies.structures import Structure
from ..models.base import models_within
from ..numerics.distributions import MAX_WIDTH
from ..physics import concentrations
from .fit import fit_saxs
from .propagation import estimates, propagated
from .radiation import RadiationChoice
from .result import CurveFit
from .solutions import Solution
from .tables import Display, Numbers, joined

_ROUNDING = 1e-12  # so that a limit typed as in the file keeps that row
_AMOUNTS = ("particles_per_mL", "micromolar", "mg_per_mL")
_MOST_MILLIGRAMS = 1000  # in a mL; the particles alone would then fill it


class CurveFile(NamedTuple):
    """A curve as it was read. A worker gets this, since the same path may lead elsewhere on its machine."""

    path: Path
    curve: Curve
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class FittedCurve:
    fit: CurveFit
    curve: Curve
    particle: Particle  # for the curve's radiation
    display: Display
    is_smeared: bool
    distribution: str
    concentrations: Numbers
    cautions: tuple[str, ...] = ()  # about the particle itself, or the concentrations
    warnings: tuple[str, ...] = ()  # those and all others, with the ones about the result first

    @property
    def q_range(self) -> list[float]:
        return [float(f"{self.display.to_big_q * q:.10g}") for q in (self.fit.q.min(), self.fit.q.max())]

    @property
    def numbers(self) -> Numbers:
        """The fitted and derived values, each with its error."""
        return joined(estimates(self.fit), self.concentrations | self.fit.sizes)


def _correlation_warnings(fit: CurveFit) -> list[str]:
    return [
        f"the concentration rests on {' and '.join(tied)}, almost fully correlated with the {scale}, "
        "so a small fault in the model can put it off by far more than its error; hold that fixed"
        for scale, tied in fit.tied_to_scale.items()
        if tied and scale != "background"
    ]


def _missing_mass(fit: CurveFit) -> list[str]:
    """Repeat the reader's warning about an incomplete structure, so that a stored fit has it too."""
    structures = [part for part in models_within(fit.model) if isinstance(part, Structure)]
    return [structure.atoms.caution for structure in structures if structure.atoms.caution]


def _concentrations(fit: CurveFit, particle: Particle, distribution: str, per_cm: float) -> Numbers:
    """Return the concentration of each kind of particle. `per_cm` turns the fitted intensity into 1/cm."""
    cross_section = particle.cross_section / per_cm
    if particle.is_in_vacuum:
        warn(ResultWarning("no concentration is given, since the particle is in vacuum"))
        return {}
    width = fit.values.get("polydispersity", particle.polydispersity)
    found: Numbers = {}
    solution = Solution(particle, distribution)

    def amounts(index: int, scale: str, values: Mapping[str, float]) -> np.ndarray:
        """Return the numbers of _AMOUNTS, without the last if the mass is not known."""
        count, daltons = values[scale] / cross_section, solution.mean_daltons(index, values)
        by_number = [count, count / concentrations.MICROMOLAR]
        if daltons is None:
            return np.array(by_number)
        milligrams = concentrations.mean_milligrams(daltons, values.get("polydispersity", width), distribution)
        return np.array([*by_number, count * milligrams])

    for index, prefix in enumerate(["", *(f"{name}." for name in particle.amounts)]):
        of_kind = dict(zip(_AMOUNTS, propagated(fit, partial(amounts, index, f"{prefix}scale"))))
        if "mg_per_mL" in of_kind and of_kind["mg_per_mL"].value > _MOST_MILLIGRAMS:
            warn(ResultWarning("no sample is so concentrated; is the curve in 1/cm, and the radiation right?"))
        found |= {prefix + name: estimate for name, estimate in of_kind.items()}
    return found


def added_curves(paths: Sequence[Path], unit: str | None) -> dict[str, Curve]:
    """Read the curves to add. The unit that such a file states overrides --unit, which is for the data."""
    curves: dict[str, Curve] = {}
    for path in paths:
        if is_particle_file(path):
            raise InputError(f"{path}: --add takes a curve; list another particle under [[solution.others]]")
        name = one_line(path.stem if path.stem not in curves else f"{path.stem}_{len(curves)}")
        try:
            curves[name] = read_saxs(path)
        except ValueError:
            curves[name] = read_saxs(path, unit)
    return curves


@dataclass(frozen=True, eq=False)
class CurveTask:
    """The settings of a fit of curves. The fields are the command's options."""

    particle: Particle  # as it was read, with no model built yet
    radiation: RadiationChoice
    added: Mapping[str, Curve]
    background: bool
    unit: str | None
    q_min: float | None
    q_max: float | None
    smear: bool
    relative_resolution: float | None
    polydispersity: float | None
    distribution: str | None
    entry: int | None
    columns: str | None
    absolute: bool | None
    limit_unit: str | None = None  # of q_min and q_max, if it is not each curve's own

    def read(self, path: Path) -> CurveFile:
        with collected() as found:
            curve = read_saxs(path, self.unit, entry=self.entry, columns=self.columns)
        return CurveFile(path, curve, result_warnings(found))

    def particle_for(self, data: CurveFile) -> Particle:
        """Put the particle in its solvent, for the radiation of this curve."""
        with error_context(data.path):
            choice = self.radiation.for_curve(data.curve, self.particle)
        particle, radiation = choice.applied(self.particle, in_solution=True), data.curve.radiation
        if radiation not in ("", units.X_RAYS, units.NEUTRONS) and (particle.has_materials or self.absolute):
            raise InputError(f"{data.path}: was measured with {radiation}; densities are known for X-rays and neutrons")
        if choice.is_ambiguous and particle.has_materials:
            raise InputError(f"{data.path}: states a long wavelength, and no radiation; give --neutrons or --x-rays")
        return particle

    def __call__(self, data: CurveFile, progress: bool = False) -> FittedCurve:
        with collected() as found:
            fitted = self._fitted(data, progress)
        about_result = result_warnings(warning for warning in found if isinstance(warning, ResultWarning))
        every = [*about_result, *fitted.cautions, *data.warnings, *result_warnings(found)]
        return replace(fitted, warnings=tuple(dict.fromkeys(every)))

    def _wants_concentrations(self, curve: Curve, particle: Particle) -> bool:
        if self.absolute and curve.intensity_unit_in_file and not curve.is_absolute:
            raise ValueError(
                f"the file gives I in {curve.intensity_unit_in_file}, but --absolute says that it is in 1/cm"
            )
        if self.absolute:
            particle.require_physical_density("--absolute")
        if self.absolute is None:
            return curve.is_absolute and particle.has_materials and particle.has_physical_density
        return self.absolute

    def _fitted(self, data: CurveFile, progress: bool) -> FittedCurve:
        path, curve, particle = data.path, data.curve, self.particle_for(data)
        unit = self.limit_unit or curve.unit
        per_unit = units.metres(particle.unit) / units.METRES["nm"]
        to_q = units.metres(particle.unit) / units.q_unit_metres(unit) / (2 * np.pi)
        per_cm = units.per_centimetre(curve.intensity_unit_in_file)  # the fit is in the file's own unit
        added = {
            name: (other.q * per_unit, other.intensity / (per_cm if other.is_absolute else 1))
            for name, other in self.added.items()
        }
        is_width_given, distribution = self.polydispersity is not None, self.distribution or particle.distribution
        with error_context(path):
            resolution, is_absolute = self._resolution(curve), self._wants_concentrations(curve, particle)
            fit = fit_saxs(
                particle.build,
                particle.start,
                curve.q * per_unit,
                curve.intensity / per_cm,
                None if curve.sigma is None else curve.sigma / per_cm,
                bounds=particle.bounds,
                resolution=None if resolution is None else resolution * per_unit,
                q_range=((self.q_min or 0) * to_q * (1 - _ROUNDING), (self.q_max or np.inf) * to_q * (1 + _ROUNDING)),
                background=self.background,
                polydispersity=particle.polydispersity if self.polydispersity is None else self.polydispersity,
                polydispersity_bounds=particle.polydispersity_bounds or ((0, MAX_WIDTH) if is_width_given else None),
                distribution=distribution,
                progress=progress,
                others={**particle.others, **added},
                spreads=particle.spreads,
                spread_bounds=particle.spread_bounds,
                fixed=particle.fixed,
            )
        for message in fit.doubts():
            warn(ResultWarning(message))
        found = _concentrations(fit, particle, distribution, per_cm) if is_absolute else {}
        on_concentrations = _correlation_warnings(fit) if found else []
        for message in on_concentrations:
            warn(ResultWarning(message))
        cautions = (*fit.unphysical, *fit.spread_cautions, *_missing_mass(fit), *on_concentrations)
        display = Display(unit, 1 / to_q, curve.intensity_unit_in_file or "1/cm" * bool(self.absolute))
        return FittedCurve(fit, curve, particle, display, resolution is not None, distribution, found, cautions)

    def _resolution(self, curve: Curve) -> np.ndarray | None:
        resolution = curve.resolution if self.smear else None
        if self.relative_resolution and resolution is not None:
            raise ValueError("has a resolution of its own; to use --relative-resolution instead, add --no-resolution")
        return self.relative_resolution * curve.q if self.relative_resolution else resolution
