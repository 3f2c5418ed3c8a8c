"""The test of which parts have an area, and the areas of spheres."""

from collections import Counter
from collections.abc import Mapping, Sequence

import mpmath as mp
import sympy as sp

from ico_common.errors import InputError

from ..shapes.modulations import CONSTANT
from ..vectors import all_to_mp, dot, transformed, transposed
from .areas import Interface, warn_of_defaults
from .general_parts import GeneralPart
from .scope import Scope
from .tidy import product, tidied

_DIGITS = 60
_SAME = 1e-40  # of a sphere's size; two spheres that agree this closely at generic values are one


def require_area(part: GeneralPart) -> None:
    """Refuse a part that has no sharp surface with one step in density across it."""
    name = part.source.name
    if part.source.is_gaussian:
        raise InputError(f"the part {name!r} is a Gaussian, which has no surface, and so no area or Porod constant")
    if part.roughness != 0:
        raise InputError(
            f"the part {name!r} is rough, so it has no area, and its intensity falls faster than Porod's law; "
            "for the sharp surface, set its roughness to 0"
        )
    if part.source.density.constant is None:
        raise InputError(f"the density of the part {name!r} varies over its surface, so it has no area here")


def _squared_radius(part: GeneralPart) -> sp.Expr:
    columns = transposed(part.body.placement.matrix)
    gram = sp.Matrix(3, 3, lambda i, j: tidied(dot(columns[i], columns[j]), part.generic))
    if any(tidied(entry, part.generic) != 0 for entry in gram - gram[0, 0] * sp.eye(3)):
        raise InputError(f"the part {part.source.name!r} is an ellipsoid, whose area has no elementary closed form")
    return gram[0, 0]


def _distinct_spheres(
    parts: Sequence[GeneralPart], squared_radii: Sequence[sp.Expr], values: Mapping[sp.Symbol, sp.Expr]
) -> list[list[int]]:
    """Find the spheres that differ at these values. Each is a list of the parts that have it as an image."""
    spheres: dict[tuple[int, ...], list[int]] = {}
    with mp.workdps(_DIGITS):
        for index, part in enumerate(parts):
            sample = [entry.xreplace(values) for entry in (*part.body.placement.shift, squared_radii[index])]
            ((*centre, square),) = all_to_mp([sample])
            for matrix in part.source.images if square else ():
                relative = [entry / mp.sqrt(square) for entry in transformed(all_to_mp(matrix), centre)]
                key = tuple(int(mp.floor(entry / _SAME + mp.euler)) for entry in (*relative, mp.log(square)))
                spheres.setdefault(key, []).append(index)
    return list(spheres.values())


def sphere_interfaces(parts: Sequence[GeneralPart], scope: Scope, warns: bool) -> list[Interface]:
    """List an interface for each step in density that is not 0. Where spheres coincide, their steps add."""
    squared_radii = [_squared_radius(part) for part in parts]
    spheres = _distinct_spheres(parts, squared_radii, scope.generic)
    has_all_defaults = len(scope.defaults) == len(scope.free)
    if warns and has_all_defaults:
        at_defaults = _distinct_spheres(parts, squared_radii, scope.defaults)
        if any(sphere not in spheres for sphere in at_defaults):
            warn_of_defaults("some spheres coincide")
    densities = [sp.Add(*(wave.polynomial[CONSTANT] for wave in part.waves)) for part in parts]
    interfaces = []
    for indices, count in Counter(map(tuple, spheres)).items():
        step = tidied(sp.Add(*(densities[index] for index in indices)), scope.generic)
        if step != 0:
            interfaces.append(Interface(step, product([4 * count * sp.pi, squared_radii[indices[0]]])))
    return interfaces
