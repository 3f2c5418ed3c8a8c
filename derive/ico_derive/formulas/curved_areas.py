"""Which parts have an area, and the areas of spheres."""

from collections.abc import Sequence

import mpmath as mp
import sympy as sp

from ..errors import InputError
from ..shapes.parts import GAUSSIAN, Round
from ..vectors import all_to_mp, dot, transformed, transposed
from .areas import Interface
from .general_parts import GeneralPart
from .tidy import product, tidied

_DIGITS = 60
_SAME = 1e-40  # of a sphere's size; two spheres that agree so far at generic values are one


def require_area(part: GeneralPart) -> None:
    """Refuse a part that has no sharp surface with one step in density across it."""
    name, primitive = part.source.name, part.source.primitive
    if isinstance(primitive, Round) and primitive.name == GAUSSIAN:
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


def sphere_interfaces(parts: Sequence[GeneralPart]) -> list[Interface]:
    """Give one for each step in density that is not 0. Where two spheres coincide, their steps add."""
    steps: dict[tuple[int, ...], tuple[sp.Expr, sp.Expr]] = {}
    with mp.workdps(_DIGITS):
        squares = [_squared_radius(part) for part in parts]
        for part, square in zip(parts, squares):
            sample = [entry.xreplace(part.generic) for entry in (*part.body.placement.shift, square)]
            ((*centre, size),) = all_to_mp([sample])
            density = sp.Add(*(wave.polynomial[0, 0, 0] for wave in part.waves))
            for matrix in part.source.images if size else ():
                relative = [entry / mp.sqrt(size) for entry in transformed(all_to_mp(matrix), centre)]
                key = tuple(int(mp.floor(entry / _SAME + mp.euler)) for entry in (*relative, mp.log(size)))
                steps[key] = steps.get(key, (0,))[0] + density, square
    listed = [(tidied(step, parts[0].generic), square) for step, square in steps.values()]
    return [
        Interface(step, product([4 * listed.count((step, square)) * sp.pi, square]))
        for step, square in dict.fromkeys(listed)
        if step != 0
    ]
