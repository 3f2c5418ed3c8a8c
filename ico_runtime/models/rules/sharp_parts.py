"""Removes the roughness from a model's parts, for operations on their sharp surfaces."""

import math
from collections import defaultdict
from dataclasses import replace

from ..assemblies.clusters import Cluster
from ..base import Model, models_within
from ..combined import Placed, Sum
from ..composite import Composite
from ..rough import Rough


def by_roughness(model: Model) -> dict[float, Model]:
    """Split a model into sharp models, keyed by the roughness that each had."""
    parts = model._built if isinstance(model, Composite) else model
    if not any(isinstance(part, Rough) for part in models_within(parts)):
        return {0.0: model}
    found: list[tuple[float, Model]]
    match parts:
        case Rough():
            found = [(math.hypot(inner, parts.roughness), base) for inner, base in by_roughness(parts.base).items()]
        case Placed():
            found = [
                (parts.size * inner, replace(parts, base=base)) for inner, base in by_roughness(parts.base).items()
            ]
        case Cluster():
            found = [(inner, replace(parts, unit=unit)) for inner, unit in by_roughness(parts.unit).items()]
        case Sum():
            found = [
                (inner, weight * sharp) for weight, part in parts.terms for inner, sharp in by_roughness(part).items()
            ]
        case _:
            return {0.0: model} if parts is model else by_roughness(parts)
    groups = defaultdict(list)
    for roughness, sharp in found:
        groups[roughness].append((1.0, sharp))
    return {roughness: Sum(tuple(terms)) for roughness, terms in groups.items()}


def without_roughness(model: Model) -> Model:
    """Return the same model with every part sharp."""
    first, *others = by_roughness(model).values()
    return sum(others, first)
