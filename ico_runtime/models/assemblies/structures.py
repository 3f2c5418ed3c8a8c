"""A particle of atoms (paper 3.5.5 and 4.4, with the real protein as the unit)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...core import checks, geometry, units
from ...core.backends import kernel
from ...numerics import expansions
from ...numerics.point_sets import PointExpansion, projected
from ...numerics.quadrature import Symmetry
from ...numerics.recurrence import recurrence
from ...numerics.spherical import spherical
from ...physics import atoms
from ...physics.atoms import Scattering
from ..base import Demands, Model
from .scatterers import Atoms, scatterers

_ATOM_WIDTH = 0.1  # nm; the standard deviation of an atom in real space
_CUT = 4.5  # of those; 1.5e-4 of an atom lies further out
_FURTHEST_SPECTRUM = 20.9  # q·radius without symmetry; the next size of table takes a gigabyte
_MANY_ATOMS = 20_000  # with more, a mean over directions needs the spectrum
# The volumes of proteins are known to a few percent, and CRYSOL allows a layer 0.075 e/Å³ denser than water.
_PHYSICAL = {"displacement": (0.95, 1.05), "hydration": (-0.05, 0.22), "swelling": (0.95, 1.05)}
_COST = 100  # of one sum of harmonics, in elementary transforms


@lru_cache(maxsize=32)
def _sources(atoms: Atoms, harmonics: Any, largest_q_radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Project the atoms onto harmonics. The result does not depend on swelling or solvent, so a fit reuses it."""
    return projected(
        harmonics,
        largest_q_radius,
        atoms.positions / atoms.radius,
        atoms.numbers,
        len(atoms.rotations) * atoms.occupancies,
    )


@dataclass(frozen=True)
class Structure(Model):
    """The result of `read_structure`. `density_at` shows each atom as a Gaussian of 1 Å."""

    atoms: Atoms
    scattering: Scattering
    swelling: float = 1
    unit: str = "nm"

    description = "an atomic structure"

    def __post_init__(self) -> None:
        self._set(swelling=checks.positive("swelling", self.swelling))

    @property
    def count(self) -> int:
        """The number of atoms in the whole assembly."""
        return len(self.atoms.rotations) * len(self.atoms.positions)

    @property
    def mass(self) -> float:
        """The mass in daltons, with the hydrogens."""
        masses = np.array([atoms.mass(kind) for kind in self.atoms.kinds])
        return float(len(self.atoms.rotations) * self.atoms.occupancies @ masses[self.atoms.numbers])

    def unphysical(self) -> list[str]:
        """Return a message for each parameter that lies outside its physical range."""
        numbers = {} if self.atoms.is_icosahedral else {"swelling": self.swelling}  # a capsid can swell by far more
        if self.scattering.solvent is not None:
            numbers |= {"displacement": self.scattering.displacement, "hydration": self.scattering.hydration}
        return [
            f"a {name} of {numbers[name]:.3g} is unphysical, since it should lie between {low:g} and {high:g}; "
            "it may compensate for something that the structure lacks, or for a wrong buffer subtraction"
            for name, (low, high) in _PHYSICAL.items()
            if name in numbers and not low <= round(numbers[name], 9) <= high
        ]

    @cached_property
    def _points(self) -> Atoms:
        """The scatterers: the atoms, and any hydration layer."""
        return scatterers(self.atoms, has_layer=self.scattering.hydration != 0)

    @property
    def _nanometre(self) -> float:
        return units.METRES["nm"] / units.METRES[self.unit]

    @property
    def _radius(self) -> float:
        return self.swelling * self._points.radius * self._nanometre

    @property
    def extent(self) -> float:
        return self._radius + _CUT * _ATOM_WIDTH * self._nanometre

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.ICOSAHEDRAL if self.atoms.is_icosahedral else Symmetry.NONE

    @property
    def spectrum_q_limit(self) -> float:
        """The largest |q| for `spectra`."""
        return (expansions.MAX_Q if self.atoms.is_icosahedral else _FURTHEST_SPECTRUM) / self._radius

    @property
    def _demands(self) -> Demands:
        is_direct = not self.atoms.is_icosahedral and self.count <= _MANY_ATOMS
        largest_q = min(atoms.FURTHEST_Q / self._nanometre, np.inf if is_direct else self.spectrum_q_limit)
        return Demands(parts=_COST if self.atoms.is_icosahedral else min(self.count, _MANY_ATOMS), largest_q=largest_q)

    def _factors(self, q: np.ndarray) -> np.ndarray:
        factors = self.scattering.factors(self._points.kinds, q * self._nanometre)
        return factors * self._nanometre**3 if self.scattering.neutrons else factors

    @cached_property
    def _expansions(self) -> list[list[tuple[complex, PointExpansion]]]:
        """The expansions by parity, each for the real and any imaginary part of the form factors."""
        harmonics = recurrence if self.atoms.is_icosahedral else spherical
        sources = partial(_sources, self._points)

        def part(unit: complex, q: np.ndarray) -> np.ndarray:
            return (self._factors(q / self._radius) / unit).real

        units_in_use = (1, 1j) if self.scattering.absorbs else (1,)
        return [
            [(unit, PointExpansion(sources, partial(part, unit), is_odd, harmonics)) for unit in units_in_use]
            for is_odd in (False, True)
        ]

    def spectra(self, q: np.ndarray) -> list[np.ndarray]:
        """Return the even and the odd spectrum at |q|, each of shape (q, harmonics).

        Their squared magnitudes sum to 4π·I.
        """
        q_radius = q * self._radius
        return [
            np.asarray(sum(unit * expansion.spectrum(q_radius) for unit, expansion in parts))
            for parts in self._expansions
        ]

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        if not self.atoms.is_icosahedral:
            return self._direct_sum(q)
        even, odd = (
            sum(unit * expansion.amplitude(q * self._radius) for unit, expansion in parts) for parts in self._expansions
        )
        return np.asarray(even + 1j * odd)

    @cached_property
    def _groups(self) -> list[tuple[int, float, np.ndarray]]:
        """The distinct pairs of a kind and an occupancy, each with its positions."""
        points = self._points
        order = np.lexsort([points.occupancies, points.numbers])
        labels = np.column_stack([points.numbers, points.occupancies])[order]
        pairs, starts = np.unique(labels, axis=0, return_index=True)
        by_group = np.split(points.positions[order] * self.swelling * self._nanometre, starts[1:])
        return [(int(kind), occupancy, positions) for (kind, occupancy), positions in zip(pairs.tolist(), by_group)]

    def _direct_sum(self, q: np.ndarray) -> np.ndarray:
        factors, total = self._factors(geometry.lengths(q)), np.zeros(len(q), complex)
        for kind, occupancy, sites in self._groups:
            total += (
                occupancy * factors[:, kind] * kernel("points").function("phase_sum", len(q) * len(sites))(q, sites)
            )
        return total

    @cached_property
    def _weights(self) -> np.ndarray:
        return self._points.occupancies * self._factors(np.zeros(1))[0, self._points.numbers]

    def point_sets(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the scatterers' positions and forward amplitudes, one asymmetric unit at a time."""
        for rotation in self.atoms.rotations:
            yield self._points.positions @ (rotation.T * self.swelling * self._nanometre), self._weights

    def _density(self, r: np.ndarray) -> np.ndarray:
        to_file, width = 1 / (self.swelling * self._nanometre), _ATOM_WIDTH / self.swelling
        tree, result = self._points.tree, np.zeros(len(r), self._weights.dtype)
        for rotation in self.atoms.rotations:
            points = r @ (rotation * to_file)
            near = np.flatnonzero(
                ((points > tree.mins - _CUT * width) & (points < tree.maxes + _CUT * width)).all(axis=1)
            )
            pairs = KDTree(points[near]).sparse_distance_matrix(tree, _CUT * width, output_type="ndarray")
            np.add.at(result, near[pairs["i"]], self._weights[pairs["j"]] * np.exp(-((pairs["v"] / width) ** 2) / 2))
        return result / (np.sqrt(2 * np.pi) * _ATOM_WIDTH * self._nanometre) ** 3
