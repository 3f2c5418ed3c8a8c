"""Densities of real materials (paper 4.2), from the tables of periodictable."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from scipy.constants import Avogadro

from ..core import checks, units
from ..core.values import Value

# A formula, a usual mass density in g/cm³, and how many of the formula's hydrogens sit on N, O or S.
PRESETS = {
    "water": ("H2O", 1.0, 0),
    "heavy water": ("D2O", 1.107, 0),
    # The customary mean composition in X-ray microscopy. The labile hydrogens are those of as much of a mean protein.
    "protein": ("C30H50N9O10S", 1.35, 11.6),
    "dna": ("C39H49N15O24P4", 1.70, 12),  # one residue of each base
    "rna": ("C38H47N15O28P4", 1.80, 16),
    "lipid": ("C42H82NO8P", 1.005, 0),  # POPC
}
EXCHANGED_FRACTION = 0.9  # of the labile hydrogens; the others are buried
NM3_A_FEMTOMETRE = 0.01  # a scattering length of 1 fm, in units of 1e-6/Å² times nm³
# No salt ends in the count 0 or 1, or in water. The dots of Cl0.3H2O and (D2O)2.5H2O are decimal points.
_BEFORE_DECIMAL_POINT = re.compile(r"(?:(?<![\d.])[01]|[HD]2O\)\d+)$")
# A salt, a dot, a count and water.
_HYDRATE = re.compile(r"(.*?[^.])(?:\s*[·•⋅*]\s*|\.(?!0\d))(\d+(?:\.\d+)?)?\s*\(?([HD]2O)\)?")
TABULATED_ENERGIES = (30.0, 30_000.0)  # eV; the range of Henke's tables
_LONGEST_FORMULA = 500
_DENSEST = 25.0  # g/cm³; more than any element, so a larger number is in kg/m³
_NM3_A_CM3 = 1e21


def preset(name: str) -> tuple[str, float, float] | None:
    return PRESETS.get(re.sub("[-_]", " ", name.casefold()))


def _with_water_in_brackets(formula: str) -> str:
    """Rewrite a hydrate such as CaCl2.2H2O, whose dot would be read as a decimal point."""
    hydrate = _HYDRATE.fullmatch(formula[:_LONGEST_FORMULA].strip())
    if hydrate is None:
        return formula
    salt, count, water = hydrate.groups("")
    if _BEFORE_DECIMAL_POINT.search(salt) and formula.strip()[len(salt)] == ".":
        return formula
    if "." in salt and not re.search("[·•⋅*]", formula):
        raise ValueError(
            f"formula: the dots in {formula[:40]!r} may be decimal points or those of a hydrate; "
            "put brackets around each part, as in (CaCl2)(H2O)2"
        )
    return f"({salt})({water}){count}"


@lru_cache(maxsize=256)
def _compound(formula: str) -> Any:
    import periodictable  # takes a tenth of a second, which most programs can save

    hint = f"write it like C6H12O6, or choose from {', '.join(PRESETS)}"
    formula = _with_water_in_brackets(formula)
    if not re.fullmatch(r"[A-Za-z0-9.()\[\]{}+\- ]+", formula) or len(formula) > _LONGEST_FORMULA:
        raise ValueError(f"formula: {formula[:40]!r} is not a plain chemical formula; {hint}")
    try:
        compound = periodictable.formula(formula)
    except Exception:  # its parser has several kinds of error
        compound = None
    if compound is None or not compound.mass:
        raise ValueError(f"formula: cannot read {formula[:40]!r}; {hint}")
    return compound


def _water_in(group: tuple[Any, ...]) -> float:
    """Return the mass of the water in a formula's group, in daltons. A group lists counts with atoms or groups."""
    counts = Counter[int]()
    for count, part in group:
        counts[getattr(part, "number", 0)] += count
    if counts.keys() == {1, 8} and math.isclose(counts[1], 2 * counts[8], rel_tol=1e-3):
        return sum(count * atom.mass for count, atom in group)
    return sum(count * _water_in(part) for count, part in group if isinstance(part, tuple))


def _is_light_hydrogen(atom: Any) -> bool:
    return bool(atom.number == 1 and getattr(atom, "isotope", 1) == 1)


@dataclass(frozen=True)
class Material(Value):
    """A substance, from which densities for X-rays and neutrons follow.

    Args:
        formula: A chemical formula such as "C6H12O6", or a preset: water, heavy water, protein, DNA, RNA or lipid.
            Write D for deuterium, an ion as in "Ca{2+}", and a hydrate as in "CaCl2.2H2O".
        mass_density: In g/cm³. A preset has a usual one.
        labile_hydrogens: How many of the formula's hydrogens can exchange with a solvent's. Protein, DNA and RNA have
            a usual number, and any other formula has none.
    """

    formula: str
    mass_density: float | None = None
    labile_hydrogens: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str):
            raise TypeError(f"formula must be text, not a {type(self.formula).__name__}")
        formula, usual, labile = preset(self.formula) or (self.formula, None, 0)
        hydrogens = sum(count for atom, count in _compound(formula).atoms.items() if _is_light_hydrogen(atom))
        labile = labile if self.labile_hydrogens is None else self.labile_hydrogens
        self._set(labile_hydrogens=checks.real("labile_hydrogens", labile, 0, hydrogens))
        if self.mass_density is None and usual is None:
            raise ValueError(
                f"mass_density is missing; {formula} needs one, in g/cm³. These presets need none: {', '.join(PRESETS)}"
            )
        mass_density = usual if self.mass_density is None else self.mass_density
        self._set(formula=formula, mass_density=checks.real("mass_density, in g/cm³,", mass_density, 0, _DENSEST))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. An earlier release kept only a preset's formula."""
        labile = next((count for formula, _, count in PRESETS.values() if formula == state["formula"]), 0)
        self._set(**{"labile_hydrogens": labile} | state)

    def __str__(self) -> str:
        names = (name for name, numbers in PRESETS.items() if numbers[:2] == (self.formula, self.mass_density))
        return next(names, f"{self.formula} at {self.mass_density:g} g/cm^3")

    @property
    def is_water(self) -> bool:
        """Whether it is light water, heavy water, or a mixture of the two."""
        return self.dry_share < 1e-9

    @property
    def daltons_per_nm3(self) -> float:
        """The mass density, in daltons per nm³."""
        return self.mass_density * Avogadro / _NM3_A_CM3  # type: ignore[operator]

    @property
    def _units_per_nm3(self) -> float:
        return self.daltons_per_nm3 / _compound(self.formula).mass

    @property
    def dry_share(self) -> float:
        """The fraction of its mass without the water that the formula writes as such, as in C6H12O6(H2O)20."""
        compound = _compound(self.formula)
        return max(1 - _water_in(compound.structure) / compound.mass, 0)

    @property
    def deuterium_share(self) -> float:
        """The fraction of its hydrogen atoms that are deuterium."""
        counts = {atom: n for atom, n in _compound(self.formula).atoms.items() if atom.number == 1}
        return sum(n for atom, n in counts.items() if getattr(atom, "isotope", 1) == 2) / (sum(counts.values()) or 1)

    def xray(self, energy: float = math.inf) -> complex:
        """Return the density for X-rays.

        Args:
            energy: The photon energy in eV, from 30 to 30,000. By default every electron counts once, as it nearly does
                for hard X-rays.

        Returns:
            Electrons per nm³. Absorption is the negative imaginary part.
        """
        atoms = _compound(self.formula).atoms
        if energy == math.inf:
            return complex(self._units_per_nm3 * sum((atom.number - atom.charge) * n for atom, n in atoms.items()))
        kiloelectronvolts = checks.real("a material's photon energy, in eV,", energy, *TABULATED_ENERGIES) / 1000
        total = 0j
        for atom, count in atoms.items():
            f1, f2 = atom.xray.scattering_factors(energy=kiloelectronvolts)
            if f1 is None or not math.isfinite(f1 + f2):
                raise ValueError(f"formula: the tables have no scattering factor for {atom} at {energy:g} eV")
            total += count * complex(f1 - atom.charge, -f2)  # the tables are those of neutral atoms
        return self._units_per_nm3 * total

    def delta(self, energy: float) -> float:
        """Return δ of the refractive index n = 1 - δ + iβ, at a photon `energy` in eV."""
        return index_decrement(self.xray(energy), units.photon_wavelength(energy), units.METRES["nm"]).real

    def beta(self, energy: float) -> float:
        """Return β of the refractive index n = 1 - δ + iβ, at a photon `energy` in eV."""
        return -index_decrement(self.xray(energy), units.photon_wavelength(energy), units.METRES["nm"]).imag

    def neutron(self, solvent: "Material | str | None" = None) -> float:
        """Return the coherent scattering length density for thermal neutrons, without absorption.

        Args:
            solvent: A material or a preset's name. 90% of the labile hydrogens then have its fraction of deuterium.
                The solvent's density is not subtracted.

        Returns:
            The density in 1e-6/Å².
        """
        import periodictable

        compound = _compound(self.formula)
        for atom in compound.atoms:
            if not atom.neutron.has_sld():
                raise ValueError(f"formula: the tables have no neutron scattering length for {atom}")
        density = float(periodictable.neutron_sld(compound, density=self.mass_density)[0])
        if solvent is None or not self.labile_hydrogens:
            return density
        deuterium_share = (solvent if isinstance(solvent, Material) else Material(solvent)).deuterium_share
        deuterons = EXCHANGED_FRACTION * deuterium_share * self.labile_hydrogens * self._units_per_nm3
        heavy, light = (_compound(symbol).structure[0][1].neutron.b_c for symbol in "DH")
        return density + deuterons * NM3_A_FEMTOMETRE * (heavy - light)


def index_decrement(density: complex, wavelength: float, metres: float) -> complex:
    """Return 1 - n = δ - iβ, for a density in electrons per cube of `metres` and a wavelength in metres."""
    return units.ELECTRON_RADIUS * wavelength**2 / (2 * math.pi) * density / metres**3
