"""How one atom scatters, with the hydrogens that it carries and less the solvent that they displace.

Atoms of one `Kind` share a form factor. A loose hydrogen is a labile one, which exchanges with those of the solvent.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from .materials import EXCHANGED_FRACTION, NM3_A_FEMTOMETRE, Material

FURTHEST_Q = 40.0  # cycles per nm; the tables end at sin θ / λ = 2 per Å
_B_SCALE = 400  # (sin θ / λ)² in 1/Å² is q² over this, for q in cycles per nm
EXCHANGING = ("N", "O", "S")
# In nm³, from Fraser, MacRae and Suzuki, J. Appl. Cryst. 11, 693 (1978). Others fill their covalent sphere.
_DISPLACED = {"H": 5.15e-3, "D": 5.15e-3, "C": 16.44e-3, "N": 2.49e-3, "O": 9.13e-3, "P": 5.73e-3, "S": 19.86e-3}
# In nm, with the hydrogens that the atom carries; from Chothia, J. Mol. Biol. 105, 1 (1976).
_CONTACT_RADII = {"C": 0.187, "N": 0.165, "O": 0.14, "S": 0.185}
LAYER_BLUR = 0.1  # nm; the standard deviation of a patch of the hydration layer, both across and along the surface


class Kind(NamedTuple):
    element: str
    hydrogens: int = 0  # that its position in a known residue implies
    is_implied: bool = False  # a hydrogen in the file that another atom's count already holds
    is_loose: bool = False  # a hydrogen in the file that sits on an atom where it exchanges
    b_factor: float = 0  # in Å²


LAYER = Kind("layer")  # a patch of the hydration layer. Its occupancy is its volume in nm³.


@cache
def _element(symbol: str) -> Any:
    import periodictable

    return periodictable.elements.symbol(symbol)


@cache
def _gaussians(symbol: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a and b in f = Σ a·exp(-b·q²), for q in cycles per nm, from the International Tables (1992)."""
    import gemmi

    if (table := gemmi.Element(symbol).it92) is None:
        raise ValueError(f"the tables have no X-ray form factor for {symbol}")
    *numbers, constant = table.get_coefs()
    return np.array([*numbers[:4], constant]), np.array([*numbers[4:], 0]) / _B_SCALE


def _dispersion(symbol: str, energy: float) -> complex:
    """Return the anomalous correction f' - if'' of an atom at this photon energy. Absorption is negative here."""
    element = Material(symbol, 1)
    return (element.xray(energy) / element.xray() - 1) * _element(symbol).number


def _displaced(symbol: str) -> float:
    return _DISPLACED.get(symbol) or 4 * math.pi / 3 * ((_element(symbol).covalent_radius or 1.5) / 10) ** 3


def displaced_volume(kind: Kind) -> float:
    """Return the volume of solvent that an atom and its hydrogens displace, in nm³."""
    return 0.0 if kind.is_implied else _displaced(kind.element) + kind.hydrogens * _displaced("H")


def _scattering_length(symbol: str) -> float:
    if (length := _element(symbol).neutron.b_c) is None:
        raise ValueError(f"the tables have no neutron scattering length for {symbol}")
    return NM3_A_FEMTOMETRE * length


def contact_radius(kind: Kind) -> float:
    """Return an atom's contact radius in nm. It is 0 for a hydrogen, which the atom that carries it allows for."""
    import gemmi

    if kind.element in ("H", "D"):
        return 0.0
    return _CONTACT_RADII.get(kind.element) or gemmi.Element(kind.element).vdw_r / 10


@cache
def mass(kind: Kind) -> float:
    """Return the mass of an atom with its hydrogens, in daltons."""
    return 0.0 if kind.is_implied else _element(kind.element).mass + kind.hydrogens * _element("H").mass


@dataclass(frozen=True)
class Scattering:
    """The radiation and the surroundings. `read_structure` describes the fields."""

    solvent: Material | None = None
    energy: float = math.inf
    neutrons: bool = False
    hydrogens: bool = False
    exchange: float = EXCHANGED_FRACTION
    displacement: float = 1.0
    hydration: float = 0.0

    def _bare(self, symbol: str, squares: np.ndarray) -> np.ndarray:
        if self.neutrons:
            return np.full(len(squares), _scattering_length(symbol))
        heights, widths = _gaussians(symbol)
        shift = 0 if self.energy == math.inf else _dispersion(symbol, self.energy)
        return np.exp(-np.outer(squares, widths)) @ heights + shift

    def _exchanged(self, symbol: str, is_loose: bool, squares: np.ndarray) -> np.ndarray:
        if self.solvent is None or not is_loose:
            return self._bare(symbol, squares)
        heavy = self.solvent.deuterium_share
        solvents = (1 - heavy) * self._bare("H", squares) + heavy * self._bare("D", squares)
        return (1 - self.exchange) * self._bare(symbol, squares) + self.exchange * solvents

    @cached_property
    def _solvent_density(self) -> complex:
        if self.solvent is None:
            return 0
        return self.solvent.neutron() if self.neutrons else self.solvent.xray(self.energy)

    def _at_rest(self, kind: Kind, squares: np.ndarray) -> np.ndarray:
        if kind == LAYER:
            return self.hydration * self._solvent_density * np.exp(-2 * (math.pi * LAYER_BLUR) ** 2 * squares)
        if self.hydrogens and kind.is_implied:
            return np.zeros(len(squares))
        count = kind.hydrogens if self.hydrogens else 0
        length = self._exchanged(kind.element, kind.is_loose, squares)
        length = length + count * self._exchanged("H", kind.element in EXCHANGING, squares)
        if self.solvent is None:
            return length
        volume = self.displacement * (_displaced(kind.element) + count * _displaced("H"))
        return length - self._solvent_density * volume * np.exp(-math.pi * volume ** (2 / 3) * squares)

    def factors(self, kinds: tuple[Kind, ...], q: np.ndarray) -> np.ndarray:
        """Compute the form factors of shape (q, kinds), at |q| in cycles per nm.

        They are in electrons for X-rays, and in 1e-6/Å² times nm³ for neutrons.
        """
        squares = q * q
        still_kinds = [kind._replace(b_factor=0) for kind in kinds]
        at_rest = {kind: self._at_rest(kind, squares) for kind in set(still_kinds)}
        table = np.column_stack([at_rest[kind] for kind in still_kinds])
        if any(kind.b_factor for kind in kinds):
            table = table * np.exp(-np.outer(squares, [kind.b_factor for kind in kinds]) / _B_SCALE)
        return table if self.absorbs else table.real

    @property
    def absorbs(self) -> bool:
        return self.energy < math.inf
