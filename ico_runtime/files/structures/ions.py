"""Removes the free ions of a simulation's box, which belong to the solvent like its water."""

from collections import Counter

import numpy as np
from scipy.spatial import KDTree

from ico_common.warning import InputWarning, warn

from ...models.assemblies.scatterers import Atoms

_TOUCHING = 0.45  # nm; an ion that keeps its own water still binds at this distance
_FEWEST_IN_A_SOLID = 4  # touching ions; pairs and triples form in solution too


def _are_free(positions: np.ndarray, is_ion: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """Return for each atom whether it is an ion that touches nothing. A file of ions alone keeps them."""
    is_free = np.zeros(len(positions), bool)
    if is_ion.any() and not is_ion.all():
        images = positions[is_ion] @ rotations
        distances = KDTree(positions[~is_ion]).query(images, distance_upper_bound=_TOUCHING)[0]
        neighbours = KDTree(positions[is_ion]).query_ball_point(positions[is_ion], _TOUCHING, return_length=True)
        is_free[is_ion] = np.isinf(distances).all(axis=0) & (neighbours < _FEWEST_IN_A_SOLID)
    return is_free


def without_free_ions(atoms: Atoms, is_ion: np.ndarray) -> Atoms:
    """Remove the free ions, with a warning that counts them."""
    is_free = _are_free(atoms.positions, is_ion, atoms.rotations)
    if not is_free.any():
        return atoms
    by_element = Counter(atoms.kinds[number].element for number in atoms.numbers[is_free])
    counts = ", ".join(f"{count} {element}" for element, count in sorted(by_element.items()))
    warn(InputWarning(f"its free ions touch nothing, and are left out like its water: {counts}"))
    is_kept = ~is_free
    positions = atoms.positions[is_kept]
    if not atoms.is_icosahedral:  # it was centred with the ions
        positions = positions - positions.mean(axis=0)
    used, numbers = np.unique(atoms.numbers[is_kept], return_inverse=True)
    kinds = tuple(atoms.kinds[number] for number in used)
    b_factors = None if atoms.b_factors is None else atoms.b_factors[is_kept]
    return Atoms(positions, numbers, atoms.occupancies[is_kept], kinds, atoms.is_icosahedral, b_factors)
