"""Takes the roughness off a model's parts, for work that is done on their sharp surfaces."""

import math
from collections import defaultdict
from dataclasses import replace

from ..assemblies.clusters import Cluster
from ..base import Model, models_within
from ..combined import Placed, Sum
from ..composite import Composite
from ..rough import Rough


def by_roughness(model: Model) -> dict[float, Model]:
    """Split a model into sharp models, each under the roughness that it is to be given."""
    parts = model._built if isinstance(model, Composite) else model
    if not any(isinstance(part, Rough) for part in models_within(parts)):
        return {0.0: model}
    found: list[tuple[float, Model]]
    match parts:
        case Rough():
            found = [(math.hypot(own, parts.roughness), base) for own, base in by_roughness(parts.base).items()]
        case Placed():
            found = [(parts.size * own, replace(parts, base=base)) for own, base in by_roughness(parts.base).items()]
        case Cluster():
            found = [(own, replace(parts, unit=unit)) for own, unit in by_roughness(parts.unit).items()]
        case Sum():
            found = [(own, weight * sharp) for weight, part in parts.terms for own, sharp in by_roughness(part).items()]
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
