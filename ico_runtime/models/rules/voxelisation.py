"""Separates a model's atoms from the rest. A grid would miss them, so a map must add them voxel by voxel."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..assemblies.clusters import Cluster
from ..assemblies.structures import Structure
from ..base import Model
from ..combined import Placed, Sum
from ..composite import Composite
from ..primitives.blobs import Point

PointSets = Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]]  # positions and weights


def _moved(sets: PointSets, weight: complex, placed: Placed | None = None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for positions, weights in sets():
        yield (
            positions if placed is None else positions @ (placed.size * placed.matrix.T) + placed.shift,
            weight * weights,
        )


def separated(model: Model) -> tuple[Model | None, list[PointSets]]:
    """Split a model into its continuous part, which may be None, and its sets of points."""
    match model:
        case Structure():
            return None, [model.point_sets]
        case Point():
            return None, [lambda: iter([(np.zeros((1, 3)), np.array([model.weight]))])]
        case Sum():
            parts = [(weight, *separated(part)) for weight, part in model.terms]
            if sets := [partial(_moved, point_sets, weight) for weight, _, found in parts for point_sets in found]:
                others = tuple((weight, rest) for weight, rest, _ in parts if rest is not None)
                return Sum(others) if others else None, [*sets]
        case Placed():
            rest, found = separated(model.base)
            if found:
                placed_rest = None if rest is None else replace(model, base=rest)
                return placed_rest, [partial(_moved, point_sets, model.size**3, model) for point_sets in found]
        case Cluster() if separated(model.unit)[1]:
            return separated(model._copies)
        case Composite():
            rest, found = separated(model._built)
            return (rest, found) if found else (model, [])
    return model, []
