"""The salt of a simulation's box belongs to the solvent, like its water."""

import warnings
from collections import Counter

import numpy as np
from scipy.spatial import KDTree

_TOUCHING = 0.45  # nm; an ion that keeps its own water still binds at this distance
_FEWEST_IN_A_SOLID = 4  # touching ions; pairs and triples form in solution too


def are_free(positions: np.ndarray, is_ion: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """By atom, whether it is an ion that touches nothing in the whole assembly. A file of ions alone keeps them."""
    is_free = np.zeros(len(positions), bool)
    if is_ion.any() and not is_ion.all():
        images = positions[is_ion] @ turns
        distances = KDTree(positions[~is_ion]).query(images, distance_upper_bound=_TOUCHING)[0]
        neighbours = KDTree(positions[is_ion]).query_ball_point(positions[is_ion], _TOUCHING, return_length=True)
        is_free[is_ion] = np.isinf(distances).all(axis=0) & (neighbours < _FEWEST_IN_A_SOLID)
    return is_free


def warn_of_dropped(elements: list[str]) -> None:
    counts = ", ".join(f"{count} {element}" for element, count in sorted(Counter(elements).items()))
    warnings.warn(f"its free ions touch nothing, and are left out like its water: {counts}", stacklevel=2)
