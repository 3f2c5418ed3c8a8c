"""Conversion between a finite group of rotations and reflections and its generators."""

import numpy as np

_SAME = 1e-6  # of an entry; two operations of a point group differ by far more, and rounding by far less


def are_among(matrices: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Tell for each of the matrices whether the group has it. Both have shape (n, 3, 3)."""
    return (abs(matrices[:, None] - group).max(axis=(2, 3)) < _SAME).any(axis=1)


def generated_by(generators: np.ndarray) -> np.ndarray:
    """List all distinct products of the generators, starting with the identity."""
    group = newest = np.eye(3)[None]
    while len(newest):
        count = len(group)
        for generator in generators:
            products = newest @ generator
            group = np.vstack([group, products[~are_among(products, group)]])
        newest = group[count:]
    return group


def generators_of(group: np.ndarray) -> np.ndarray:
    """Choose a few operations whose products are the whole group. Those with the most zeros are tried first."""
    chosen, reached = np.empty((0, 3, 3)), np.eye(3)[None]
    for matrix in sorted(group, key=np.count_nonzero):
        if len(reached) < len(group) and not are_among(matrix[None], reached)[0]:
            chosen = np.vstack([chosen, matrix[None]])
            reached = generated_by(chosen)
    return chosen
