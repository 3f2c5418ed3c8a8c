"""Concentrations of particles, as people write them and as a curve in 1/cm gives them."""

import math
import re

from scipy.constants import Avogadro

from ..core import units
from ..numerics.averaging import size_rule

_MILLIGRAMS = 1e3 / Avogadro  # in a dalton
_BY_NUMBER = {"/ml": 1.0, "1/ml": 1.0, "/cm3": 1.0, "1/cm3": 1.0}
_BY_NUMBER |= {f"{prefix}m": Avogadro / 1e3 * 10.0**-power for prefix, power in zip("muμnp", (3, 6, 6, 9, 12))}
_BY_MASS = {"mg/ml": 1.0, "g/l": 1.0, "ug/ml": 1e-3, "μg/ml": 1e-3}
MICROMOLAR = _BY_NUMBER["um"]  # particles per mL


def mean_milligrams(daltons: float, polydispersity: float, distribution: str) -> float:
    """Return a particle's mass in milligrams, averaged over the distribution of its size."""
    sizes, fractions = size_rule(polydispersity, distribution, 0)
    return float(daltons * _MILLIGRAMS * fractions @ sizes**3)


def particles_per_ml(text: str, milligrams: float | None) -> float:
    """Convert a number with its unit to particles per mL. `milligrams` is the mass per particle, if it is known."""
    found = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?(\S+)", units.plain(text).strip().replace("^", ""))
    if not found or found[2] not in _BY_NUMBER | _BY_MASS or not 0 < float(found[1]) < math.inf:
        raise ValueError(f"concentration: write it like 2mg/mL, 0.5uM or 1e14/mL, not {text[:30]!r}")
    if found[2] in _BY_NUMBER:
        return float(found[1]) * _BY_NUMBER[found[2]]
    if milligrams is None:
        raise ValueError("concentration: a mass needs every density to be a material; give it in uM or /mL")
    return float(found[1]) * _BY_MASS[found[2]] / milligrams
