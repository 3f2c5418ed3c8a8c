"""A particle file as a model for SasView. Plug-ins from `ico export` call this, so it keeps its interface."""

import keyword
import math
import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from ..core import units
from ..files.particles import Particle
from ..models.rules.spreads import SPREAD, warn_of_spreads
from ..numerics.distributions import allowed_widths
from .smearing import smeared_saxs
from .solutions import Solution

_RESERVED_NAMES = re.compile(
    r"scale|background|theta|phi|psi|volfraction|radius_effective(_mode)?|structure_factor_mode|q|mode|.*_pd(_\w+)?"
)
_CUBIC_ANGSTROM = 1e-24  # cm³
VERSION = 2


def _in_vacuum(text: str) -> str:
    document = tomlkit.parse(text)
    document.setdefault("solution", tomlkit.table())["solvent"] = "vacuum"
    return tomlkit.dumps(document)


def _usable_names(names: Sequence[str]) -> list[str]:
    """Convert names to ones that SasView accepts. For example, parts.0.inner becomes parts_0_inner."""
    found: list[str] = []
    for name in names:
        usable = re.sub("[^A-Za-z0-9]", "_", name)
        usable = usable if usable[:1].isalpha() else f"p_{usable}"
        if _RESERVED_NAMES.fullmatch(usable) or keyword.iskeyword(usable):
            usable = f"own_{usable.replace('_pd', 'pd')}"
        found.append(usable + f"_{len(found)}" * (usable in found))
    return found


class PlugIn:
    """A particle file as SasView sees it. The files that its text names are looked for relative to `path`.

    A plug-in of format 1 gives no `version`. Its materials stay in vacuum, and its volume takes no spreads.
    """

    def __init__(
        self, text: str, path: str | Path, energy: float | None = None, neutrons: bool = False, version: int = 1
    ) -> None:
        if version > VERSION:
            raise ValueError(f"{path}: this plug-in has the format {version}, and needs a later ico-scatter")
        if version == 1:
            text = _in_vacuum(text)
        self.particle = Particle(
            Path(path), text, None if neutrons else energy or math.inf, neutrons, True, version > 1
        )
        self._angstroms = units.metres(self.particle.unit) / units.METRES["A"]
        self._solution = Solution(self.particle, self.particle.distribution)

    @cached_property
    def _rows(self) -> list[tuple[str, float, tuple[float, float], str]]:
        """The parameters, each as a name, a value, its limits, and SasView's kind of parameter."""
        particle = self.particle
        rows = [(name, value, particle.bounds[name], "volume") for name, value in particle.start.items()]
        if bounds := particle.polydispersity_bounds:
            rows.append(("polydispersity", particle.polydispersity, allowed_widths(*bounds), "volume"))
        rows += [(f"{name}.amount", amount, (0.0, math.inf), "") for name, amount in particle.amounts.items()]
        for name, bounds in particle.spread_bounds.items():
            rows.append((name + SPREAD, particle.spreads[name], allowed_widths(*bounds), "volume"))
        return rows

    def parameters(self) -> list[list[Any]]:
        """Return SasView's table: the free numbers, a free polydispersity, the other amounts, and the free spreads."""
        particle, rows = self.particle, self._rows
        return [
            [usable, "", value, list(limits), kind, f"{name} in the particle file, whose unit is {particle.unit}"]
            for usable, (name, value, limits, kind) in zip(_usable_names([row[0] for row in rows]), rows)
        ]

    def intensity(self, big_q: np.ndarray, *values: Any) -> np.ndarray:
        """Compute the intensity at Q in 1/Å, in 1/cm times Å³, or NaN if there is no model.

        SasView divides the result by the plug-in's `form_volume`.
        """
        particle = self.particle
        given = {row[0]: float(value) for row, value in zip(self._rows, values)}
        try:
            kinds = self._solution.particles(given)
        except ValueError:
            return np.full(len(big_q), np.nan)
        q, width = np.abs(big_q) * self._angstroms / (2 * np.pi), given.get("polydispersity", particle.polydispersity)
        curves = [smeared_saxs(kind, q, None, width, particle.distribution) for kind in kinds]
        warn_of_spreads(kinds)
        amounts = [1, *(given[f"{name}.amount"] for name in particle.amounts)]
        return np.array(amounts) @ curves * particle.cross_section / _CUBIC_ANGSTROM

    def _mean(self, names: Iterable[str], values: Sequence[Any], power: int) -> float:
        try:
            return self._solution.mean_radius(dict(zip(names, map(float, values))), power) * self._angstroms**power
        except ValueError:
            return math.nan

    def mean_radius(self, *values: Any, power: int = 1) -> float:
        """Average a power of the radius in Å that holds the particle. SasView passes its "volume" parameters."""
        return self._mean((row[0] for row in self._rows if row[3] == "volume"), values, power)

    def radius(self, *values: Any) -> float:
        """Return the radius in Å that holds the particle, without any spread, as a plug-in of format 1 asks."""
        widths = ["polydispersity", *(name + SPREAD for name in self.particle.spreads)]
        return self._mean([*self.particle.start, *widths], [*values, *[0] * len(widths)], 1)
