"""The part of a particle's symmetry that an average over rings of directions can use."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .polyhedron import Polyhedron
from .symmetry import operations


class Axes(NamedTuple):
    rows: np.ndarray  # x, y and z, with z along the axis, and x in a mirror plane if there is one
    repeats: int  # how often the intensity's pattern, or its mirror image, repeats around the axis


def axes(solids: Sequence[Polyhedron]) -> Axes:
    """For the symmetry that all these have, each about its own centre."""
    return common_axes([[solid] for solid in solids])


def common_axes(particles: Sequence[Sequence[Polyhedron]]) -> Axes:
    """For particles of several solids. The intensity also has a centre, so a mirror acts like a half turn."""
    folds = [(own.fold, own.axis) for own in operations(particles) if own.fold > 1]
    best = Axes(np.eye(3), 1)
    for fold, z in folds:
        normals = [axis for order, axis in folds if order == 2 and abs(axis @ z) < 1e-6]
        y = normals[0] if normals else np.cross(z, np.eye(3)[abs(z).round(9).argmin()])
        y = y / np.linalg.norm(y)
        if (repeats := fold * (2 if normals else 1)) > best.repeats:
            best = Axes(np.array([np.cross(y, z), y, z]).round(13) + 0.0, repeats)
    return best
