"""A particle file as a model for SasView. Plug-ins from `ico export` call this, so it keeps its interface."""

import keyword
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core import units
from ..files.particles import Particle
from ..models.base import Model
from ..models.rules.solution import centred
from ..numerics.averaging import MAX_POLYDISPERSITY
from .smearing import smeared_saxs

_SASVIEWS_OWN = re.compile(
    r"scale|background|theta|phi|psi|volfraction|radius_effective(_mode)?|structure_factor_mode|q|mode|.*_pd(_\w+)?"
)
_CUBIC_ANGSTROM = 1e-24  # cm³


def _usable_names(names: Sequence[str]) -> list[str]:
    """parts.0.inner becomes parts_0_inner."""
    found: list[str] = []
    for name in names:
        usable = re.sub("[^A-Za-z0-9]", "_", name)
        usable = usable if usable[:1].isalpha() else f"p_{usable}"
        if _SASVIEWS_OWN.fullmatch(usable) or keyword.iskeyword(usable):
            usable = f"own_{usable.replace('_pd', 'pd')}"
        found.append(usable + f"_{len(found)}" * (usable in found))
    return found


class PlugIn:
    """The files that the text names are looked for relative to the file `path`."""

    def __init__(self, text: str, path: str | Path, energy: float | None = None, neutrons: bool = False) -> None:
        self.particle = Particle(Path(path), text, None if neutrons else energy or math.inf, neutrons)
        self._angstroms = units.metres(self.particle.unit) / units.METRES["A"]

    def parameters(self) -> list[list[Any]]:
        """SasView's table: the free numbers, a free polydispersity, and the amount of each other particle."""
        particle = self.particle
        rows = [(name, value, particle.bounds[name], "volume") for name, value in particle.start.items()]
        if bounds := particle.polydispersity_bounds:
            limits = max(bounds[0], 0.0), min(bounds[1], MAX_POLYDISPERSITY)
            rows.append(("polydispersity", particle.polydispersity, limits, ""))
        rows += [(f"{name}.amount", amount, (0.0, math.inf), "") for name, amount in particle.amounts.items()]
        return [
            [usable, "", value, list(limits), kind, f"{name} in the particle file, whose unit is {particle.unit}"]
            for usable, (name, value, limits, kind) in zip(_usable_names([row[0] for row in rows]), rows)
        ]

    def _own(self, values: Sequence[Any]) -> dict[str, float]:
        return dict(zip(self.particle.start, map(float, values)))

    def intensity(self, big_q: np.ndarray, *values: Any) -> np.ndarray:
        """At Q in 1/Å, in 1/cm times Å³, for SasView to divide by the volume. NaN if it cannot be built."""
        particle, own = self.particle, self._own(values)
        rest = [float(value) for value in values[len(own) :]]
        width = rest.pop(0) if particle.polydispersity_bounds else particle.polydispersity
        try:
            models: list[Model] = [build(**own) for build in (particle.build, *particle.others.values())]
        except ValueError:
            return np.full(len(big_q), np.nan)
        q = np.abs(big_q) * self._angstroms / (2 * np.pi)
        curves = [smeared_saxs(model, q, None, width, particle.distribution) for model in models]
        return np.array([1, *rest]) @ curves * particle.cross_section / _CUBIC_ANGSTROM

    def radius(self, *values: Any) -> float:
        """In Å, of the sphere that holds the particle."""
        try:
            return centred(self.particle.build(**self._own(values))).extent * self._angstroms
        except ValueError:
            return math.nan
